package gateway

import (
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// A session's packet travels as a frame of one of the gateway's networks, so it takes the way that
// traffic does. Its source is the ServerMAC, which no VM can use. BFD reads neither the IP addresses
// nor the source port, so they hold the MAC to return the packet to, and the session's port.
const (
	bfdPort, echoRequestPort, echoReplyPort = 3784, 3785, 3786
	bfdMAC                                  = 0x002320000001
)

var (
	returnHigh, returnLow = ofproto.IPv4Src.All(), ofproto.UDPSrc.All()
	macHigh, macLow       = ofproto.EthDst.Range(PortBits, IPv4Bits), ofproto.EthDst.Range(0, PortBits)
	sessionID             = ofproto.IPv4Dst
)

func fromPort(port uint32) ofproto.Cond { return ofproto.InPort.Is(uint64(port)) }

func isEcho(port uint64) ofproto.Match {
	return And(IsUDP(IsIPv4, port), ofproto.EthSrc.IsMAC(location.ServerMAC))
}

// isBFD matches what a session's BFD port sends.
func isBFD(flowsPort uint32) ofproto.Match { return And(IsUDP(IsIPv4, bfdPort), fromPort(flowsPort)) }

// anchorOf returns the entry by whose MAC the members reach a first hop in a network, or nil.
// The first hop takes such frames out before they would reach that VM.
func anchorOf(s engine.State, firstHop, network string) *location.VM {
	if seat := s.SeatOf(firstHop, network); seat != nil {
		return seat
	}
	return firstUp(s, firstHop, network, func(*location.VM) bool { return true })
}

// firstUp returns the VM with the lowest id among those of a first hop that keep accepts and others can reach, or nil.
func firstUp(s engine.State, firstHop, network string, keep func(*location.VM) bool) (first *location.VM) {
	for _, seat := range s.SeatsIn(firstHop, network) {
		if vm := seat.VM; !seat.Arriving && (first == nil || vm.ID < first.ID) && keep(vm) && s.Up(vm) && !vm.Location.IsZero() {
			first = vm
		}
	}
	return first
}

// sessionFlows carries a first hop's BFD packets, and returns those of others.
func sessionFlows(site *engine.Site, ways map[way][]string, out *controller.Output) {
	var watched bool
	for w, networks := range ways {
		watched = watched || len(w.gateway.Members) > 1
		for _, network := range networks {
			if home := anchorOf(site.State, site.Self.Name, network); home != nil {
				for _, session := range w.sessions(site.Self.Name) {
					carry(site, w, session, home, networks, out)
				}
				break
			}
		}
	}
	if !watched {
		return
	}
	turn := []ofproto.Action{
		returnHigh.CopyTo(macHigh), returnLow.CopyTo(macLow), ofproto.UDPDst.Set(echoReplyPort), FromFabric.Clear(), AnyPort,
	}
	out.Add(
		Forward.Flow(controller.Top+2, And(isEcho(echoRequestPort), Local.On()), Do(turn, Lookup.Call())...),
		Forward.Flow(controller.Top+2, And(isEcho(echoReplyPort), Local.On())),
	)
	if g := site.GatewayOn(site.Self.Name); g != nil {
		out.Add(
			Forward.Flow(controller.Top+2, And(isEcho(echoRequestPort), here.On()), Do(turn, whileOutside(site, g, out)...)...),
			Forward.Flow(controller.Top+2, And(isEcho(echoReplyPort), here.On())),
		)
	}
}

// whileOutside sends a member's echo unless all its outside ports are down. The others then take it for dead.
func whileOutside(site *engine.Site, g *location.Gateway, out *controller.Output) []ofproto.Action {
	send, links := []ofproto.Action{Lookup.Call()}, outsideSegments(g)
	if len(links) == 0 {
		return send
	}
	var buckets []ofproto.Bucket
	for _, port := range portsOf(site, links) {
		buckets = append(buckets, ofproto.Bucket{WatchPort: port, Actions: send})
	}
	if len(buckets) == 0 {
		return nil
	}
	return []ofproto.Action{out.Group(ofproto.GroupFastFailover, buckets...)}
}

// portsOf returns the numbers of those of some outside links' ports that a member has.
func portsOf(site *engine.Site, links []location.Segment) (ports []uint32) {
	for _, link := range links {
		if port := site.PortOf(&location.Attachment{Switch: site.Self.Name, Port: link.Port}); port != nil && !slices.Contains(ports, port.Number) {
			ports = append(ports, port.Number)
		}
	}
	return ports
}

// carry takes one session's packets there and back.
func carry(site *engine.Site, w way, s session, home *location.VM, networks []string, out *controller.Output) {
	_, port := s.ports(site.State)
	if port == 0 {
		return
	}
	ask := func(to *location.VM) []ofproto.Action {
		back := home.MAC.Uint64() // a member's seats all have one MAC
		return []ofproto.Action{
			Enter(site.Network(to.Network)), ofproto.EthSrc.SetMAC(location.ServerMAC), ofproto.EthDst.SetMAC(to.MAC),
			ofproto.IPv4Src.Set(back >> PortBits), ofproto.UDPSrc.Set(back & (1<<PortBits - 1)), sessionID.Set(uint64(port)),
			ofproto.UDPDst.Set(echoRequestPort), Lookup.Call(),
		}
	}
	giveBack := []ofproto.Action{AnyPort, ofproto.Output{Port: port}}
	actions := ask(site.SeatOf(s.to, home.Network))
	if s.to == s.on {
		actions = []ofproto.Action{ofproto.Clone{Actions: tick(fastTick(s.overlay))}}
		others := echoers(site, w.gateway, networks)
		for _, other := range others {
			actions = append(actions, OnCopy(ask(other)...))
		}
		if len(others) == 0 {
			actions = append(actions, giveBack...)
		}
	}
	at := Local
	if home.IsGateway() {
		at = here
	}
	out.Add(
		Classify.Flow(controller.Top+2, isBFD(port), actions...),
		Forward.Flow(controller.Top+3, And(isEcho(echoReplyPort), at.On(), sessionID.Is(uint64(port))),
			Do([]ofproto.Action{ofproto.EthDst.Set(bfdMAC), ofproto.UDPDst.Set(bfdPort)}, giveBack...)...),
	)
}

// echoers returns those whose echo shows a member that it is not cut off: up to two first hops
// that are no members, and the next member. With no such first hop, nothing could tell it.
func echoers(site *engine.Site, g *location.Gateway, networks []string) (anchors []*location.VM) {
	for _, network := range networks {
		for _, name := range slices.Sorted(site.FirstHops(network)) {
			if len(anchors) == maxWitnesses {
				break
			}
			if g.Member(name) != nil || slices.ContainsFunc(anchors, func(vm *location.VM) bool { return vm.Switch == name }) {
				continue
			}
			if anchor := anchorOf(site.State, name, network); anchor != nil {
				anchors = append(anchors, anchor)
			}
		}
		if len(anchors) == maxWitnesses {
			break
		}
	}
	if len(anchors) == 0 {
		return nil
	}
	self := slices.IndexFunc(g.Members, func(m location.Member) bool { return m.Switch == site.Self.Name })
	return append(anchors, site.SeatOf(g.Members[(self+1)%len(g.Members)].Switch, networks[0]))
}
