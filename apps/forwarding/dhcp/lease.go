package dhcp

import (
	"encoding/binary"
	"net"
	"net/netip"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/location"
)

// leaseTime is long, so that a VM keeps its address while the controller is away.
const leaseTime = 24 * time.Hour

const (
	broadcastFlag = 0x8000
	hopLimit      = 64

	optionBootServer, optionBootFile layers.DHCPOpt = 66, 67
)

var everyone = netip.AddrFrom4([4]byte{255, 255, 255, 255})

func parseRequest(data []byte) *layers.DHCPv4 {
	request, _ := gopacket.NewPacket(data, layers.LayerTypeEthernet, gopacket.NoCopy).Layer(layers.LayerTypeDHCPv4).(*layers.DHCPv4)
	if request == nil || request.Operation != layers.DHCPOpRequest {
		return nil
	}
	return request
}

func option(message *layers.DHCPv4, kind layers.DHCPOpt) []byte {
	for _, o := range message.Options {
		if o.Type == kind {
			return o.Data
		}
	}
	return nil
}

func ipv4(data []byte) netip.Addr {
	ip, _ := netip.AddrFromSlice(data)
	if ip = ip.Unmap(); ip.IsUnspecified() {
		return netip.Addr{}
	}
	return ip
}

// serverOf returns the address that the server has in a subnet: its router's, or else its first.
func serverOf(s engine.State, network *location.Network, subnet netip.Prefix) (server netip.Addr, routes bool) {
	if router, ok := s.RouterOf(network, subnet); ok {
		return router.IP, true
	}
	return subnet.Addr().Next(), false
}

// answerARP lets a client renew where no one has the server's address.
func answerARP(s engine.State, punt *engine.Punt) []byte {
	subnet, ok := punt.Network.SubnetOf(punt.TargetIP)
	if !ok || punt.Kind != frame.Request || !punt.TargetIP.Is4() || punt.SenderIP.IsUnspecified() || punt.Network.Learn {
		return nil
	}
	if server, routes := serverOf(s, punt.Network, subnet); routes || server != punt.TargetIP || len(s.Owners(punt.Network.Name, server)) > 0 {
		return nil
	}
	return punt.Answer(location.ServerMAC, false).Bytes()
}

// lease returns the frame that answers a client (RFC 2131, section 4.3), or nil.
func lease(s engine.State, network *location.Network, vm *location.VM, request *layers.DHCPv4) []byte {
	ip, subnet, ok := addressOf(network, vm, false)
	kind := option(request, layers.DHCPOptMessageType)
	if !ok || len(kind) != 1 || string(request.ClientHWAddr) != string(vm.MAC[:]) {
		return nil
	}
	server, routes := serverOf(s, network, subnet)
	reply := &layers.DHCPv4{
		Operation: layers.DHCPOpReply, HardwareType: layers.LinkTypeEthernet, Xid: request.Xid, Flags: request.Flags,
		ClientIP: request.ClientIP, ClientHWAddr: vm.MAC[:],
	}
	add := func(kind layers.DHCPOpt, data ...byte) {
		if len(data) > 0 {
			reply.Options = append(reply.Options, layers.NewDHCPOption(kind, data))
		}
	}

	verdict := layers.DHCPMsgTypeAck
	switch asked := layers.DHCPMsgType(kind[0]); asked {
	case layers.DHCPMsgTypeDiscover:
		verdict = layers.DHCPMsgTypeOffer
	case layers.DHCPMsgTypeRequest:
		if chosen := ipv4(option(request, layers.DHCPOptServerID)); chosen.IsValid() && chosen != server {
			return nil
		}
		if ipv4(option(request, layers.DHCPOptRequestIP)) != ip && ipv4(request.ClientIP) != ip {
			verdict = layers.DHCPMsgTypeNak
		}
	case layers.DHCPMsgTypeInform:
	default:
		return nil
	}
	add(layers.DHCPOptMessageType, byte(verdict))
	add(layers.DHCPOptServerID, server.AsSlice()...)
	add(layers.DHCPOptClientID, option(request, layers.DHCPOptClientID)...) // RFC 6842
	if verdict == layers.DHCPMsgTypeNak {
		reply.ClientIP = nil
		return envelope(reply, server, frame.Broadcast, everyone)
	}

	if layers.DHCPMsgType(kind[0]) != layers.DHCPMsgTypeInform {
		reply.YourClientIP = ip.AsSlice()
		add(layers.DHCPOptLeaseTime, binary.BigEndian.AppendUint32(nil, uint32(leaseTime.Seconds()))...)
	}
	add(layers.DHCPOptSubnetMask, net.CIDRMask(subnet.Bits(), ip.BitLen())...)
	if routes && server != ip {
		add(layers.DHCPOptRouter, server.AsSlice()...)
	}
	add(layers.DHCPOptDNS, resolvers(network.DNS, false)...)
	add(layers.DHCPOptInterfaceMTU, binary.BigEndian.AppendUint16(nil, uint16(mtusIn(s, network)(vm)))...)
	// Boot ROMs read the header's fields, and other clients the options.
	if network.BootServer.IsValid() {
		reply.NextServerIP = network.BootServer.AsSlice()
		add(optionBootServer, []byte(network.BootServer.String())...)
	}
	reply.File = []byte(network.BootFile)
	add(optionBootFile, reply.File...)
	if request.Flags&broadcastFlag != 0 && !ipv4(request.ClientIP).IsValid() {
		return envelope(reply, server, frame.Broadcast, everyone)
	}
	return envelope(reply, server, vm.MAC, ip)
}

func envelope(reply *layers.DHCPv4, server netip.Addr, mac location.MAC, to netip.Addr) []byte {
	ip := &layers.IPv4{Version: 4, TTL: hopLimit, Protocol: layers.IPProtocolUDP, SrcIP: server.AsSlice(), DstIP: to.AsSlice()}
	udp := &layers.UDP{SrcPort: serverPort, DstPort: clientPort}
	_ = udp.SetNetworkLayerForChecksum(ip) // it fails only for a layer that is not IP
	return frame.Serialize(&layers.Ethernet{SrcMAC: location.ServerMAC[:], DstMAC: mac[:], EthernetType: layers.EthernetTypeIPv4}, ip, udp, reply)
}
