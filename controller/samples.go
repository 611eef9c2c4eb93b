package controller

import (
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/locus-sdn/locus/controller/internal/shell"
	"github.com/locus-sdn/locus/ofproto"
)

const (
	typeIPv4 = 0x0800
	typeARP  = 0x0806
	// bpduLength stands in the place of a BPDU's ethertype, and bpduLLC follows it.
	bpduLength = 38
	bpduLLC    = "\x42\x42\x03"
	arpRequest = "\x00\x01\x08\x00\x06\x04\x00\x01"
	protoTCP   = 6
	protoUDP   = 17
	bfdPort    = 3784

	bpduDestination = 0x0180c2000000
	// nobody is a locally administered address that no port has.
	nobody = 0x0e4c4f000000
	// mostLLDPSamples bounds the ports with no link that one inspection tries.
	mostLLDPSamples = 256
)

func sampleFrame(to, from ofproto.MAC, ethType uint16, payload []byte) []byte {
	frame := append(binary.BigEndian.AppendUint16(slices.Concat(to[:], from[:]), ethType), payload...)
	return append(frame, make([]byte, max(0, shortestFrame-len(frame)))...)
}

// samplePacket is an empty IPv4 segment or datagram. Its TTL of 1 makes BFD ignore it.
func samplePacket(protocol byte, to netip.AddrPort) []byte {
	const versionAndHeader, length, ttl = 0x45, 40, 1
	packet := []byte{versionAndHeader, 0, 0, length, 0, 0, 0, 0, ttl, protocol, 0, 0, 0, 0, 0, 0}
	packet = append(append(packet, to.Addr().AsSlice()...), 0, 0)
	return binary.BigEndian.AppendUint16(packet, to.Port())
}

// experiment is one round of samples. It returns nil if the switch gave no answer.
func (s *session) experiment(ctx context.Context) *findings {
	var samples []*sample
	add := func(port uint32, to, from uint64, ethType uint16, payload []byte) *sample {
		frame := sampleFrame(ofproto.MACFrom(to), ofproto.MACFrom(from), ethType, payload)
		samples = append(samples, &sample{port: port, frame: frame, throughTables: port == ofproto.PortController})
		return samples[len(samples)-1]
	}
	// A plain frame follows each that may be taken. It shows that the port lets frames in at all.
	plain := func(port uint32) *sample { return add(port, nobody, nobody, plainProbeType, nil) }

	// In-band control has hidden flows for ARP from the bridge's own MAC, whoever it is kept
	// for, and for TCP to the controller. They forward with NORMAL, which drops a frame to the
	// probes' address and sets no register. The Program's flows for that address do set one.
	inBand := []*sample{add(ofproto.PortController, ProbeDestination, s.localMAC.Load(), typeARP, []byte(arpRequest))}
	if to := s.address; to.Addr().Is4() {
		inBand = append(inBand, add(ofproto.PortController, ProbeDestination, nobody, typeIPv4, samplePacket(protoTCP, to)))
	}
	ordinary := add(ofproto.PortController, ProbeDestination, nobody, typeARP, []byte(arpRequest))

	bpdu, notBPDU := add(ofproto.PortLocal, bpduDestination, nobody, bpduLength, []byte(bpduLLC)), plain(ofproto.PortLocal)

	type link struct {
		name        string
		bfd, notBFD *sample
	}
	var links []link
	var lldp []*sample
	var bridge string
	s.controller.View(func(*Topology) {
		bridge = s.sw.Bridge
		for _, p := range s.sw.linked {
			datagram := samplePacket(protoUDP, netip.AddrPortFrom(netip.IPv4Unspecified(), bfdPort))
			links = append(links, link{p.Name, add(p.Number, nobody, nobody, typeIPv4, datagram), plain(p.Number)})
		}
		for _, p := range s.sw.ports {
			if !p.Linked() && p.usable() && len(lldp) < mostLLDPSamples && s.controller.program.MayProbe(s.sw.Name, p.Name) {
				lldp = append(lldp, add(p.Number, nobody, nobody, ProbeEthType, nil))
			}
		}
	})
	last := plain(ofproto.PortController)
	last.throughTables = false
	if s.inspector.try(ctx, s.conn, samples) != nil || !last.returned || !ordinary.returned {
		return nil
	}

	found := &findings{}
	if ordinary.marked && slices.ContainsFunc(inBand, func(sent *sample) bool { return sent.returned && !sent.marked }) {
		found.warnings = append(found.warnings, fmt.Sprintf(
			"bridge %q has in-band control on: its hidden flows let ARP and TCP with the controller's or the manager's address cross between networks; "+
				"run: ovs-vsctl set bridge %s other_config:disable-in-band=true", bridge, shell.Word(bridge)))
	}
	if notBPDU.returned && !bpdu.returned {
		found.warnings = append(found.warnings, fmt.Sprintf(
			"bridge %q runs a spanning tree, which blocks links that Locus needs, and obeys any VM's BPDUs; "+
				"run: ovs-vsctl set bridge %s stp_enable=false rstp_enable=false", bridge, shell.Word(bridge)))
	}
	var names, fixes []string
	for _, k := range links {
		if k.notBFD.returned && !k.bfd.returned {
			names = append(names, k.name)
			fixes = append(fixes, "set interface "+shell.Word(k.name)+" bfd:bfd_remote_dst_mac=00:23:20:00:00:01")
		}
	}
	if len(names) > 0 {
		found.warnings = append(found.warnings, fmt.Sprintf(
			"BFD on %s has no bfd_remote_dst_mac, so it takes a VM's packets to UDP %d for its own, and they can bring the link down; run: ovs-vsctl %s",
			strings.Join(names, " and "), bfdPort, strings.Join(fixes, " -- ")))
	}
	for _, sent := range lldp {
		if !sent.returned {
			found.takesLLDP = append(found.takesLLDP, sent.port)
		}
	}
	slices.Sort(found.takesLLDP)
	return found
}

// addressOf returns the address that a switch called, or the zero value if that is not TCP.
func addressOf(socket net.Conn) netip.AddrPort {
	tcp, _ := socket.LocalAddr().(*net.TCPAddr)
	return netip.AddrPortFrom(tcp.AddrPort().Addr().Unmap(), tcp.AddrPort().Port())
}
