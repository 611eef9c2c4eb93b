package trace

import (
	"cmp"
	"fmt"
	"net/netip"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/internal/pathmtu"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/trace/internal/machine"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

const (
	ipv4Bytes, ipv6Bytes = 20, 40
	echoBytes, tcpBytes  = 8, 20
	largestPacket        = 1<<16 - 1
)

// headerBytes returns the size of the traced packet with no data.
func headerBytes(q Query, to netip.Addr) int {
	network, transport := ipv4Bytes, echoBytes
	if to.Is6() {
		network = ipv6Bytes
	}
	if q.TCP != 0 {
		transport = tcpBytes
	}
	return network + transport
}

func checkSize(q Query, to netip.Addr) error {
	switch least := headerBytes(q, to); {
	case q.Size == 0:
	case q.ARP:
		return location.Refuse(location.Invalid, "size", "cannot be given with arp")
	case q.Size < least || q.Size > largestPacket:
		return location.Refuse(location.Invalid, "size", "%d is not between %d, which the packet's headers take, and %d", q.Size, least, largestPacket)
	}
	return nil
}

// packet returns the frame to trace. size is that of its IP packet, or 0 for the least.
func (t *tracer) packet(q Query, nextHop ofproto.MAC, size int) []byte {
	data := make([]byte, max(size-headerBytes(q, t.to), 0))
	if q.TCP != 0 {
		return syn(t.sender.MAC, nextHop, t.from, t.to, q.TCP, data)
	}
	return echoRequest(t.sender.MAC, nextHop, t.from, t.to, data)
}

// tryFullSize follows the largest packet that the sender's port takes, and notes if its size stops it.
func (t *tracer) tryFullSize(q Query, nextHop ofproto.MAC) {
	var size int
	t.engine.Read(func(s engine.State) { size = cmp.Or(pathmtu.Port(s, t.sender.Attachment), pathmtu.Ethernet) })
	if size <= q.Size {
		return
	}
	if j := t.follow(t.packet(q, nextHop, size)); j.tooLarge != "" {
		t.notes = append(t.notes, fmt.Sprintf("a full-size packet of %d bytes would not arrive whole: %s", size, j.tooLarge))
	}
}

// stopForSize notes the first place where the packet was too large, and returns why.
func (j *journey) stopForSize(name, why string) string {
	j.tooLarge = cmp.Or(j.tooLarge, fmt.Sprintf("at switch %s %s", name, why))
	return why
}

// refused returns what becomes of a packet that a switch has sent to the controller for its size.
func (t *tracer) refused(packet *machine.Packet) string {
	mtu := packet.Read(pipeline.MTU).Lo
	if t.to.Is6() {
		return fmt.Sprintf(`the way ahead takes %d bytes, so the sender is told "packet too big" with that MTU`, mtu)
	}
	return fmt.Sprintf(`the way ahead takes %d bytes, so the sender is told "fragmentation needed" with that MTU, `+
		"or without don't-fragment the controller fragments it", mtu)
}

// overfills says why a frame is too large for the port that it leaves by, or "".
func overfills(s engine.State, name string, port *controller.Port, data []byte) string {
	mtu := port.MTU
	if !port.Linked() && port.Name != location.TunnelPort {
		mtu = pathmtu.Port(s, location.Attachment{Switch: name, Port: port.Name})
	}
	if untagged, _ := withoutTag(data); mtu > 0 && len(untagged)-frame.HeaderBytes > mtu {
		return fmt.Sprintf("port %s has an MTU of %d and drops its %d bytes, and the sender is told nothing", port.Name, mtu, len(untagged)-frame.HeaderBytes)
	}
	return ""
}
