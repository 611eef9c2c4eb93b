package learning

import (
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

const dhcpClientPort = 68

// strangers sends the frames of unknown sources to the controller, in place of
// dropping them, wherever a learning network or an open place could take the sender.
func strangers(site *engine.Site, port *controller.Port, out *controller.Output) {
	if !site.HasVMs() || port.Linked() {
		return
	}
	var vlans []uint16
	closed := len(site.Learning()) == 0
	for _, seat := range site.SeatsAt(site.Self.Name, port.Name) {
		if site.Network(seat.VM.Network).Learn || opens(seat.VM) {
			vlans = append(vlans, seat.At().VLAN)
		} else {
			closed = true
		}
	}
	stranger := When(UnknownSource.Is(), ofproto.InPort.Is(uint64(port.Number)))
	if !closed {
		out.Add(Dropped.Flow(controller.High, stranger, Limit.Call()))
		return
	}
	for _, vlan := range slices.Compact(vlans) {
		out.Add(Dropped.Flow(controller.High, And(stranger, InVLAN.Is(uint64(vlan))), Limit.Call()))
	}
}

// newAddresses shows the controller the IPs that a network's known senders start to use, or are leased.
func newAddresses(site *engine.Site, network *location.Network, out *controller.Output) {
	if !network.Learn || !site.Hosts(site.Self.Name, network.Name) {
		return
	}
	out.Add(
		Dropped.Flow(controller.High, When(ForgedIP.Is(), In(network)), Limit.Call()),
		// The controller gets a copy, so DHCP does not depend on it.
		Verdict.Flow(controller.Low, And(IsUDP(IsIPv4, dhcpClientPort), In(network)), ofproto.Clone{Actions: leaseSeen.Punt()}, Dispatch.Goto()),
	)
	gatewayAnswers(site, network, out)
}

// touchPorts follows a change in which ports learn. It touches them all when a network starts or stops.
func touchPorts(u *engine.Update, changes location.Changes) {
	closePlaces(u, changes)
	learns := func(network *location.Network) bool { return network != nil && network.Learn }
	if !slices.ContainsFunc(changes.Networks, func(c location.Change[location.Network]) bool { return learns(c.Old) != learns(c.New) }) {
		return
	}
	for sw := range u.Topology.Switches() {
		for port := range sw.Ports() {
			u.Change.Touch(sw.Name, controller.PortKind.Object(port.Number))
		}
	}
}
