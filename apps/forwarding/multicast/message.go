package multicast

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
)

// The types of IGMP and MLD messages, beside those that package pipeline has.
const (
	igmpQuery    = 0x11
	igmpV1Report = 0x12
	igmpV2Report = 0x16
	igmpLeave    = 0x17
	igmpV3Report = 0x22
	mldQuery     = 130
	mldDone      = 132
)

// change is the type of a group record (RFC 3376 4.2.12, RFC 3810 5.2.12), or an older version's message.
type change uint8

const (
	isInclude change = iota + 1
	isExclude
	toInclude
	toExclude
	allowSources
	blockSources

	// An MLDv1 message counts as its IGMPv2 twin.
	v1Report
	v2Report
	v2Leave
)

// record is what a report says of one group.
type record struct {
	change  change
	group   netip.Addr
	sources []netip.Addr
}

// message is an IGMP or MLD message. The zero value is a damaged one, or none.
type message struct {
	query bool
	// unknown marks an IGMP message of a type that is about no membership.
	unknown bool
	records []record
}

// parse reads an untagged frame. It decodes the bodies itself, since both protocols then share one reader.
func parse(data []byte) message {
	packet := gopacket.NewPacket(data, layers.LayerTypeEthernet, gopacket.DecodeOptions{NoCopy: true, Lazy: true})
	switch ip := packet.NetworkLayer().(type) {
	case *layers.IPv4:
		if whole := ip.FragOffset == 0 && ip.Flags&layers.IPv4MoreFragments == 0; whole && ip.Protocol == layers.IPProtocolIGMP && checksum(ip.Contents) == 0 {
			return parseIGMP(ip.Payload)
		}
	case *layers.IPv6:
		// RFC 3810 5.2.13 and 6.2: only a neighbor's report counts.
		source, _ := netip.AddrFromSlice(ip.SrcIP)
		if icmp := packet.Layer(layers.LayerTypeICMPv6); icmp != nil && ip.HopLimit == 1 && (source.IsLinkLocalUnicast() || source.IsUnspecified()) {
			if body := slices.Concat(icmp.LayerContents(), icmp.LayerPayload()); checksum(pseudoHeader(ip.SrcIP, ip.DstIP, body), body) == 0 {
				return parseMLD(body)
			}
		}
	}
	return message{}
}

const headerBytes = 8

func parseIGMP(body []byte) message {
	const size = 4
	if len(body) < headerBytes || checksum(body) != 0 {
		return message{}
	}
	switch group := body[headerBytes-size : headerBytes]; body[0] {
	case igmpQuery:
		return message{query: true}
	case igmpV1Report:
		return older(v1Report, group)
	case igmpV2Report:
		return older(v2Report, group)
	case igmpLeave:
		return older(v2Leave, group)
	case igmpV3Report:
		return parseRecords(body, size)
	}
	return message{unknown: true}
}

func parseMLD(body []byte) message {
	const size = 16
	switch {
	case len(body) >= headerBytes && body[0] == pipeline.MLDv2Report:
		return parseRecords(body, size)
	case len(body) < headerBytes+size:
	case body[0] == pipeline.MLDReport:
		return older(v2Report, body[headerBytes:][:size])
	case body[0] == mldDone:
		return older(v2Leave, body[headerBytes:][:size])
	}
	return message{}
}

func address(b []byte) netip.Addr {
	ip, _ := netip.AddrFromSlice(b) // callers give 4 or 16 bytes
	return ip
}

func older(c change, group []byte) message {
	if !snooped(address(group)) {
		return message{}
	}
	return message{records: []record{{change: c, group: address(group)}}}
}

// parseRecords reads a report whose addresses have a size. It leaves out records of unknown types, and of groups that flood.
func parseRecords(body []byte, size int) (m message) {
	const fixed, word = 4, 4
	rest := body[headerBytes:]
	for range binary.BigEndian.Uint16(body[headerBytes-2:]) {
		if len(rest) < fixed {
			return message{}
		}
		end := fixed + size*(1+int(binary.BigEndian.Uint16(rest[2:])))
		next := end + word*int(rest[1])
		if len(rest) < next {
			return message{}
		}
		r := record{change: change(rest[0]), group: address(rest[fixed:][:size])}
		for source := range slices.Chunk(rest[fixed+size:end], size) {
			if ip := address(source); location.IsHostIP(ip) && !ip.Is4In6() {
				r.sources = append(r.sources, ip)
			}
		}
		if rest = rest[next:]; r.change >= isInclude && r.change <= blockSources && snooped(r.group) {
			m.records = append(m.records, r)
		}
	}
	return m
}

// snooped reports whether a group's frames go by membership. Those of link-local scope or less flood.
func snooped(group netip.Addr) bool {
	const linkScope = 2
	if group.Is4() {
		return group.IsMulticast() && !group.IsLinkLocalMulticast()
	}
	b := group.As16()
	return b[0] == 0xff && b[1]&0xf > linkScope
}

// checksum is the Internet checksum of parts, each but the last of an even length.
func checksum(parts ...[]byte) uint16 {
	var sum uint32
	for _, part := range parts {
		sum = gopacket.ComputeChecksum(part, sum)
	}
	return gopacket.FoldChecksum(sum)
}

func pseudoHeader(from, to, body []byte) []byte {
	return slices.Concat(from, to, binary.BigEndian.AppendUint32(nil, uint32(len(body))), []byte{0, 0, 0, pipeline.ProtoICMPv6})
}

// The sources of Locus's queries. Neither wins an election, so a router VM goes on querying too (RFC 4541 2.1.1).
var (
	querier4 = netip.IPv4Unspecified()
	querier6 = netip.MustParseAddr("fe80::ffff:ffff:ffff:0")

	allHosts4 = netip.MustParseAddr("224.0.0.1")
)

// generalQueries returns one in each IP version.
func generalQueries(within time.Duration) [][]byte {
	return [][]byte{query(netip.IPv4Unspecified(), nil, within), query(netip.IPv6Unspecified(), nil, within)}
}

// query returns an IGMPv3 or MLDv2 query, which hosts of older versions answer too. Within is at most 12 s.
func query(group netip.Addr, sources []netip.Addr, within time.Duration) []byte {
	const suppressRouters, tenth, routerAlert4, routerAlert6, internetworkControl = 1 << 3, 100 * time.Millisecond, 148, 5, 0xc0
	tail, to := []byte{robustness, byte(queryInterval / time.Second), 0, byte(len(sources))}, group
	if !group.IsUnspecified() {
		// Only one port is asked, so its silence must not lower a router's timer.
		tail[0] |= suppressRouters
	} else if to = allHosts4; group.Is6() {
		to = netip.IPv6LinkLocalAllNodes()
	}
	for _, source := range sources {
		tail = append(tail, source.AsSlice()...)
	}
	mac := frame.GroupMAC(to)
	ethernet := &layers.Ethernet{SrcMAC: location.ServerMAC[:], DstMAC: mac[:], EthernetType: layers.EthernetTypeIPv4}
	if group.Is4() {
		body := slices.Concat([]byte{igmpQuery, byte(within / tenth), 0, 0}, group.AsSlice(), tail)
		binary.BigEndian.PutUint16(body[2:], checksum(body))
		return frame.Serialize(ethernet, &layers.IPv4{
			Version: 4, TOS: internetworkControl, TTL: 1, Protocol: layers.IPProtocolIGMP, SrcIP: querier4.AsSlice(), DstIP: to.AsSlice(),
			Options: []layers.IPv4Option{{OptionType: routerAlert4, OptionLength: 4, OptionData: []byte{0, 0}}},
		}, gopacket.Payload(body))
	}
	ethernet.EthernetType = layers.EthernetTypeIPv6
	body := slices.Concat(binary.BigEndian.AppendUint16([]byte{mldQuery, 0, 0, 0}, uint16(within.Milliseconds())), []byte{0, 0}, group.AsSlice(), tail)
	binary.BigEndian.PutUint16(body[2:], checksum(pseudoHeader(querier6.AsSlice(), to.AsSlice(), body), body))
	const padding = 1
	hopByHop := []byte{pipeline.ProtoICMPv6, 0, routerAlert6, 2, 0, 0, padding, 0}
	return frame.Serialize(ethernet, &layers.IPv6{
		Version: 6, HopLimit: 1, NextHeader: layers.IPProtocolIPv6HopByHop, SrcIP: querier6.AsSlice(), DstIP: to.AsSlice(),
	}, gopacket.Payload(slices.Concat(hopByHop, body)))
}
