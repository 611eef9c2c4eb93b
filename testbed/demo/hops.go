package demo

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"net/netip"
	"strings"

	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// hop is one direction of a cable, heard at its far end.
type hop struct {
	from, to string
	tap      *lab.Tap
	frame    lab.Frame
}

// tapEverything listens on every cable of the lab, both ways.
func (s *stage) tapEverything() ([]hop, error) {
	var hops []hop
	var ends []lab.Interface
	cable := func(a string, atA lab.Interface, b string, atB lab.Interface) {
		hops, ends = append(hops, hop{from: a, to: b}, hop{from: b, to: a}), append(ends, atB, atA)
	}
	for _, k := range s.Links() {
		cable(k.A.Switch.Name, k.A.Interface, k.B.Switch.Name, k.B.Interface)
	}
	for _, h := range s.Hosts() {
		cable(h.Name, h.Interface(), h.Port.Switch.Name, h.Port.Interface)
	}
	for i, end := range ends {
		var err error
		if hops[i].tap, err = end.Tap(); err != nil {
			return nil, err
		}
	}
	return hops, nil
}

// showHops sends one datagram, and prints it as captured on each cable that it
// crosses. It fails if the datagram reaches any host but to.
func (s *stage) showHops(ctx context.Context, from, to *lab.Host, ip netip.Addr) error {
	const port = 9
	hops, err := s.tapEverything()
	if err != nil {
		return err
	}
	// With no listener, an ICMP error would carry the payload back.
	listener, err := to.ListenUDP(netip.AddrPortFrom(ip, port))
	if err != nil {
		return err
	}
	defer listener.Close()
	conn, err := from.Dial(ctx, "udp", listener.LocalAddr().String())
	if err != nil {
		return err
	}
	defer conn.Close()
	payload := []byte("from " + from.Name)
	if _, err := conn.Write(payload); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, lab.Patience)
	defer cancel()
	context.AfterFunc(ctx, func() { listener.Close() })
	if _, err := listener.Read(make([]byte, len(payload))); err != nil {
		return fmt.Errorf("the datagram did not reach %s: %w", to.Name, err)
	}

	next := map[string]hop{}
	for _, h := range hops {
		for _, h.frame = range h.tap.Received() {
			if !bytes.Contains(h.frame.Data, payload) {
				continue
			}
			if s.Host(h.to) != nil && h.to != to.Name {
				return fmt.Errorf("the datagram for %s reached %s", to.Name, h.to)
			}
			next[h.from] = h
		}
		h.tap.Close()
	}
	for at := from.Name; at != to.Name; {
		h, ok := next[at]
		if !ok {
			return fmt.Errorf("the datagram was not seen leaving %s", at)
		}
		s.say("   %9s > %-9s %s", h.from, h.to, describe(h.frame))
		delete(next, at)
		at = h.to
	}
	return nil
}

// describe lists a frame's headers, outermost first.
func describe(f lab.Frame) string {
	const (
		ethernetHeader = 14
		typePBB        = 0x88e7
		typeNSH        = 0x894f
		nshHeader      = 24
	)
	parts := []string{fmt.Sprintf("%s > %s", f.Src(), f.Dst())}
	// The MPLS and 802.1ah headers are one word, and then the VM's whole frame.
	word, inner := binary.BigEndian.Uint32(f.Data[ethernetHeader:]), lab.Frame{Data: f.Data[ethernetHeader+4:]}
	switch f.Type() {
	case layers.EthernetTypeMPLSUnicast:
		parts = append(parts, fmt.Sprintf("MPLS label %d", word>>12), describe(inner))
	case typeNSH:
		path := binary.BigEndian.Uint32(f.Data[ethernetHeader+4:]) >> 8
		parts = append(parts, fmt.Sprint("NSH path ", path), describe(lab.Frame{Data: f.Data[ethernetHeader+nshHeader:]}))
	case typePBB:
		parts = append(parts, fmt.Sprintf("802.1ah I-SID %#06x", word&0xffffff), describe(inner))
	default:
		packet := f.Decode()
		if tag, ok := packet.Layer(layers.LayerTypeDot1Q).(*layers.Dot1Q); ok {
			parts = append(parts, fmt.Sprint("VLAN ", tag.VLANIdentifier))
		}
		if ip := packet.NetworkLayer(); ip != nil {
			parts = append(parts, fmt.Sprintf("%s > %s", ip.NetworkFlow().Src(), ip.NetworkFlow().Dst()))
		}
	}
	return strings.Join(parts, " | ")
}
