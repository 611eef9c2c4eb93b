package district

import (
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// entries says which rack has a VM: by its MAC, and in a mat network by its delegate too.
func entries(site *engine.Site, vm *location.VM, out *controller.Output) {
	network := site.Network(vm.Network)
	home, left := site.RackAt(vm.Location), lastRack(site, vm, func(*location.Vacancy) bool { return true })
	var next *location.Switch
	if vm.Destination != nil {
		if tor := site.Home(vm.Destination.Switch, network); site.DistrictOf(tor) == site.District() {
			next = tor
		}
	}
	find := func(priority controller.Priority, rack *location.Switch, more ...ofproto.Cond) {
		for _, mac := range append([]ofproto.MAC{vm.MAC}, vm.HeldMACs...) {
			out.Add(Find.Flow(priority, And(more, In(network), Subject.Is(mac.Uint64())),
				NextHop.Set(Found.Bit(true)|Remote.Bit(true)|rack.Prefix.Base().Uint64())))
		}
	}
	switch {
	case home != nil:
		find(controller.Normal, home)
	case left != nil && next != nil:
		find(controller.Normal, left)
		find(controller.High, next, Suffix.Is(location.CopySuffix))
	case left != nil:
		find(controller.Normal, left)
	case next != nil:
		// Beside the copies, this takes the frames of senders that learn of the switch-over first.
		find(controller.Normal, next)
	}
	delegates(site, vm, home, out)
}

// lastRack returns the rack of the district that a VM left last, among those that still redirect for it and that accept takes.
func lastRack(site *engine.Site, vm *location.VM, accept func(*location.Vacancy) bool) (last *location.Switch) {
	var until int64
	for _, v := range site.VacanciesOf(vm.Name) {
		if rack := site.RackAt(v.Location); rack != nil && v.Network == site.Network(vm.Network).ID && v.Until >= until && accept(v) {
			last, until = rack, v.Until
		}
	}
	return last
}

// delegates passes a translated frame on to the same suffix of its rack. That alone restores its network and MAC.
func delegates(site *engine.Site, vm *location.VM, home *location.Switch, out *controller.Output) {
	own := site.DistrictLocation(site.District())
	outer := func(delegate location.MAC) location.MAC { return own.Delegate(uint16(delegate.Uint64())) }
	pass := func(priority controller.Priority, delegate location.MAC, whole bool, ips []netip.Addr, rack *location.Switch) {
		add := func(priority controller.Priority, match ...ofproto.Cond) {
			out.Add(Egress.Flow(priority, And(match, ofproto.EthDst.IsMAC(delegate)), destinationLocation.Load(uint64(rack.Prefix)), AnyPort, Route.Call()))
		}
		if whole {
			add(priority-1, IsIPv4)
			add(priority-1, IsIPv6)
			return
		}
		for _, ip := range ips {
			if ip.Is4() {
				add(priority, IsIPv4, ofproto.IPv4Dst.IsIP(ip))
			} else {
				add(priority, IsIPv6, ofproto.IPv6Dst.IsIP(ip))
			}
		}
	}
	if vm.Translated && home != nil {
		pass(controller.High, vm.OuterLocation(), vm.OwnsSuffix(), vm.OwnIPs(), home)
	}
	if next := site.RackAt(vm.Reserved); next != nil && vm.OuterReserved() != vm.OuterLocation() {
		pass(controller.High, vm.OuterReserved(), vm.OwnsSuffix(), vm.OwnIPs(), next)
	}
	// A vacancy at the district's location keeps the delegate from other networks for as long as it leads to the rack.
	for _, held := range site.RedirectionsOf(own, vm) {
		rack := lastRack(site, vm, func(v *location.Vacancy) bool { return v.Translated && outer(v.Location) == held.Location })
		if rack != nil && held.Translated {
			ips := slices.DeleteFunc(slices.Clone(held.IPs), func(ip netip.Addr) bool { return !slices.Contains(vm.OwnIPs(), ip) })
			pass(controller.Low, held.Location, held.OwnsSuffix, ips, rack)
		}
	}
}
