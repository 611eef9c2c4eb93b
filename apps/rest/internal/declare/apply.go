package declare

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/text/unicode/norm"

	"github.com/locus-sdn/locus/apps/internal/tenancy"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// Options adjusts Apply.
type Options struct {
	// Prune deletes the declared objects that a list leaves out. A nil list is not pruned.
	Prune bool
	// Brief leaves the differences out of the result.
	Brief bool
	// OwnNetwork is a network that the server made, and that is never pruned.
	OwnNetwork string
	// Scope is what the manifest may declare, and what may be pruned.
	Scope tenancy.Scope
}

// step is one write. It can be run again after it failed.
type step func(*location.Tx) error

// Apply makes a transaction agree with a manifest. After an error the transaction must be dropped.
func Apply(tx *location.Tx, m api.Manifest, options Options) (api.Applied, error) {
	if len(m.Switches)+len(m.Networks) == 0 {
		m.VMs = respell(tx, m.VMs)
	}
	err := cmp.Or(options.Scope.AdmitManifest(tx.Directory, &m),
		switches.checkNames(m.Switches), networks.checkNames(m.Networks), vms.checkNames(m.VMs), gateways.checkNames(m.Gateways))
	if err != nil {
		return api.Applied{}, err
	}
	var first, last []step
	if options.Prune {
		present := options.Scope.Filter(tx.Directory, Export(tx.Directory))
		first = slices.Concat(gateways.prune(present.Gateways, m.Gateways, ""), vms.prune(present.VMs, m.VMs, ""))
		last = slices.Concat(networks.prune(present.Networks, m.Networks, options.OwnNetwork), switches.prune(present.Switches, m.Switches, ""))
	}
	// Whatever names a value goes before whatever would be allocated one.
	withPrefix, otherSwitches := split(m.Switches, func(s api.DeclaredSwitch) bool { return s.Prefix != "" })
	withVNI, otherNetworks := split(m.Networks, func(n api.DeclaredNetwork) bool { return n.VNI != 0 })
	withIPs, otherVMs := split(m.VMs, func(vm api.DeclaredVM) bool { return len(vm.IPs) > 0 || tx.VM(vm.Name) != nil })
	everyGateway, _ := split(m.Gateways, func(api.DeclaredGateway) bool { return true })
	steps := slices.Concat(first,
		switches.put(m.Switches, append(withPrefix, otherSwitches...), putSwitch),
		networks.put(m.Networks, append(withVNI, otherNetworks...), putNetwork),
		[]step{putVMs(m.VMs, withIPs)},
		gateways.put(m.Gateways, everyGateway, putGateway),
		[]step{putVMs(m.VMs, otherVMs)}, last)
	if err := run(tx, steps); err != nil {
		return api.Applied{}, err
	}
	return compare(tx.Changes(), m, options.Brief)
}

// respell makes a list of VMs mean the objects that exist, where it has their
// accents as separate marks, as text from macOS does. Names are otherwise exact.
func respell(tx *location.Tx, items []api.DeclaredVM) []api.DeclaredVM {
	items = slices.Clone(items)
	for i := range items {
		vm := &items[i]
		vm.Name, vm.Network, vm.Switch = existing(vm.Name, tx.VM), existing(vm.Network, tx.Network), existing(vm.Switch, tx.Switch)
	}
	return items
}

func existing[R any](name string, find func(string) *R) string {
	if composed := norm.NFC.String(name); composed != name && find(name) == nil && find(composed) != nil {
		return composed
	}
	return name
}

// run takes the steps in order, and tries a refused one again once a later one
// has succeeded. No fixed order would do: a network can leave vxlan mode only
// after its VMs have left their VTEPs, and must enter it before they go there.
func run(tx *location.Tx, steps []step) error {
	for {
		var refused []step
		var first error
		hope := false
		for _, step := range steps {
			if err := step(tx); err != nil {
				refused, first = append(refused, step), cmp.Or(first, err)
			} else if first != nil {
				hope = true
			}
		}
		if !hope {
			return first
		}
		steps = refused
	}
}

// split returns the positions of the items that pass a test, and of the others.
func split[D any](items []D, test func(D) bool) (passed, others []int) {
	for i, item := range items {
		if test(item) {
			passed = append(passed, i)
		} else {
			others = append(others, i)
		}
	}
	return passed, others
}

// at makes a refusal name its field by the path from the top of the manifest.
func (k kind[R, D]) at(position int, err error) error {
	if refusal, ok := errors.AsType[*location.Error](err); ok {
		return location.Refuse(refusal.Cause, fmt.Sprintf("%s[%d].%s", k.list, position, refusal.Field), "%s", refusal.Message)
	}
	return err
}

func (k kind[R, D]) checkNames(items []D) error {
	seen := make(map[string]bool, len(items))
	for i, item := range items {
		name := k.name(item)
		if name == "" {
			return k.at(i, location.Refuse(location.Invalid, "name", "must not be empty"))
		}
		if seen[name] {
			return k.at(i, location.Refuse(location.Conflict, "name", "%q is declared twice", name))
		}
		seen[name] = true
	}
	return nil
}

func (k kind[R, D]) names(items []D) map[string]bool {
	names := make(map[string]bool, len(items))
	for _, item := range items {
		names[k.name(item)] = true
	}
	return names
}

func (k kind[R, D]) put(items []D, order []int, put func(*location.Tx, D) error) (steps []step) {
	for _, i := range order {
		steps = append(steps, func(tx *location.Tx) error { return k.at(i, put(tx, items[i])) })
	}
	return steps
}

func (k kind[R, D]) prune(present, items []D, spared string) (steps []step) {
	if items == nil {
		return nil
	}
	wanted := k.names(items)
	for _, item := range present {
		name := k.name(item)
		if wanted[name] || name == spared {
			continue
		}
		steps = append(steps, func(tx *location.Tx) error {
			err := k.delete(tx, name)
			if refusal, ok := errors.AsType[*location.Error](err); ok {
				return location.Refuse(refusal.Cause, k.list, "%s %q is not listed, and cannot be pruned: %s", k.noun, name, refusal.Message)
			}
			return err
		})
	}
	return steps
}
