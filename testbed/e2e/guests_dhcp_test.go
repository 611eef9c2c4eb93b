package e2e

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// routesShow waits until a host's IPv6 routes have a text, or lack it.
func routesShow(t *testing.T, h *lab.Host, text string, want bool) {
	t.Helper()
	eventually(t, func() error {
		routes, err := h.Run("ip", "-6", "route")
		if err == nil && strings.Contains(routes, text) != want {
			err = fmt.Errorf("want %q to be there: %v, in:\n%s", text, want, routes)
		}
		return err
	})
}

func TestChangesAreAdvertised(t *testing.T) {
	inEveryFormat(t, func(t *testing.T, format lab.Format) {
		e := newEdges(t, format)
		a, router := e.Host("a"), e.Host("b")
		check(t, a.Sysctl("net/ipv6/conf/"+lab.HostInterface+"/accept_ra=1"))
		check(t, e.configureBlue(nil))

		via := fmt.Sprint("default via ", router.LinkLocal().WithZone(""))
		e.update(t, router, "blue", func(vm *lab.VM) { vm.Router = true })
		routesShow(t, a, via, true)
		check(t, e.ctl.Delete("/v1/vms/b"))
		routesShow(t, a, "default", false)

		check(t, e.ctl.Put("/v1/gateways/g", lab.Object{
			"members":  []lab.Object{{"switch": "hv3"}},
			"networks": []lab.Object{{"network": "blue", "ips": []string{"10.1.0.100", "fd00:1::100"}}},
		}))
		routesShow(t, a, "default via", true)
		check(t, e.ctl.Delete("/v1/gateways/g"))
		routesShow(t, a, "default", false)

		check(t, e.configureBlue(lab.Object{"subnets": append(lab.Subnets(1), "fd00:2::/64")}))
		e.update(t, a, "blue", func(vm *lab.VM) { vm.IPs = append(slices.Clone(vm.IPs), ip("fd00:2::1")) })
		routesShow(t, a, "fd00:2::/64", true)
		check(t, e.configureBlue(nil))
		routesShow(t, a, "fd00:2::/64", false)
	})
}

func TestAllocator(t *testing.T) {
	inEveryFormat(t, func(t *testing.T, format lab.Format) {
		f := newThreeHops(t, format, []lab.HostSpec{host("known", "hv2", 2), {Name: "blank", Switch: "hv1"}})
		known, blank := f.Host("known"), f.Host("blank")
		check(t, f.configureBlue(lab.Object{"learn": true}))
		f.update(t, known, "blue", func(vm *lab.VM) { vm.Allowed = []string{"10.1.0.3", "0.0.0.0/0"} })

		// The first is given its address before the second is registered.
		f.register(t,
			lab.VM{Name: "auto", Network: "blue", MAC: "02:00:00:00:00:91", Switch: "hv1", Port: "blank"},
			lab.VM{Name: "astray", Network: "blue", MAC: "02:00:00:00:00:92", IPs: []netip.Addr{ip("10.9.0.1")}, Allowed: []string{"10.1.0.4/30"}})
		var auto api.VM
		check(t, f.ctl.Get("/v1/vms/auto", &auto))
		if !slices.Contains(auto.IPs, "10.1.0.8") {
			t.Errorf("the VM got %v, and 10.1.0.8 is the first that no one has or is allowed", auto.IPs)
		}

		awaitOutput(t, startClient(t, blank), "got 10.1.0.9,", 1)
		f.awaitEntries(t, 1, withMAC(blank.MAC), withIP(ip("10.1.0.9")))
		reaches(t, blank, known.IPv4())
		check(t, blank.Sysctl("net/ipv6/conf/"+lab.HostInterface+"/accept_ra=1"))
		prints(t, blank, "rdisc6 -1 -r1 "+lab.HostInterface+"; ip -6 address", "inet6 fd00:1:")
		reaches(t, blank, known.IPv6())

		if report, _ := f.ctl.CLI("doctor"); !strings.Contains(report, "dhcp cannot give 10.9.0.1") {
			t.Errorf("the doctor does not name the address outside the subnets:\n%s", report)
		}
	})
}
