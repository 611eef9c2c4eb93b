package location

import (
	"flag"
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// TestDelegatesInADistrict holds that a boundary, which knows a frame by its suffix and IP alone, never
// takes it for another VM's or another network's, and that a move within the district keeps the delegate.
func TestDelegatesInADistrict(t *testing.T) {
	must(t, flag.Set("rapid.seed", "1"))
	must(t, flag.Set("rapid.nofailfile", "true"))
	rapid.Check(t, func(t *rapid.T) {
		d, store := twoToRs(t)
		pick := func(label string, choices ...string) string { return rapid.SampledFrom(choices).Draw(t, label) }
		writes := func(write func(*Tx) error) func(*rapid.T) {
			return func(*rapid.T) { _ = try(d, write) } // a refusal is as good a case as a success
		}
		for _, network := range []string{"blue", "red"} {
			must(t, try(d, func(tx *Tx) error { return tx.PutNetwork(network, NetworkSpec{Mode: "mat"}) }))
		}
		for _, name := range []string{"x", "y"} {
			must(t, try(d, func(tx *Tx) error { return tx.PutSwitch(name, SwitchSpec{District: "east"}) }))
		}
		must(t, try(d, func(tx *Tx) error { return tx.PutSwitch("b1", SwitchSpec{Role: "boundary", District: "east"}) }))
		name, rack := func() string { return pick("vm", "a", "b", "c", "d") }, func() string { return pick("rack", "x", "y") }
		put := writes(func(tx *Tx) error {
			vm := name()
			spec := vmAt(pick("network", "blue", "red"), "0"+vm, rack(), vm, pick("ip", "10.0.0.1", "10.0.0.2"))
			spec.Router = pick("kind", "plain", "plain", "router") == "router"
			return tx.PutVM(vm, spec)
		})
		t.Repeat(map[string]func(*rapid.T){
			"put": put, "put again": put,
			"delete": writes(func(tx *Tx) error { return tx.DeleteVM(name()) }),
			"prepare": writes(func(tx *Tx) error {
				return tx.PrepareMove(name(), Attachment{Switch: rack(), Port: pick("port", "p1", "p2")})
			}),
			"finish": writes(func(tx *Tx) error { return tx.FinishMove(name()) }),
			"rack": writes(func(tx *Tx) error {
				return tx.PutSwitch(rack(), SwitchSpec{District: pick("district", "east", "east", "west", "")})
			}),
			"boundary": writes(func(tx *Tx) error {
				name := pick("boundary", "b1", "b2")
				if pick("action", "put", "put", "delete") == "delete" {
					return tx.DeleteSwitch(name)
				}
				return tx.PutSwitch(name, SwitchSpec{Role: "boundary", District: pick("district", "east", "west"), Prefix: pick("prefix", "", "02:0b:00:01")})
			}),
			"release": writes(func(tx *Tx) error {
				for _, v := range slices.Collect(tx.Vacancies()) {
					tx.Release(v)
				}
				return nil
			}),
			"": func(t *rapid.T) {
				reopened, err := Open(store, nil)
				must(t, err)
				must(t, sameIndexes(d, reopened))
				must(t, delegatesAreUnambiguous(d))
				must(t, outerDelegatesAreUnambiguous(d))
			},
		})
	})
}

func outerDelegatesAreUnambiguous(d *Directory) error {
	var holders []*VM
	for vm := range d.VMs() {
		if want := d.DistrictLocation(d.Switch(vm.Switch).District); vm.DistrictLocation != want {
			return fmt.Errorf("%s has the district location %s, want %s", vm.Name, vm.DistrictLocation, want)
		}
		if holders = append(holders, vm); !vm.Reserved.IsZero() {
			holders = append(holders, vm.heldAt(vm.Reserved))
		}
	}
	for _, vm := range holders {
		overlaps := func(at MAC, whole bool, ips []netip.Addr) bool {
			return at == vm.OuterLocation() && (whole || vm.OwnsSuffix() || slices.Contains(ips, vm.IPs[0]))
		}
		for _, other := range holders {
			if other.Name != vm.Name && overlaps(other.OuterLocation(), other.OwnsSuffix(), other.IPs) {
				return fmt.Errorf("%s and %s share %s", vm.Name, other.Name, vm.OuterLocation())
			}
		}
		for v := range d.Vacancies() {
			if v.Network != d.Network(vm.Network).ID && overlaps(v.Location, v.OwnsSuffix, v.IPs) {
				return fmt.Errorf("%s is on the vacancy %+v of another network", vm.Name, v)
			}
		}
	}
	return nil
}

func TestADistrictsDelegateOutlastsAMoveButNotItsVM(t *testing.T) {
	d, _ := twoToRs(t)
	write := func(edit func(*Tx) error) { t.Helper(); must(t, try(d, edit)) }
	for name, role := range map[string]string{"x": "tor", "y": "tor", "b": "boundary"} {
		write(func(tx *Tx) error { return tx.PutSwitch(name, SwitchSpec{Role: role, District: "east"}) })
	}
	put := func(name, network, rack string, router bool) MAC {
		spec := vmAt(network, "01", rack, name, "10.0.0.1")
		spec.Router = router
		write(func(tx *Tx) error { return tx.PutNetwork(network, NetworkSpec{Mode: "mat"}) })
		write(func(tx *Tx) error { return tx.PutVM(name, spec) })
		return d.VM(name).OuterLocation()
	}
	first, second, router := put("first", "blue", "x", false), put("second", "red", "y", false), put("router", "green", "y", true)
	if east := d.DistrictLocation("east"); first != east.Delegate(0) || second != east.Delegate(1) || router != east.Delegate(2) {
		t.Fatalf("one IP in two racks has the delegates %s, %s and %s", first, second, router)
	}
	for _, rack := range []string{"x", "y"} {
		if put("second", "red", rack, false) != second || put("router", "green", rack, true) != router {
			t.Errorf("a move to %s changed a delegate", rack)
		}
	}
	write(func(tx *Tx) error { return tx.DeleteVM("first") })
	if put("next", "grey", "y", false) == first {
		t.Errorf("another network got %s, which switches outside may still send to", first)
	}
}
