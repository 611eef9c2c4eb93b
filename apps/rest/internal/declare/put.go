package declare

import (
	"errors"
	"reflect"
	"slices"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

func checkAutomatic(listed []string, possible ...string) error {
	for _, field := range listed {
		if !slices.Contains(possible, field) {
			return location.Refuse(location.Invalid, "automatic", "%q is not one of %q", field, possible)
		}
	}
	return nil
}

// unlessTaken drops the refusal of an automatic value that another object holds.
func unlessTaken(field string, err error) error {
	if refusal, ok := errors.AsType[*location.Error](err); ok && refusal.Cause == location.Conflict && refusal.Field == field {
		return nil
	}
	return err
}

// putSwitch gives a switch an automatic prefix by pinning it and letting go, since an unpinned ToR keeps the one it has.
func putSwitch(tx *location.Tx, s api.DeclaredSwitch) error {
	if err := checkAutomatic(s.Automatic, "prefix", "dpid"); err != nil {
		return err
	}
	if slices.Contains(s.Automatic, "dpid") {
		s.DPID = ""
	}
	old := tx.Switch(s.Name)
	if old != nil && s.DPID == "" {
		s.DPID = old.Spec().DPID // Adoption fills it in, and leaves no mark.
	}
	if slices.Contains(s.Automatic, "prefix") {
		if old == nil || old.Prefix.String() != s.Prefix {
			if err := unlessTaken("prefix", tx.PutSwitch(s.Name, s.SwitchSpec)); err != nil {
				return err
			}
		}
		s.Prefix = ""
	}
	return tx.PutSwitch(s.Name, s.SwitchSpec)
}

// putNetwork treats an automatic VNI as putSwitch does a prefix.
func putNetwork(tx *location.Tx, n api.DeclaredNetwork) error {
	if err := checkAutomatic(n.Automatic, "vni"); err != nil {
		return err
	}
	if len(n.Automatic) > 0 {
		if old := tx.Network(n.Name); old == nil || int(old.VNI) != n.VNI {
			if err := unlessTaken("vni", tx.PutNetwork(n.Name, n.NetworkSpec)); err != nil {
				return err
			}
		}
		n.VNI = 0
	}
	return tx.PutNetwork(n.Name, n.NetworkSpec)
}

func putGateway(tx *location.Tx, g api.DeclaredGateway) error {
	return tx.PutGateway(g.Name, g.GatewaySpec)
}

// putVMs registers the items at some positions in one step, so that they can trade addresses and ports.
func putVMs(items []api.DeclaredVM, positions []int) step {
	return func(tx *location.Tx) error {
		var batch []location.NamedVM
		var origins []int
		for _, i := range positions {
			vm, old := items[i], tx.VM(items[i].Name)
			if err := checkAutomatic(vm.Automatic, "ips", "switch", "port"); err != nil {
				return vms.at(i, err)
			}
			if slices.Contains(vm.Automatic, "port") {
				vm.Switch, vm.Port = "", ""
			}
			if old != nil && old.LearnedIPs && slices.Contains(vm.Automatic, "ips") {
				vm.IPs = nil
			}
			if old == nil || old.Learned || !reflect.DeepEqual(vms.show(old), vm) {
				batch, origins = append(batch, location.NamedVM{Name: vm.Name, VMSpec: vm.VMSpec}), append(origins, i)
			}
		}
		if err := tx.PutVMs(batch); err != nil {
			if item, ok := errors.AsType[*location.ItemError](err); ok {
				return vms.at(origins[item.Index], item.Err)
			}
			return err
		}
		for i, vm := range batch {
			if len(vm.IPs) == 0 || !slices.Contains(items[origins[i]].Automatic, "ips") {
				continue
			}
			assigned := tx.VM(vm.Name).Edit()
			assigned.Assigned = true
			if err := tx.SetVM(assigned); err != nil {
				return vms.at(origins[i], err)
			}
		}
		return nil
	}
}
