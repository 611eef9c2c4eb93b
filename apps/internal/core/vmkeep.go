package core

import (
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/ofproto"
)

// A VM migrates, and learns addresses, between a client's read and its write. This
// file tells what the client has edited from what it only sends back.

// basis is a digest of each group of a VM's settings that the fabric may change.
type basis struct{ place, vlan, ips string }

func basisOf(name string, spec location.VMSpec) basis {
	return basis{digest(name, spec.Switch, spec.Port, spec.VTEP), digest(name, strconv.Itoa(spec.VLAN)), digest(name, slices.Clip(spec.IPs)...)}
}

func (b basis) String() string { return b.place + "-" + b.vlan + "-" + b.ips }

// parseBasis gives the zero basis for a text that is none.
func parseBasis(text string) basis {
	if parts := strings.Split(text, "-"); len(parts) == 3 {
		return basis{parts[0], parts[1], parts[2]}
	}
	return basis{}
}

// keepVM leaves in body.Automatic only "ips", and only if they are to stay assigned.
// A body without that list pins nothing that it has left as it is.
func keepVM(state engine.State, vm *location.VM, body *api.VM) error {
	now, read, sent := showVM(state, vm), parseBasis(body.Basis), basisOf(vm.Name, body.VMSpec)
	mayStay := func(field string) bool { return body.Automatic == nil || slices.Contains(body.Automatic, field) }

	former, left := state.MigratedFrom(vm.Name, body.Switch, body.Port)
	guessed := read == basis{} && mayStay("port")
	switch findable := vm.Bound || vm.Port == "" && !vm.Unmanaged(); {
	case read.place == sent.place, guessed && left && former.Bound && findable:
		body.Switch, body.Port, body.VTEP = now.Switch, now.Port, now.VTEP
		if read.vlan == sent.vlan {
			body.VLAN = now.VLAN
		}
	case guessed:
		if err := refuseReturn(state, vm, body.VMSpec); err != nil {
			return err
		}
	}
	if vm.Bound && mayStay("port") && body.Switch == vm.Switch && body.Port == vm.Port {
		body.Switch, body.Port = "", ""
	}

	listed, automatic := slices.Contains(body.Automatic, "ips"), vm.LearnedIPs || vm.Assigned
	if read.ips == sent.ips && len(body.IPs) > 0 && (listed || automatic && mayStay("ips")) {
		body.IPs = now.IPs
	}
	keep := automatic && mayStay("ips") && slices.Equal(body.IPs, now.IPs)
	mac, _ := ofproto.ParseMAC(body.MAC) // The write refuses one that is none.
	sameMAC := mac == vm.MAC
	body.Automatic = nil
	switch {
	case !keep || !listed && (body.Network != vm.Network || !sameMAC):
	case vm.Assigned && body.Network == vm.Network && (sameMAC || !slices.ContainsFunc(vm.IPs, netip.Addr.Is6)):
		body.Automatic = []string{"ips"}
	case !vm.LearnedIPs || len(body.Shared) == 0:
		body.IPs = nil
	}
	return nil
}

// refuseReturn refuses what would cut off a running VM: a place that it has migrated from, and whose port is gone.
func refuseReturn(state engine.State, vm *location.VM, spec location.VMSpec) error {
	if _, left := state.MigratedFrom(vm.Name, spec.Switch, spec.Port); !left || !state.Up(vm) {
		return nil
	}
	there := location.Attachment{Switch: spec.Switch, Port: spec.Port}
	if port := state.PortOf(&there); port != nil && !port.Down || vm.Switch == spec.Switch && vm.Port == spec.Port {
		return nil
	}
	return location.Refuse(location.Conflict, "port", "the VM has migrated from port %q of switch %q, which is not up, and runs at port %q of switch %q; "+
		"give that place, or send it back with: locus vm move", spec.Port, spec.Switch, vm.Port, vm.Switch)
}
