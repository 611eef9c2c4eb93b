// Package mat carries unicast IP with no header, by MAC address translation.
// The first hop swaps both MACs for delegates. The destination's ToR finds the
// VM by its delegate and IP, and restores its MAC.
//
// It may import the packages of apps/internal and what they import, and no other app.
package mat

import (
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// declared holds the tables, registers and reasons that only this app uses.
var declared Declarations

// App returns the app.
func App() engine.App {
	return engine.App{Name: "mat", ID: 4, Setup: func(r *engine.Registry) {
		r.Declare(&declared)
		r.Switch(translate)
		r.VM(delegate)
		r.VM(nextHop)
		r.Observe(followVacancies)
	}}
}

// swap sends a frame to the Target, by delegates.
var swap = []ofproto.Action{
	TargetMAC.CopyTo(ofproto.EthDst.All()), SenderDelegate.CopyTo(ofproto.EthSrc.All()), Translated.Set(), AnyPort, Lookup.Goto(),
}

// translate sets the destination from the network and the destination IP, unless
// the VM addressed a next hop. That is the tenant boundary. A frame for an IP that
// is not in the directory goes by its MAC, within its network.
func translate(site *engine.Site, out *controller.Output) {
	if !site.HasVMs() {
		return
	}
	byIP := func(version ofproto.Cond, destination ofproto.Field) ofproto.Flow {
		return Dispatch.Flow(controller.Normal, When(version, SenderTranslated.On()),
			Do(LoadAddress(destination), Locate.Call(), Translate.Goto())...)
	}
	address := []ofproto.Action{TargetDelegate.CopyTo(ofproto.EthDst.All())}
	if site.District() != "" {
		// A delegate has its district's location, and within that district the frame goes to the rack.
		const prefix = MACBits - location.SuffixBits
		address = append(address, Where.Field.Range(location.SuffixBits, prefix).CopyTo(ofproto.EthDst.Range(location.SuffixBits, prefix)))
	}
	out.Add(
		Answer.Flow(controller.Normal, When(TargetTranslated.On()), TargetDelegate.CopyTo(TargetMAC), Reply.Goto()),
		byIP(IsIPv4, ofproto.IPv4Dst),
		byIP(IsIPv6, ofproto.IPv6Dst),
		Translate.Flow(controller.High, When(TargetTranslated.On()), swap...),
		Translate.Otherwise(Lookup.Goto()),
		Forward.Flow(controller.High, When(Remote.On(), Translated.On(), FromFabric.Off()), Do(address, Uplink.Goto())...),
	)
	if !site.Bridge.Supports(NDResponder) {
		neighbors(out)
	}
}

func delegate(site *engine.Site, vm *engine.Entry, out *controller.Output) {
	if vm.Translated && site.Is(location.ToR) && (vm.Local || vm.Below != nil) {
		restore(vm, vm.Location, vm.OwnsSuffix(), vm.OwnIPs(), controller.High, out)
	}
	if to := vm.Destination; !vm.Reserved.IsZero() && site.Is(location.ToR) &&
		(to.Switch == site.Self.Name || slices.Contains(site.Hypervisors(site.Self.Name), to.Switch)) {
		restore(vm, vm.Reserved, vm.OwnsSuffix(), vm.OwnIPs(), controller.High, out)
	}
	for _, left := range vm.Left {
		if left.Translated {
			ips := slices.DeleteFunc(slices.Clone(left.IPs), func(ip netip.Addr) bool { return !slices.Contains(vm.OwnIPs(), ip) })
			restore(vm, left.Location, left.OwnsSuffix, ips, controller.Low, out)
		}
	}
}

// restore gives frames for a delegate the VM's network and MAC again.
func restore(vm *engine.Entry, delegate ofproto.MAC, whole bool, ips []netip.Addr, priority controller.Priority, out *controller.Output) {
	add := func(priority controller.Priority, mac ofproto.MAC, match ...ofproto.Cond) {
		out.Add(Egress.Flow(priority, And(match, ofproto.EthDst.IsMAC(delegate)), Enter(vm.Net), ofproto.EthDst.SetMAC(mac), Arrive.Goto()))
	}
	if !whole {
		for _, ip := range ips {
			add(priority, vm.MAC, to(ip)...)
		}
		return
	}
	add(priority-1, vm.MAC, IsIPv4)
	add(priority-1, vm.MAC, IsIPv6)
	for _, held := range vm.HeldIPs {
		if held.MAC != vm.MAC {
			add(priority, held.MAC, to(held.IP)...)
		}
	}
}

func to(ip netip.Addr) ofproto.Match {
	if ip.Is4() {
		return When(IsIPv4, ofproto.IPv4Dst.IsIP(ip))
	}
	return When(IsIPv6, ofproto.IPv6Dst.IsIP(ip))
}
