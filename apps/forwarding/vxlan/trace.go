package vxlan

import (
	"encoding/binary"
	"fmt"
	"net/netip"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// underlay follows a packet out of a tunnel port. It takes the underlay to work.
func underlay(s engine.State, _ string, port *controller.Port, packet engine.Traced) *engine.Passage {
	if port.Name != location.TunnelPort {
		return nil
	}
	read := func(field ofproto.Field) uint64 { return packet.Read(field.All()).Lo }
	vtep := func(field ofproto.Field) netip.Addr {
		return netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, uint32(read(field)))))
	}
	destination := vtep(ofproto.TunDst)
	way := &engine.Passage{Headers: fmt.Sprintf("ip %s > %s | vxlan %d", vtep(ofproto.TunSrc), destination, read(ofproto.TunID))}

	if far := s.SwitchByVTEP(destination); far == nil {
		way.Place = fmt.Sprintf("the unmanaged VTEP %s", destination)
		if network := s.NetworkByID(uint32(packet.Read(pipeline.Network).Lo)); network != nil {
			if vm := s.VMByMAC(network.Name, ofproto.MACFrom(read(ofproto.EthDst))); vm != nil && vm.VTEP == destination {
				way.VM = vm
			}
		}
	} else if in := s.Topology.Switch(far.Name).PortNamed(location.TunnelPort); in != nil {
		way.To, way.Keeps = controller.End{Switch: far.Name, Port: in.Number}, []ofproto.Field{ofproto.TunID, ofproto.TunSrc, ofproto.TunDst}
	} else {
		way.Loss = fmt.Sprintf("switch %s, which has VTEP %s, has no port %s", far.Name, destination, location.TunnelPort)
	}
	return way
}
