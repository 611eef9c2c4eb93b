package vxlan

import (
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
)

const (
	ethernetBytes = 14
	hopLimit      = 64
	// An ICMP error quotes as much of the packet as keeps it within 576 bytes, and an ICMPv6 one within 1280.
	quoteBytesV4 = 548
	quoteBytesV6 = 1232
	fragmentUnit = 8
)

// oversized does with a packet that the underlay cannot carry what a router
// would: it tells the sender the MTU, or splits an IPv4 packet that allows it.
func oversized(e *engine.Engine, punt *engine.Punt) bool {
	if punt.Why != pipeline.Oversized {
		return false
	}
	if punt.Network == nil {
		return true
	}
	packet := gopacket.NewPacket(punt.Frame, layers.LayerTypeEthernet, gopacket.DecodeOptions{NoCopy: true, Lazy: true})
	e.Read(func(s engine.State) {
		site, limit := s.Site(punt.At.Switch), s.TunnelLimit(punt.Network)
		if site == nil || limit == 0 {
			return
		}
		own, quote := site.Self.MAC(), punt.Frame[ethernetBytes:]
		back := &layers.Ethernet{SrcMAC: own[:], DstMAC: punt.Source[:]}
		switch ip := packet.NetworkLayer().(type) {
		case *layers.IPv4:
			if ip.Flags&layers.IPv4DontFragment != 0 {
				site.Send(fragmentationNeeded(back, ip, quote, limit), punt.Outlet)
				return
			}
			for _, part := range fragments(punt.Frame[:ethernetBytes], *ip, limit) {
				again := *punt
				again.Frame = part
				s.Replay(&again)
			}
		case *layers.IPv6:
			site.Send(packetTooBig(back, ip, quote, limit), punt.Outlet)
		}
	})
	return true
}

// A switch has no IP address, so its errors come from the packet's destination.

func fragmentationNeeded(back *layers.Ethernet, ip *layers.IPv4, quote []byte, mtu int) []byte {
	back.EthernetType = layers.EthernetTypeIPv4
	return frame.Serialize(back,
		&layers.IPv4{Version: 4, TTL: hopLimit, Protocol: layers.IPProtocolICMPv4, SrcIP: ip.DstIP, DstIP: ip.SrcIP},
		&layers.ICMPv4{TypeCode: layers.CreateICMPv4TypeCode(layers.ICMPv4TypeDestinationUnreachable, layers.ICMPv4CodeFragmentationNeeded), Seq: uint16(mtu)},
		gopacket.Payload(quote[:min(len(quote), quoteBytesV4)]))
}

func packetTooBig(back *layers.Ethernet, ip *layers.IPv6, quote []byte, mtu int) []byte {
	back.EthernetType = layers.EthernetTypeIPv6
	header := &layers.IPv6{Version: 6, HopLimit: hopLimit, NextHeader: layers.IPProtocolICMPv6, SrcIP: ip.DstIP, DstIP: ip.SrcIP}
	icmp := &layers.ICMPv6{TypeCode: layers.CreateICMPv6TypeCode(layers.ICMPv6TypePacketTooBig, 0)}
	_ = icmp.SetNetworkLayerForChecksum(header) // it fails only for a layer that is not IP
	body := append([]byte{0, 0, byte(mtu >> 8), byte(mtu)}, quote[:min(len(quote), quoteBytesV6)]...)
	return frame.Serialize(back, header, icmp, gopacket.Payload(body))
}

// fragments splits a packet, which may be a fragment itself, into frames with at most mtu bytes of IP.
func fragments(ethernet []byte, ip layers.IPv4, mtu int) (frames [][]byte) {
	size := (mtu - len(ip.Contents)) / fragmentUnit * fragmentUnit
	lastFlags, left := ip.Flags, len(ip.Payload)
	for part := range slices.Chunk(ip.Payload, size) {
		ip.Flags = lastFlags
		if left -= len(part); left > 0 {
			ip.Flags |= layers.IPv4MoreFragments
		}
		frames = append(frames, slices.Concat(ethernet, frame.Serialize(&ip, gopacket.Payload(part))))
		ip.FragOffset += uint16(size / fragmentUnit)
	}
	return frames
}
