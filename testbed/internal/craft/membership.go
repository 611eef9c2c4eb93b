package craft

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

// The types of a group record in IGMPv3 and MLDv2.
const (
	IsInclude = iota + 1
	IsExclude
	ToInclude
	ToExclude
	AllowSources
	BlockSources
)

// Report is an IGMPv3 or MLDv2 report with one record. For MLD, from needs a link-local address.
func Report(from Peer, kind byte, group netip.Addr, sources ...netip.Addr) []byte {
	body := slices.Concat([]byte{0, 0, 0, 0, 0, 0, 0, 1, kind, 0}, binary.BigEndian.AppendUint16(nil, uint16(len(sources))), group.AsSlice())
	for _, source := range sources {
		body = append(body, source.AsSlice()...)
	}
	if body[0] = 0x22; group.Is4() {
		return Membership(from, netip.MustParseAddr("224.0.0.22"), body)
	}
	body[0] = 143
	return Membership(from, netip.MustParseAddr("ff02::16"), body)
}

// Query is an IGMPv3 or MLDv2 query that is to be answered within a second. With the unspecified address as group it is a general one.
func Query(from Peer, group netip.Addr) []byte {
	head, to := []byte{0x11, 10, 0, 0}, netip.MustParseAddr("224.0.0.1")
	if group.Is6() {
		head, to = []byte{130, 0, 0, 0, 1000 >> 8, 1000 & 0xff, 0, 0}, AllNodes.IP
	}
	if !group.IsUnspecified() {
		to = group
	}
	return Membership(from, to, slices.Concat(head, group.AsSlice(), []byte{2, 125, 0, 0}))
}

// Membership is an IGMP or MLD message with any body, in which it fills in the checksum.
func Membership(from Peer, to netip.Addr, body []byte) []byte {
	body = slices.Clone(body)
	ethernet := &layers.Ethernet{SrcMAC: from.MAC, DstMAC: Multicast(to).MAC, EthernetType: layers.EthernetTypeIPv4}
	var pseudoHeader []byte
	if to.Is6() {
		pseudoHeader = slices.Concat(from.IP.AsSlice(), to.AsSlice(), []byte{byte(len(body) >> 8), byte(len(body)), 0, byte(layers.IPProtocolICMPv6)})
	}
	binary.BigEndian.PutUint16(body[2:], gopacket.FoldChecksum(gopacket.ComputeChecksum(slices.Concat(pseudoHeader, body), 0)))
	if to.Is4() {
		return serialize(ethernet, &layers.IPv4{Version: 4, TTL: 1, Protocol: layers.IPProtocolIGMP, SrcIP: from.IP.AsSlice(), DstIP: to.AsSlice()}, gopacket.Payload(body))
	}
	ethernet.EthernetType = layers.EthernetTypeIPv6
	routerAlert := []byte{byte(layers.IPProtocolICMPv6), 0, 5, 2, 0, 0, 1, 0}
	return serialize(ethernet, &layers.IPv6{Version: 6, HopLimit: 1, NextHeader: layers.IPProtocolIPv6HopByHop, SrcIP: from.IP.AsSlice(), DstIP: to.AsSlice()},
		gopacket.Payload(slices.Concat(routerAlert, body)))
}
