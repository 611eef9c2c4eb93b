package vxlan

import (
	"fmt"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// underlay follows a packet out of a tunnel port. It takes the underlay to work.
func underlay(s engine.State, name string, port *controller.Port, packet engine.Traced) *engine.Passage {
	if port.Name != location.TunnelPort {
		return nil
	}
	read := func(field ofproto.Field) uint64 { return packet.Read(field.All()).Lo }
	value := func(field ofproto.Field) ofproto.Value { return packet.Read(field.All()) }
	source, destination := pipeline.ReadVTEP(value, pipeline.SourceVTEP), pipeline.ReadVTEP(value, pipeline.DestinationVTEP)
	way := &engine.Passage{Headers: fmt.Sprintf("ip %s > %s | vxlan %d", source, destination, read(ofproto.TunID))}

	if destination.IsMulticast() {
		// The group's other members drop it, since they do not serve the VNI.
		way.Place, way.Keeps = fmt.Sprintf("the underlay group %s", destination), pipeline.TunnelFields(source)
		if network := s.NetworkByID(uint32(packet.Read(pipeline.Network).Lo)); network != nil {
			for other := range s.FirstHops(network.Name) {
				if in := s.Topology.Switch(other).PortNamed(location.TunnelPort); in != nil && other != name {
					way.Also = append(way.Also, controller.End{Switch: other, Port: in.Number})
				}
			}
		}
	} else if far := s.SwitchByVTEP(destination); far == nil {
		way.Place = fmt.Sprintf("the unmanaged VTEP %s", destination)
		if network := s.NetworkByID(uint32(packet.Read(pipeline.Network).Lo)); network != nil {
			if vm := s.VMByMAC(network.Name, ofproto.MACFrom(read(ofproto.EthDst))); vm != nil && vm.VTEP == destination {
				way.VM = vm
			}
		}
	} else if in := s.Topology.Switch(far.Name).PortNamed(location.TunnelPort); in != nil {
		way.To, way.Keeps = controller.End{Switch: far.Name, Port: in.Number}, pipeline.TunnelFields(source)
	} else {
		way.Loss = fmt.Sprintf("switch %s, which has VTEP %s, has no port %s", far.Name, destination, location.TunnelPort)
	}
	return way
}
