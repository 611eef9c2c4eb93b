package core

import (
	"slices"
	"strings"

	"github.com/locus-sdn/locus/apps/internal/endpoint"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/resource"
	"github.com/locus-sdn/locus/apps/internal/tenancy"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/internal/catalog"
)

type (
	vmKind = resource.Kind[location.VM, location.VMSpec, api.VM]
	vmItem = resource.Item[location.VMSpec]
)

var vms = &vmKind{
	Name: "vm", Noun: "VM", Plural: "vms", Usage: "register, move and inspect VMs",
	Example: `{"name":"web","network":"blue","mac":"52:54:00:00:00:01","ips":["10.1.0.10"],"switch":"tor1","port":"vnet0"}`,
	Flags: []catalog.Flag{
		{Field: "network", Usage: "the `NETWORK` that it is in"},
		{Field: "mac", Usage: "its `MAC`, in colon, dash, dotted or bare form"},
		{Field: "ips", Name: "ip", Usage: "an IPv4 or IPv6 `ADDRESS` of the VM"},
		{Field: "switch", Usage: "the `SWITCH` that it is plugged into"},
		{Field: "port", Usage: "its `INTERFACE` on that switch"},
		{Field: "vlan", Default: "untagged", Usage: "the `TAG` that its frames carry"},
		{Field: "vtep", Usage: "the `ADDRESS` of the unmanaged VTEP that it is behind, in place of a switch and port"},
		{Field: "allowed", Usage: "a further IP, prefix or MAC `ADDRESS` that it may use"},
		{Field: "shared", Usage: "an `IP` of its own that other VMs of the network may own too"},
		{Field: "router", Usage: "it routes for others and may send router advertisements"},
		{Field: "user_groups", Usage: "a closed user `GROUP` that it is in"},
		{Field: "dhcp_server", Usage: "it may serve DHCP"},
	},
	Table: catalog.Columns("NAME NETWORK MAC IPS SWITCH PORT VLAN STATE LOCATION", func(vm api.VM) []string {
		return []string{vm.Name, vm.Network, vm.MAC, strings.Join(vm.IPs, ","), vm.Switch, vm.Port, catalog.Number(vm.VLAN), vm.State, vm.Location}
	}),

	NameOf: func(vm *location.VM) string { return vm.Name },
	Directory: &resource.Directory[location.VM, location.VMSpec]{
		Find: (*location.Directory).VM, All: (*location.Directory).VMs, Put: putVM, Delete: (*location.Tx).DeleteVM,
		Changes: func(c location.Changes) []location.Change[location.VM] { return c.VMs },
	},
	Spec:     (*location.VM).Spec,
	Show:     showVM,
	List:     resource.ListBy(selectVMs),
	Routes:   vmRoutes,
	Affected: engine.State.VMsAffected,
	Hidden:   (*location.VM).IsGateway,
	Found:    func(vm *location.VM) bool { return vm.Learned },

	Network: func(vm *location.VM) string { return vm.Network },
	Admit:   admitVM,
	Confine: confineVM,

	Automatic: markAssigned,
	Keep:      keepVM,
	Apply:     applyVMs,
	Respell:   respell,
}

func showVM(state engine.State, vm *location.VM) api.VM {
	shown := api.VM{Name: vm.Name, VMSpec: vm.Spec(), State: state.VMState(vm), Learned: vm.Learned, Held: []string{}}
	if shown.Switch, shown.Port = vm.Switch, vm.Port; vm.Bound {
		shown.Automatic = []string{"switch", "port"}
	}
	shown.Reason = state.WhyUnreachable(vm)
	if vm.Assigned {
		shown.Automatic = append(shown.Automatic, "ips")
	}
	if vm.LearnedIPs {
		shown.Automatic = append(shown.Automatic, "ips")
		for _, ip := range vm.IPs {
			shown.IPs = append(shown.IPs, ip.String())
		}
	}
	if vtep := state.VTEPOf(vm); vtep.IsValid() {
		shown.Location = vtep.String()
	} else if !vm.Location.IsZero() {
		shown.Location = vm.Location.String()
	}
	for _, ip := range vm.Claimed {
		shown.Claimed = append(shown.Claimed, ip.String())
	}
	if vm.DistrictLocation != 0 {
		shown.DistrictLocation = vm.OuterLocation().String()
	}
	for _, held := range vm.HeldIPs {
		shown.Held = append(shown.Held, held.IP.String())
	}
	for _, mac := range vm.HeldMACs {
		shown.Held = append(shown.Held, mac.String())
	}
	if to := vm.Destination; to != nil {
		shown.Destination = &api.Place{Switch: to.Switch, Port: to.Port, VLAN: int(to.VLAN)}
	}
	state.ShowVM(vm, &shown)
	shown.Basis = basisOf(vm.Name, shown.VMSpec).String()
	return shown
}

func putVM(tx *location.Tx, vm vmItem) error {
	if err := tx.PutVM(vm.Name, vm.Spec); err != nil {
		return err
	}
	return restoreAssigned(tx, vm)
}

func admitVM(tx endpoint.Tx, vm *vmItem, old *location.VM) error {
	at := location.Attachment{Switch: vm.Spec.Switch, Port: vm.Spec.Port, VLAN: uint16(vm.Spec.VLAN)}
	if slices.Contains(vm.Automatic, "port") {
		at.Switch, at.Port = "", ""
	}
	switch {
	case vm.Spec.VTEP != "" && (old == nil || old.Spec().VTEP != vm.Spec.VTEP):
		return tx.Scope.Forbid("vtep", "cannot send traffic into the underlay")
	case old != nil && old.Bound && at.Port == "":
		at.Switch, at.Port = old.Switch, old.Port
	}
	return admitPlace(tx, vm.Name, at)
}

// admitPlace keeps a VM off the ports of other tenants and those that were links, unless it is there already.
func admitPlace(tx endpoint.Tx, name string, at location.Attachment) error {
	if tx.Scope == tenancy.All || at.Port == "" {
		return nil
	}
	if vm := tx.VM(name); vm != nil && slices.ContainsFunc(vm.Seats(), func(seat location.Seat) bool { return seat.At().SamePlace(at) }) {
		return nil
	}
	if slices.ContainsFunc(tx.SeatsAt(at.Switch, at.Port), func(seat location.Seat) bool { return !tx.Scope.HasVM(tx.Directory, seat.VM) }) {
		return tx.Scope.Forbid("port", "port %q of switch %q serves another; only the operator can share a port", at.Port, at.Switch)
	}
	if tx.State.WasLink(at.Switch, at.Port) {
		return tx.Scope.Forbid("port", "port %q of switch %q was a link; only the operator can put a VM there", at.Port, at.Switch)
	}
	return nil
}

// confineVM refuses a new name that would take over the interface of another tenant's VM.
func confineVM(tx endpoint.Tx, change location.Change[location.VM]) error {
	foreign := func(vm *location.VM) bool { return !tx.Scope.HasVM(tx.Directory, vm) }
	if change.Old == nil && slices.ContainsFunc(tx.Engine.Displaced(tx.Directory, change.New.Name), foreign) {
		return tx.Scope.NameTaken(change.New.Name)
	}
	return nil
}
