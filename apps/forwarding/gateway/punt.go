package gateway

import (
	"net/netip"
	"slices"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/ofproto"
)

var faults = map[Reason]frame.Fault{
	ttlExpired: frame.TimeExceeded, exceedsMTU: frame.TooBig, noRoute: frame.NoRoute, closedPort: frame.ClosedPort, unresolved: frame.NoHost,
}

// patience is how long a packet waits for its next hop, before each further try.
var patience = []time.Duration{20 * time.Millisecond, 200 * time.Millisecond, 2 * time.Second}

// undeliverable complains of a packet, or holds one whose next hop may yet be found.
func undeliverable(e *engine.Engine, punt *engine.Punt) bool {
	tries := punt.Match.Get(Replays)
	if punt.Why != unresolved || tries >= uint64(len(patience)) {
		e.Read(func(s engine.State) { complain(s, punt, faults[punt.Why]) })
		return true
	}
	waiting := *punt
	waiting.Frame = slices.Clone(punt.Frame)
	time.AfterFunc(patience[tries], e.Guarded(func() { e.Read(func(s engine.State) { route(s, &waiting, waiting.Frame, tries+1) }) }))
	var question *engine.Punt
	if tries == 0 {
		e.Read(func(s engine.State) { question = questionFor(s, punt) })
	}
	if question != nil {
		e.Dispatch(question)
	}
	return true
}

// route has the member route a packet, in the table of a punted one.
func route(s engine.State, punt *engine.Punt, data []byte, tries uint64) {
	// A frame that cannot be sent is lost, as on any wire.
	_ = s.Topology.Switch(punt.At.Switch).Send(punt.Outlet.Port, data, table.Load(punt.Match.Get(table)), Replays.Load(tries), routes.Call())
}

// questionFor returns the member's request for a packet's next hop, as if a VM had sent it, or nil.
// Other apps then look for the address among hosts to learn and allowed addresses.
func questionFor(s engine.State, punt *engine.Punt) *engine.Punt {
	if punt.Network == nil {
		return nil
	}
	seat, target := s.SeatOf(punt.At.Switch, punt.Network.Name), addressOf(punt.Match)
	subnet, inside := punt.Network.SubnetOf(target)
	if seat == nil || !inside || len(s.Owners(seat.Network, target)) > 0 {
		return nil
	}
	i := slices.IndexFunc(seat.IPs, subnet.Contains)
	if i < 0 {
		return nil
	}
	question := frame.Question(seat.MAC, seat.IPs[i], target)
	return &engine.Punt{
		// A seat has no port to replay a frame from.
		PacketIn: ofproto.PacketIn{Frame: question.Bytes(), Match: When(Replays.Is(1<<Replays.Bits - 1))},
		Message:  question, Why: UnknownAddress, At: seat.Attachment, Network: punt.Network, Sender: seat,
	}
}

func addressOf(match ofproto.Match) netip.Addr {
	var ip [16]byte
	for i := range ip {
		ip[len(ip)-1-i] = byte(match.Get(Address.Field.Range(8*i, 8)))
	}
	return netip.AddrFrom16(ip).Unmap()
}

// complain sends the ICMP error for a packet, or splits one that is too big and allows it.
func complain(s engine.State, punt *engine.Punt, fault frame.Fault) {
	g := s.GatewayOn(punt.At.Switch)
	if g == nil {
		return
	}
	var mtu int
	if fault == frame.TooBig {
		mtu = int(punt.Match.Get(MTU))
		if parts := frame.Fragments(punt.Frame, mtu); parts != nil {
			for _, part := range parts {
				route(s, punt, part, 0)
			}
			return
		}
	}
	sender, from := frame.Addresses(punt.Frame)
	if fault != frame.ClosedPort {
		i := slices.IndexFunc(g.Segments, func(segment location.Segment) bool { return RoutingTableOf(segment.Tenant) == punt.Match.Get(table) })
		if i < 0 {
			return
		}
		from = g.SourceFor(punt.At.Switch, g.Segments[i].Tenant, sender)
	}
	if report := (frame.Report{Fault: fault, MTU: mtu, MAC: g.MAC, IP: from, TTL: ownTTL}).About(punt.Frame); report != nil {
		route(s, punt, report, 0)
	}
}
