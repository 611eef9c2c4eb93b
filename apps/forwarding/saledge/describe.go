package saledge

import (
	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// portrait loads what a message says of a VM with one of its MACs.
func portrait(vm *location.VM, mac ofproto.MAC, at location.MAC) []ofproto.Action {
	return []ofproto.Action{LoadTarget(vm, mac)[0], TargetDelegate.Load(at.Uint64())}
}

// portraitAs is portrait for one of the VM's IPs.
func portraitAs(vm *location.VM, binding location.Binding, at location.MAC) []ofproto.Action {
	actions := append(portrait(vm, binding.MAC, at), withIP.Set())
	if vm.Claims(binding.IP) {
		return append(actions, TargetClaimed.Set())
	}
	return actions
}

func macsOf(vm *location.VM) []ofproto.MAC { return append([]ofproto.MAC{vm.MAC}, vm.HeldMACs...) }

// seatOn returns a VM's port on the switch, and the location that leads there. That may be the destination of a migration.
func seatOn(site *engine.Site, vm *engine.Entry) (port *controller.Port, vlan uint16, at location.MAC) {
	switch to := vm.Destination; {
	case vm.Port != nil && site.Up(vm.VM):
		return vm.Port, vm.VLAN, vm.Location
	case to == nil || to.Switch != site.Self.Name:
		return nil, 0, at
	case !vm.Reserved.IsZero():
		at = vm.Reserved
	case vm.Translated:
		at = vm.Location
	case !CrossesLinks(vm.Net):
		at = site.Self.TunnelPrefix().Base()
	default:
		if home := site.Home(site.Self.Name, vm.Net); home != nil {
			at = home.Prefix.Base()
		}
	}
	return site.PortOf(vm.Destination), vm.Destination.VLAN, at
}

// describe lets a VM's first hop ask and answer for it.
func (a *app) describe(site *engine.Site, vm *engine.Entry, out *controller.Output) {
	port, vlan, at := seatOn(site, vm)
	if port == nil {
		return
	}
	outlet := NextHop.Set(uint64(vlan)<<OutVLAN.Offset | uint64(port.Number))
	add := func(priority controller.Priority, asking, asked ofproto.Match, actions []ofproto.Action) {
		out.Add(a.asker.Flow(priority, And(asking, In(vm.Net)), actions...))
		if port == vm.Port && site.Up(vm.VM) {
			out.Add(a.owner.Flow(priority, And(asked, In(vm.Net)), actions...))
		}
	}
	for _, mac := range macsOf(vm.VM) {
		has := When(Subject.Is(mac.Uint64()))
		add(controller.Normal, has, has, Do(portrait(vm.VM, mac, at), outlet))
	}
	for binding := range vm.Bindings() {
		// Each client has its own owner of a shared IP, which only the controller knows.
		if has := When(AddressIs(binding.IP)); !vm.Shares(binding.IP) {
			add(controller.High, And(has, Subject.Is(binding.MAC.Uint64())), has, Do(portraitAs(vm.VM, binding, at), outlet))
		}
	}
}

// A switch sends one notice a second for an address, however many frames it redirects.
const (
	noticeSeconds = 1
	mostNotices   = 4096
)

// correct has a switch that redirects a frame tell the network's first hops where its VM is now.
// The frame no longer shows which of them sent it.
func (a *app) correct(site *engine.Site, vm *engine.Entry, out *controller.Output) {
	if !vm.Remote || len(vm.Left) == 0 || vm.Unmanaged() {
		return
	}
	at := locationFor(site, vm.VM)
	add := func(priority controller.Priority, mac ofproto.MAC, match ofproto.Match, described []ofproto.Action) {
		out.Add(Arrive.Flow(priority, And(match, In(vm.Net), ofproto.EthDst.IsMAC(mac)), OnCopy(Do(described, a.notice.Call())...), Lookup.Call()))
	}
	for _, mac := range macsOf(vm.VM) {
		add(controller.Low, mac, nil, Do(portrait(vm.VM, mac, at), loadNoIP))
	}
	if !vm.Translated {
		return
	}
	// In mat it is the flow for the IP that holds the delegate.
	for binding := range vm.Bindings() {
		to := When(IsIPv6, ofproto.IPv6Dst.IsIP(binding.IP))
		if binding.IP.Is4() {
			to = When(IsIPv4, ofproto.IPv4Dst.IsIP(binding.IP))
		}
		if !vm.Shares(binding.IP) {
			add(controller.Low+1, binding.MAC, to, Do(portraitAs(vm.VM, binding, at), loadIP(binding.IP)))
		}
	}
}

func (a *app) notices(out *controller.Output) {
	pause := []ofproto.Action{ofproto.Learn{
		Table: a.notice.ID, Priority: uint16(controller.Top), Cookie: noticeCookie, HardTimeout: noticeSeconds, DeleteLearned: true, Limit: mostNotices,
		Specs: []ofproto.LearnSpec{same(Network), same(TargetMAC), same(Address)},
	}}
	out.Add(
		a.notice.Flow(controller.Normal, When(anyIPv4), Do(pause, a.prepend(arp, 1<<noticeBit, out)...)...),
		a.notice.Otherwise(Do(pause, a.prepend(nd, 1<<noticeBit, out)...)...),
	)
}
