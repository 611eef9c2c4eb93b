package portsec

import (
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// admit lets a VM send, from its port and from the one that it is migrating to.
func admit(site *engine.Site, vm *engine.Entry, out *controller.Output) {
	if !vm.Local && vm.Destination == nil {
		return
	}
	var ports []uint32
	for _, seat := range vm.Seats() {
		at := seat.At()
		port := site.PortOf(at)
		if at.Switch != site.Self.Name || port == nil {
			continue
		}
		onPort := ofproto.InPort.Is(uint64(port.Number))
		for _, mac := range append([]ofproto.MAC{vm.MAC}, vm.AllowedMACs...) {
			priority := rank(site, seat, mac)
			from := When(onPort, Subject.Is(mac.Uint64()))
			out.Add(Sender.Flow(controller.High-priority, And(from, InVLAN.Is(uint64(at.VLAN))), Enter(vm.Net), Origin.Set(origin(site, vm))))
			if !slices.Contains(ports, port.Number) {
				owns(vm, mac, And(from, In(vm.Net)), priority, out)
				if vm.Open && mac == vm.MAC {
					waive(When(onPort, In(vm.Net), ofproto.EthSrc.IsMAC(mac)), out)
				} else if vm.Router && mac == vm.MAC && !vm.Learned && !vm.LearnedIPs {
					askAsItself(vm, When(onPort, In(vm.Net), ofproto.EthSrc.IsMAC(mac)), out)
				}
			}
		}
		ports = append(ports, port.Number)
	}
}

// askAsItself puts a router's own address into its ARP requests. Linux asks from the source of the
// packet that waits, which may be the address of another interface. That claim reaches no one.
func askAsItself(vm *engine.Entry, from ofproto.Match, out *controller.Output) {
	if i := slices.IndexFunc(vm.IPs, netip.Addr.Is4); i >= 0 {
		out.Add(Verdict.Flow(controller.Normal+2, And(from, IsARP, ofproto.ARPOp.Is(ARPRequest), Forged.On()),
			ofproto.ARPSPA.SetIP(vm.IPs[i]), Forged.Clear(), Verdict.Call()))
	}
}

// openGap puts an open VM's flow for any address below those for the addresses that it lists.
const openGap = 50

// owns lists the IPs that a VM may use with one of its MACs.
func owns(vm *engine.Entry, mac ofproto.MAC, from ofproto.Match, rank controller.Priority, out *controller.Output) {
	for binding := range vm.Bindings() {
		// A held address that comes with another of the VM's MACs is news to the controller.
		if binding.MAC == mac || slices.Contains(vm.OwnIPs(), binding.IP) {
			out.Add(Owns.Flow(controller.Top-rank, And(from, AddressIs(binding.IP)), Owned.Set()))
		}
	}
	if vm.Open && mac != vm.MAC {
		out.Add(Owns.Flow(controller.Higher-openGap-rank, from))
	}
	for _, prefix := range vm.AllowedIPs {
		out.Add(Owns.Flow(controller.Higher-rank, And(from, AddressIn(prefix)), Borrowed.Set()))
	}
}

// rank keeps apart the flows of VMs on one port that may all use one MAC,
// which would otherwise be equal and replace each other.
func rank(site *engine.Site, seat location.Seat, mac ofproto.MAC) (rank controller.Priority) {
	if mac == seat.VM.MAC {
		return 0
	}
	for _, other := range site.SeatsAt(site.Self.Name, seat.At().Port) {
		if other.VM.Network == seat.VM.Network && other.VM.ID <= seat.VM.ID && slices.Contains(other.VM.AllowedMACs, mac) {
			rank++
		}
	}
	return rank
}

func origin(site *engine.Site, vm *engine.Entry) uint64 {
	flags := SenderRouter.Bit(vm.Router || vm.Open) | SenderDHCP.Bit(vm.DHCPServer || vm.Open)
	if vm.Translated {
		return flags | SenderTranslated.Bit(true) | vm.OuterLocation().Uint64()
	}
	// A VM that is at the other ToR of a pair than its network sends by that one.
	if home := site.Home(vm.Switch, vm.Net); vm.Local && home != nil && home.Prefix != location.PrefixOf(vm.Location) {
		return flags | vm.Location.Uint64()
	}
	return flags
}
