package trace

import (
	"encoding/binary"
	"fmt"
	"net/netip"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/apps/trace/internal/machine"
	"github.com/locus-sdn/locus/ofproto"
)

// tunnel follows a packet across the underlay, which it takes to work.
func tunnel(s engine.State, j *journey, name string, exit machine.Exit, shown api.TraceExit) (_ api.TraceExit, next []visit, loss string) {
	vtep := func(field ofproto.Field) netip.Addr {
		return netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, uint32(exit.Packet.Get(field).Lo))))
	}
	destination := vtep(ofproto.TunDst)
	shown.Headers = fmt.Sprintf("ip %s > %s | vxlan %d | %s", vtep(ofproto.TunSrc), destination, exit.Packet.Get(ofproto.TunID).Lo, shown.Headers)

	if far := s.SwitchByVTEP(destination); far != nil {
		port := s.Topology.Switch(far.Name).PortNamed(location.TunnelPort)
		if port == nil {
			return shown, nil, fmt.Sprintf("switch %s, which has VTEP %s, has no port %s", far.Name, destination, location.TunnelPort)
		}
		packet := machine.NewPacket(exit.Packet.Frame, port.Number)
		for _, field := range []ofproto.Field{ofproto.TunID, ofproto.TunSrc, ofproto.TunDst} {
			packet.Set(field, exit.Packet.Get(field))
		}
		shown.Switch = far.Name
		return shown, []visit{{far.Name, port.Name, packet}}, ""
	}

	a := arrival{frame: exit.Packet.Frame, last: name, place: fmt.Sprintf("the unmanaged VTEP %s", destination)}
	if vm := s.VMByMAC(networkOf(s, exit.Packet), ofproto.MAC(a.frame)); vm != nil && vm.VTEP == destination {
		a.vm, shown.VM, a.place = vm, vm.Name, vm.Name+" behind "+a.place
	}
	j.arrivals = append(j.arrivals, a)
	return shown, nil, ""
}

// networkOf returns the name of the network that the flows have put a packet in, or "".
func networkOf(s engine.State, packet *machine.Packet) string {
	if network := s.NetworkByID(uint32(packet.Read(pipeline.Network).Lo)); network != nil {
		return network.Name
	}
	return ""
}
