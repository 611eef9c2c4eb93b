package core

import (
	"errors"
	"reflect"
	"slices"

	"golang.org/x/text/unicode/norm"

	"github.com/locus-sdn/locus/apps/internal/endpoint"
	"github.com/locus-sdn/locus/apps/internal/resource"
	"github.com/locus-sdn/locus/apps/location"
)

func markAssigned(vm *location.VM, item *vmItem) {
	if vm.Assigned {
		item.Automatic = []string{"ips"}
	}
}

// restoreAssigned marks the IPs of a VM that was just registered with them as Locus's choice, if its item says so.
func restoreAssigned(tx *location.Tx, vm vmItem) error {
	if len(vm.Spec.IPs) == 0 || !slices.Contains(vm.Automatic, "ips") {
		return nil
	}
	assigned := tx.VM(vm.Name).Edit()
	assigned.Assigned = true
	return tx.SetVM(assigned)
}

// respell makes a list of VMs mean the objects that exist, where it has their
// accents as separate marks, as text from macOS does. Names are otherwise exact.
func respell(d *location.Directory, items []vmItem) {
	for i := range items {
		vm := &items[i]
		vm.Name, vm.Spec.Network, vm.Spec.Switch = existing(vm.Name, d.VM), existing(vm.Spec.Network, d.Network), existing(vm.Spec.Switch, d.Switch)
	}
}

func existing[R any](name string, find func(string) *R) string {
	if composed := norm.NFC.String(name); composed != name && find(name) == nil && find(composed) != nil {
		return composed
	}
	return name
}

// applyVMs leaves the new VMs that need an address until every other object has taken those that it names.
func applyVMs(tx endpoint.Tx, items []vmItem) (early, late []resource.Step) {
	var withIPs, others []int
	for i := range items {
		if len(items[i].Spec.IPs) > 0 || tx.VM(items[i].Name) != nil {
			withIPs = append(withIPs, i)
		} else {
			others = append(others, i)
		}
	}
	return []resource.Step{func() error { return applyBatch(tx, items, withIPs) }}, []resource.Step{func() error { return applyBatch(tx, items, others) }}
}

// applyBatch registers the items at some positions in one step, so that they can trade addresses and ports.
func applyBatch(tx endpoint.Tx, items []vmItem, positions []int) error {
	var batch []location.NamedVM
	var origins []int
	for _, i := range positions {
		vm, old := items[i], tx.VM(items[i].Name)
		if err := checkAutomatic(vm.Automatic, "ips", "switch", "port"); err != nil {
			return resource.At(i, err)
		}
		if slices.Contains(vm.Automatic, "port") {
			vm.Spec.Switch, vm.Spec.Port = "", ""
		}
		if old != nil {
			if old.LearnedIPs && slices.Contains(vm.Automatic, "ips") {
				vm.Spec.IPs = nil
			}
			if !old.Learned && reflect.DeepEqual(old.Spec(), vm.Spec) && old.Assigned == slices.Contains(vm.Automatic, "ips") {
				continue
			}
			if err := refuseReturn(tx.State, old, vm.Spec); err != nil {
				return resource.At(i, err)
			}
		}
		batch, origins = append(batch, location.NamedVM{Name: vm.Name, VMSpec: vm.Spec}), append(origins, i)
	}
	if err := tx.PutVMs(batch); err != nil {
		if item, ok := errors.AsType[*location.ItemError](err); ok {
			return resource.At(origins[item.Index], item.Err)
		}
		return err
	}
	for i, vm := range batch {
		if err := restoreAssigned(tx.Tx, vmItem{Name: vm.Name, Spec: vm.VMSpec, Automatic: items[origins[i]].Automatic}); err != nil {
			return resource.At(origins[i], err)
		}
	}
	return nil
}
