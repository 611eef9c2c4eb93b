package gateway

import (
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// underlayGroup serves unmanaged VTEPs that flood to a network's group, and not to the virtual VTEP.
// Every member gets such a packet, so only the first live one acts on it.
func (l leg) underlayGroup(network *location.Network, port uint32) {
	if !network.UnderlayGroup.IsValid() || carriers(l.site.State, l.gateway, network.Name)[0] != l.member.Switch {
		return
	}
	l.answer(Tunneled, controller.High+3, l.on, l.gateway.VirtualIPs(l.segment), l.gateway.MAC)
	l.out.Add(Tunneled.Flow(controller.High+2, And(l.on, ofproto.EthDst.IsMAC(l.gateway.MAC)), receive.Goto()))
	if vtep := l.gateway.VTEP; vtep.IsValid() {
		// The asker learns from the answer's source where the gateway's MAC is.
		l.out.Add(Back.Flow(controller.High+1, And(l.on, ofproto.InPort.Is(uint64(port)), ofproto.EthSrc.IsMAC(l.gateway.MAC)),
			SourceVTEP(vtep).All().CopyTo(DestinationVTEP(vtep).All()), TunnelFrom(vtep), AnyPort, ofproto.Output{Port: port}))
	}
}
