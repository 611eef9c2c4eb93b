package rest

import (
	"context"
	"iter"
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/request"
	"github.com/locus-sdn/locus/apps/internal/tenancy"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/ofproto"
)

type vmFilter struct {
	request.List
	Network string `query:"network"`
	Tenant  string `query:"tenant"`
	Switch  string `query:"switch"`
	Port    string `query:"port"`
	State   string `query:"state" enum:"pending,active,down"`
	MAC     string `query:"mac" doc:"A MAC that the VM has or holds, in any form"`
	IP      string `query:"ip" doc:"An IP that the VM has or holds, or a prefix that contains one"`
	Learned string `query:"learned" enum:"true,false"`

	mac location.MAC
	ips netip.Prefix
	// sought is Q as a MAC, so that a search finds one in any form.
	sought location.MAC
}

func (s *server) listVMs(ctx context.Context, f *vmFilter) (page api.Page[api.VM], _ error) {
	if err := f.parse(); err != nil {
		return page, err
	}
	scope := tenancy.Of(ctx)
	s.engine.Read(func(state engine.State) {
		found, next := request.Select(&f.List, f.candidates(state), func(vm *location.VM) string { return vm.Name },
			func(vm *location.VM) bool { return scope.HasVM(state.Directory, vm) && f.keeps(state, vm) })
		page = pageOf(found, next, func(vm *location.VM) api.VM { return showVM(state, vm) })
	})
	return page, nil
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
			if !seat.Arriving && !seat.VM.IsGateway() && !yield(seat.VM) {
				return
			}
		}
	}
}

func (f *vmFilter) keeps(state engine.State, vm *location.VM) bool {
	return is(f.Network, vm.Network) && is(f.Port, vm.Port) && isBool(f.Learned, vm.Learned) &&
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
