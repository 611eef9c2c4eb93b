package e2e

import (
	"errors"
	"maps"
	"net/http"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// TestWritingBackCutsNoVMOff reads a VM, lets it migrate, and writes it back: whole, and as a client that knows only its settings.
func TestWritingBackCutsNoVMOff(t *testing.T) {
	t.Parallel()
	f := newFabric(t, lab.MPLS, lab.Topology{}, "--ovsdb", managerAddress, "--bfd", "0")
	marked := func(name string) lab.SwitchSpec {
		return lab.SwitchSpec{Name: name, Bridge: name, Unmanaged: true, Settings: []string{"external_ids:locus=true"}}
	}
	check(t, f.Add(lab.Topology{
		Switches: []lab.SwitchSpec{marked("a"), marked("b")},
		Links:    []lab.LinkSpec{{A: "a", B: "b"}},
		Hosts:    []lab.HostSpec{host("web", "", 1), host("db", "", 2)},
	}))
	vsctl(t, f.Switch("a").OVS, "set-manager tcp:"+managerAddress)
	f.network(t, "blue")
	web, db := f.Host("web"), f.Host("db")
	f.register(t, web.VM("blue"), db.VM("blue"))
	check(t, db.Plug("a", "external_ids:iface-id=db"))

	read := func() (whole, settings lab.Object) {
		check(t, f.ctl.Get("/v1/vms/web", &whole))
		settings = maps.Clone(whole)
		for _, field := range []string{"automatic", "basis", "state", "location", "learned", "held"} {
			delete(settings, field)
		}
		return whole, settings
	}
	runsAt := func(firstHop string) {
		t.Helper()
		f.awaitBinding(t, "web", firstHop)
		reaches(t, db, web.IPv4(), web.IPv6())
	}
	migrate := func(to string) {
		t.Helper()
		check(t, web.Plug(to, "external_ids:iface-id=web"))
		runsAt(to)
	}

	migrate("a")
	whole, settings := read()
	check(t, f.ctl.Put("/v1/vms/web", settings))
	migrate("b")
	for _, body := range []lab.Object{whole, settings} {
		check(t, f.ctl.Put("/v1/vms/web", body))
		runsAt("b")
	}
	migrate("a")

	// Once it is pinned, only the operator moves it.
	_, err := f.ctl.CLI("vm", "set", "web", "--switch", "a", "--port", web.Port.Name)
	check(t, err)
	whole, settings = read()
	_, err = f.ctl.CLI("vm", "move", "web", "--switch", "b", "--port", web.Port.Name)
	check(t, err)
	migrate("b")
	if refusal, ok := errors.AsType[*lab.Refusal](f.ctl.Put("/v1/vms/web", settings)); !ok || refusal.Status != http.StatusConflict {
		t.Errorf("sending it to the port that it left gave %v", refusal)
	}
	check(t, f.ctl.Stop())
	check(t, f.ctl.Start())
	check(t, f.ctl.Put("/v1/vms/web", whole))
	runsAt("b")
}
