package frame

import (
	"net"

	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/ofproto"
)

const reverseRequest = 3

// Presence returns a broadcast RARP request, which teaches bridges where a MAC is and hosts nothing.
func Presence(mac ofproto.MAC) []byte {
	none := net.IPv4zero.To4()
	return Serialize(&layers.Ethernet{SrcMAC: mac[:], DstMAC: Broadcast[:], EthernetType: typeRARP}, &layers.ARP{
		AddrType: layers.LinkTypeEthernet, Protocol: layers.EthernetTypeIPv4, Operation: reverseRequest,
		SourceHwAddress: mac[:], SourceProtAddress: none, DstHwAddress: mac[:], DstProtAddress: none,
	})
}
