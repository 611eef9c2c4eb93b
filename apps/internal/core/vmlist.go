package core

import (
	"iter"
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/endpoint"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/resource"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/ofproto"
)

type vmFilter struct {
	resource.Query
	Network string `query:"network" usage:"only those in NETWORK"`
	Tenant  string `query:"tenant" usage:"only those of TENANT"`
	Switch  string `query:"switch" usage:"only those on SWITCH"`
	Port    string `query:"port" usage:"only those behind INTERFACE"`
	State   string `query:"state" enum:"pending,active,down" usage:"only those in STATE: pending, active or down"`
	MAC     string `query:"mac" doc:"A MAC that the VM has or holds, in any form" usage:"only those with MAC"`
	IP      string `query:"ip" doc:"An IP that the VM has or holds, or a prefix that contains one" usage:"only those with this ADDRESS, or one in this prefix"`
	Learned string `query:"learned" enum:"true,false" usage:"only those learned, or with =false the others"`

	mac location.MAC
	ips netip.Prefix
	// sought is Q as a MAC, so that a search finds one in any form.
	sought location.MAC
}

func selectVMs(state engine.State, f *vmFilter) (resource.Selection[location.VM], error) {
	return resource.Selection[location.VM]{Among: f.candidates(state), Keep: func(vm *location.VM) bool { return f.keeps(state, vm) }}, f.parse()
}

func (f *vmFilter) parse() (err error) {
	if f.MAC != "" {
		if f.mac, err = ofproto.ParseMAC(f.MAC); err != nil {
			return location.Refuse(location.Invalid, "mac", "%v", err)
		}
	}
	if ip, err := netip.ParseAddr(f.IP); err == nil {
		f.ips = netip.PrefixFrom(ip.Unmap(), ip.Unmap().BitLen())
	} else if f.ips, err = netip.ParsePrefix(f.IP); err != nil && f.IP != "" {
		return location.Refuse(location.Invalid, "ip", "%q is not an IP address or a prefix", f.IP)
	}
	if mac, err := ofproto.ParseMAC(f.Q); err == nil {
		f.sought = mac
	}
	return nil
}

// candidates narrows the search by an index where the filter allows it.
func (f *vmFilter) candidates(state engine.State) iter.Seq[*location.VM] {
	var seats []location.Seat
	switch {
	case f.Switch != "":
		seats = state.SeatsOn(f.Switch)
	case f.Network != "":
		seats = state.Seats(f.Network)
	default:
		return state.VMs()
	}
	return func(yield func(*location.VM) bool) {
		for _, seat := range seats {
			if !seat.Arriving && !yield(seat.VM) {
				return
			}
		}
	}
}

func (f *vmFilter) keeps(state engine.State, vm *location.VM) bool {
	return endpoint.Is(f.Network, vm.Network) && endpoint.Is(f.Port, vm.Port) && endpoint.IsBool(f.Learned, vm.Learned) &&
		(f.MAC == "" || vm.MAC == f.mac || slices.Contains(vm.HeldMACs, f.mac)) &&
		(f.IP == "" || hasIP(vm, f.ips.Contains)) &&
		(f.Tenant == "" || state.Network(vm.Network).Tenant == f.Tenant) &&
		(f.State == "" || state.VMState(vm) == f.State) &&
		(f.Finds(vm.Name, vm.Network, vm.Switch, vm.Port) || vm.MAC == f.sought || f.Finds(vm.MAC.String()) ||
			hasIP(vm, func(ip netip.Addr) bool { return f.Finds(ip.String()) }))
}

func hasIP(vm *location.VM, wanted func(netip.Addr) bool) bool {
	for binding := range vm.Bindings() {
		if wanted(binding.IP) {
			return true
		}
	}
	return false
}
