package location

import (
	"errors"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"
)

// memoryStore is a Store that a test can make fail.
type memoryStore struct {
	records map[[2]string][]byte
	fail    error
}

func (s *memoryStore) Load(each func(Record) error) error {
	for key, data := range s.records {
		if err := each(Record{key[0], key[1], data}); err != nil {
			return err
		}
	}
	return nil
}

func (s *memoryStore) Write(records []Record) error {
	if s.fail != nil {
		return s.fail
	}
	for _, r := range records {
		put(s.records, [2]string{r.Kind, r.Name}, r.Data, r.Data != nil)
	}
	return nil
}

func (s *memoryStore) Close() error { return nil }

type failer interface {
	Helper()
	Fatalf(string, ...any)
}

func must(t failer, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

func try(d *Directory, write func(*Tx) error) error {
	_, err := d.Update(write)
	return err
}

// twoToRs is ToRs x and y, hypervisor hv under x, and the mat networks blue and red.
func twoToRs(t failer) (*Directory, *memoryStore) {
	store := &memoryStore{records: map[[2]string][]byte{}}
	d, err := Open(store, nil)
	must(t, err)
	must(t, try(d, func(tx *Tx) error {
		return errors.Join(
			tx.PutSwitch("x", SwitchSpec{Prefix: "02:11:11:11"}), tx.PutSwitch("y", SwitchSpec{Prefix: "02:22:22:22"}),
			tx.PutSwitch("hv", SwitchSpec{Role: "hypervisor"}), tx.SetUplinks("hv", []string{"x"}),
			tx.PutNetwork("blue", NetworkSpec{Mode: "mat"}), tx.PutNetwork("red", NetworkSpec{Mode: "mat"}),
		)
	}))
	return d, store
}

func vmAt(network, mac, firstHop, port string, ips ...string) VMSpec {
	return VMSpec{Network: network, MAC: "02:00:00:00:00:" + mac, Switch: firstHop, Port: port, IPs: ips}
}

func register(t *testing.T, d *Directory, name string, spec VMSpec) *VM {
	t.Helper()
	must(t, try(d, func(tx *Tx) error { return tx.PutVM(name, spec) }))
	return d.VM(name)
}

func TestDelegateIsTheLowestFreeSuffixAndIsKept(t *testing.T) {
	d, _ := twoToRs(t)
	router := vmAt("red", "04", "x", "p4", "10.0.0.9")
	router.Router = true
	for _, step := range []struct {
		name string
		spec VMSpec
		want string
	}{
		{"a", vmAt("blue", "01", "x", "p1", "10.0.0.1"), "02:11:11:11:00:00"},
		{"b", vmAt("red", "01", "hv", "p2", "10.0.0.1"), "02:11:11:11:00:01"},
		{"c", vmAt("red", "03", "x", "p3", "10.0.0.2"), "02:11:11:11:00:00"},
		{"router", router, "02:11:11:11:00:02"},
		{"d", vmAt("blue", "05", "y", "p1", "10.0.0.2"), "02:22:22:22:00:00"},
		{"b", vmAt("red", "01", "x", "p5", "10.0.0.1"), "02:11:11:11:00:01"},
	} {
		if got := register(t, d, step.name, step.spec).Location.String(); got != step.want {
			t.Errorf("%s is at %s, want %s", step.name, got, step.want)
		}
	}
}

func TestAVacatedDelegateIsKeptFromOtherNetworks(t *testing.T) {
	d, _ := twoToRs(t)
	first := register(t, d, "a", vmAt("blue", "01", "x", "p1", "10.0.0.1")).Location
	must(t, try(d, func(tx *Tx) error { return tx.DeleteVM("a") }))
	if got := register(t, d, "b", vmAt("red", "01", "x", "p1", "10.0.0.1")).Location; got == first {
		t.Fatalf("red got %s while switches may still send blue's frames to it", got)
	}
	if got := register(t, d, "c", vmAt("blue", "02", "x", "p2", "10.0.0.1")).Location; got != first {
		t.Errorf("blue got %s, want its own vacancy %s", got, first)
	}
}

func TestBulkWriteMayTradeAddresses(t *testing.T) {
	d, _ := twoToRs(t)
	register(t, d, "a", vmAt("blue", "01", "x", "p1", "10.0.0.1"))
	register(t, d, "b", vmAt("blue", "02", "x", "p2", "10.0.0.2"))
	must(t, try(d, func(tx *Tx) error {
		return tx.PutVMs([]NamedVM{{"a", vmAt("blue", "01", "x", "p1", "10.0.0.2")}, {"b", vmAt("blue", "02", "x", "p2", "10.0.0.1")}})
	}))
	if owners := d.Owners("blue", netip.MustParseAddr("10.0.0.1")); len(owners) != 1 || owners[0].Name != "b" {
		t.Errorf("10.0.0.1 belongs to %v, want b", owners)
	}
}

func TestAFailedStoreChangesNothing(t *testing.T) {
	d, store := twoToRs(t)
	before := register(t, d, "a", vmAt("blue", "01", "x", "p1", "10.0.0.1"))
	store.fail = errors.New("disk full")
	err := try(d, func(tx *Tx) error { return tx.PutVM("a", vmAt("blue", "01", "y", "p1", "10.0.0.1")) })
	if err == nil || !strings.Contains(err.Error(), "disk full") {
		t.Errorf("got %v, want the store's error", err)
	}
	if d.VM("a") != before || len(d.SeatsOn("y")) > 0 || len(slices.Collect(d.Vacancies())) > 0 {
		t.Errorf("the write left a trace: %+v", d.VM("a"))
	}
}

func TestAllowedAddressFollowsItsAnnouncer(t *testing.T) {
	d, _ := twoToRs(t)
	vip := Binding{netip.MustParseAddr("10.0.0.100"), MAC{0, 0, 0x5e, 0, 1, 1}}
	own := register(t, d, "own", vmAt("blue", "09", "x", "p9", "10.0.0.9"))
	for _, name := range []string{"01", "02"} {
		spec := vmAt("blue", name, "x", "p"+name)
		spec.Allowed = []string{"10.0.0.0/24", vip.MAC.String()}
		register(t, d, name, spec)
		must(t, try(d, func(tx *Tx) error { return tx.Hold(name, vip) }))
		if owners := d.Owners("blue", vip.IP); len(owners) != 1 || owners[0].Name != name || d.VMByMAC("blue", vip.MAC).Name != name {
			t.Errorf("after %s announced it, the address leads to %v", name, owners)
		}
	}
	if err := try(d, func(tx *Tx) error { return tx.Hold("01", Binding{own.IPs[0], vip.MAC}) }); err == nil {
		t.Error("an allowed prefix took another VM's own address")
	}
}

func TestClientsKeepTheirOwnerWhileItLives(t *testing.T) {
	d, _ := twoToRs(t)
	service, dead := netip.MustParseAddr("10.0.0.100"), ""
	picks := func() map[string]string {
		must(t, try(d, func(tx *Tx) error { tx.Repick("blue", func(vm *VM) bool { return vm.Name != dead }); return nil }))
		return map[string]string{"c1": d.Resolve(d.VM("c1"), service).Name, "c2": d.Resolve(d.VM("c2"), service).Name}
	}
	owner := func(name string) {
		spec := vmAt("blue", name, "x", name, service.String())
		spec.Shared = spec.IPs
		register(t, d, name, spec)
	}
	owner("a1")
	owner("a2")
	register(t, d, "c1", vmAt("blue", "c1", "y", "c1"))
	register(t, d, "c2", vmAt("blue", "c2", "y", "c2"))
	first := picks()
	if first["c1"] == first["c2"] {
		t.Fatalf("both clients got one owner: %v", first)
	}
	owner("a3")
	if got := picks(); !maps.Equal(got, first) {
		t.Errorf("a new owner moved clients from %v to %v", first, got)
	}
	dead = first["c1"]
	if got := picks(); got["c1"] != "a3" || got["c2"] != first["c2"] {
		t.Errorf("after %s died the picks are %v", dead, got)
	}
}

func TestHypervisorKeepsItsToRsWhileLinksAreDown(t *testing.T) {
	d, _ := twoToRs(t)
	uplinks := func(linked ...string) []string {
		must(t, try(d, func(tx *Tx) error { return tx.SetUplinks("hv", linked) }))
		return d.Switch("hv").ToRs
	}
	if got := uplinks("x", "y"); !slices.Equal(got, []string{"x"}) {
		t.Errorf("with two ToRs that are no pair it has %v", got)
	}
	must(t, try(d, func(tx *Tx) error {
		return errors.Join(tx.PutSwitch("x", SwitchSpec{Peer: "y"}), tx.PutSwitch("y", SwitchSpec{Peer: "x"}))
	}))
	for _, linked := range [][]string{{"x", "y"}, {"y"}, nil} {
		if got := uplinks(linked...); !slices.Equal(got, []string{"x", "y"}) {
			t.Errorf("linked to %v it has %v, want the pair", linked, got)
		}
	}
	if d.Home("hv", d.Network("blue")) == d.Home("hv", d.Network("red")) {
		t.Error("one ToR of the pair is primary for both networks")
	}
}
