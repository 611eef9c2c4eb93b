package location

import (
	"flag"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// TestRandomWrites holds the live indexes equal to those of a reopened store,
// through writes that succeed and writes that are refused.
func TestRandomWrites(t *testing.T) {
	must(t, flag.Set("rapid.seed", "1"))
	must(t, flag.Set("rapid.nofailfile", "true"))
	rapid.Check(t, func(t *rapid.T) {
		d, store := twoToRs(t)
		pick := func(label string, choices ...string) string { return rapid.SampledFrom(choices).Draw(t, label) }
		name := func() string { return pick("vm", "a", "b", "c", "d", "e") }
		spec := func() VMSpec {
			spec := vmAt(pick("network", "blue", "red"), pick("mac", "01", "02", "03", "04"), pick("switch", "x", "y", "hv"), pick("port", "p1", "p2", "p3"),
				pick("ip", "10.0.0.1", "10.0.0.2", "10.0.0.3", "fd00::1"))
			switch pick("kind", "plain", "plain", "router", "shared", "allowed") {
			case "router":
				spec.Router = true
			case "shared":
				spec.Shared = spec.IPs
			case "allowed":
				spec.Allowed = []string{"10.0.0.0/24"}
			}
			return spec
		}
		writes := func(write func(*Tx) error) func(*rapid.T) {
			return func(*rapid.T) { _ = try(d, write) } // a refusal is as good a case as a success
		}
		t.Repeat(map[string]func(*rapid.T){
			"put":    writes(func(tx *Tx) error { return tx.PutVM(name(), spec()) }),
			"bulk":   writes(func(tx *Tx) error { return tx.PutVMs([]NamedVM{{name(), spec()}, {name(), spec()}}) }),
			"delete": writes(func(tx *Tx) error { return tx.DeleteVM(name()) }),
			"prepare": writes(func(tx *Tx) error {
				return tx.PrepareMove(name(), Attachment{Switch: pick("to", "y", "hv"), Port: "p4"})
			}),
			"finish": writes(func(tx *Tx) error { return tx.FinishMove(name()) }),
			"mode":   writes(func(tx *Tx) error { return tx.PutNetwork("red", NetworkSpec{Mode: pick("mode", "mat", "")}) }),
			"recable": writes(func(tx *Tx) error {
				return tx.SetUplinks("hv", []string{pick("tor", "x", "y")})
			}),
			"hold": writes(func(tx *Tx) error {
				if vm := tx.VM(name()); vm != nil {
					return tx.Hold(vm.Name, Binding{netip.MustParseAddr("10.0.0.3"), vm.MAC})
				}
				return nil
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
			},
		})
	})
}

func sameIndexes(live, reopened *Directory) error {
	for name, pair := range map[string][2]any{
		"vms": {live.vms.items, reopened.vms.items}, "switches": {live.switches.items, reopened.switches.items},
		"members": {live.members, reopened.members}, "guests": {live.guests, reopened.guests},
		"delegates": {live.delegates, reopened.delegates}, "vacated": {live.vacated, reopened.vacated},
		"hypervisors": {live.hypervisors, reopened.hypervisors},
	} {
		if !equalOrEmpty(reflect.ValueOf(pair[0]), reflect.ValueOf(pair[1])) {
			return fmt.Errorf("%s differ after reopening", name)
		}
	}
	return nil
}

// equalOrEmpty is reflect.DeepEqual, except that an empty slice equals a nil one.
func equalOrEmpty(a, b reflect.Value) bool {
	switch a.Kind() {
	case reflect.Pointer:
		return a.IsNil() == b.IsNil() && (a.IsNil() || equalOrEmpty(a.Elem(), b.Elem()))
	case reflect.Slice:
		for i := range min(a.Len(), b.Len()) {
			if !equalOrEmpty(a.Index(i), b.Index(i)) {
				return false
			}
		}
		return a.Len() == b.Len()
	case reflect.Map:
		for _, key := range a.MapKeys() {
			if other := b.MapIndex(key); !other.IsValid() || !equalOrEmpty(a.MapIndex(key), other) {
				return false
			}
		}
		return a.Len() == b.Len()
	case reflect.Struct:
		for i := range a.NumField() {
			if !equalOrEmpty(a.Field(i), b.Field(i)) {
				return false
			}
		}
		return true
	}
	return a.Equal(b)
}

// delegatesAreUnambiguous checks that a delegate and an IP lead to one VM, and
// never to a VM where another network's frames may still arrive.
func delegatesAreUnambiguous(d *Directory) error {
	overlap := func(a, b lease) bool {
		return a.delegate == b.delegate && (a.whole || b.whole || slices.ContainsFunc(a.ips, func(ip netip.Addr) bool { return slices.Contains(b.ips, ip) }))
	}
	holders := slices.Collect(d.VMs())
	for vm := range d.VMs() {
		if !vm.Reserved.IsZero() {
			holders = append(holders, vm.heldAt(vm.Reserved))
		}
	}
	for _, vm := range holders {
		if !vm.Translated {
			continue
		}
		for _, other := range holders {
			if other != vm && other.Translated && overlap(vm.lease(), other.lease()) {
				return fmt.Errorf("%s and %s share %s", vm.Name, other.Name, vm.Location)
			}
		}
		for v := range d.Vacancies() {
			if v.Translated && v.Network != d.Network(vm.Network).ID && overlap(vm.lease(), lease{delegate: v.Location, ips: v.IPs, whole: v.OwnsSuffix}) {
				return fmt.Errorf("%s is on the vacancy %+v of another network", vm.Name, v)
			}
		}
	}
	return nil
}
