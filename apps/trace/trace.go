// Package trace follows a frame from a VM through the flows that the switches
// really hold, hop by hop. It sends nothing: it dumps each switch on the way,
// and runs the frame through the dump.
//
// It may import the packages of apps/internal and what they import, and the API's types.
package trace

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/ofproto"
)

// Query says which frame to follow. From and To are each a VM's name, IP, MAC or port.
type Query struct {
	From, To string
	// ARP follows the address resolution. TCP, if not 0, follows a SYN to that port. Else it is an echo request.
	ARP bool
	TCP uint16
	// IPv6 prefers IPv6 where both ends have both versions.
	IPv6 bool
	// Size is that of the IP packet, which may not be fragmented. 0 is the least.
	Size int
}

// Run traces a frame. Like a real host, the sender first resolves its next hop.
// A query that names nothing gives a *location.Error.
func Run(ctx context.Context, e *engine.Engine, q Query) (api.Trace, error) {
	var ends ends
	var err error
	e.Read(func(s engine.State) { ends, err = findEnds(s, q) })
	if err == nil {
		err = checkSize(q, ends.to)
	}
	if err != nil {
		return api.Trace{}, err
	}
	t := &tracer{ctx: ctx, engine: e, ends: ends, switches: map[string]*dump{}}
	result := t.run(q)
	result.From, result.To = ends.sender.Name, ends.to.String()
	result.Notes = append([]string{}, slices.Concat(t.notes, t.tampering(result))...)
	return result, ctx.Err()
}

func (t *tracer) run(q Query) api.Trace {
	if t.to.IsMulticast() {
		return t.toGroup(q)
	}
	question := frame.Question(t.sender.MAC, t.from, t.nextHop)
	resolution := t.follow(question.Bytes())
	resolution.Kind = "ARP request"
	if t.to.Is6() {
		resolution.Kind = "neighbor solicitation"
	}
	mac, answered := t.answer(&resolution)
	if q.ARP || !answered {
		return resolution.Trace
	}

	kind := "echo request"
	if q.TCP != 0 {
		kind = fmt.Sprint("TCP SYN to port ", q.TCP)
	}
	if q.Size != 0 {
		kind += fmt.Sprintf(" of %d bytes", q.Size)
	}
	journey := t.follow(t.packet(q, mac, q.Size))
	if journey.tooLarge == "" {
		t.tryFullSize(q, mac)
	}
	journey.Kind = kind
	if slices.ContainsFunc(journey.arrivals, t.isEchoed) {
		journey.conclude("answered by the gateway")
	} else if i := slices.IndexFunc(journey.arrivals, func(a arrival) bool { return t.receiver == nil || a.vm != nil && a.vm.Name == t.receiver.Name }); i >= 0 {
		journey.conclude("delivered to " + journey.arrivals[i].place)
	} else if journey.Verdict == "" {
		journey.Verdict = "delivered to " + journey.arrivals[0].place + ", which is not the destination"
	}
	return journey.Trace
}

// isEchoed reports whether an arrival is the destination's reply. Only a gateway makes one in flows.
func (t *tracer) isEchoed(a arrival) bool {
	source, _ := frame.Addresses(a.frame)
	return source == t.to && t.to != t.from
}

// answer concludes the journey of a request, and returns the MAC that the sender learns from it.
func (t *tracer) answer(j *journey) (mac ofproto.MAC, answered bool) {
	for _, a := range j.arrivals {
		switch m := frame.Parse(a.frame); {
		case m.Kind == frame.Reply && a.vm != nil && a.vm.Name == t.sender.Name:
			j.conclude(fmt.Sprintf("answered by switch %s: %s is at %s", a.last, t.nextHop, m.SenderMAC))
			return m.SenderMAC, true
		case m.Kind == frame.Request && a.vm != nil && slices.ContainsFunc(slices.Collect(a.vm.Bindings()), func(b location.Binding) bool { return b.IP == t.nextHop }):
			j.conclude("passed to " + a.place + ", which answers itself")
			return a.vm.MACFor(t.nextHop), true
		}
	}
	if given := cmp.Or(j.answer, t.onDemand); j.punted && given != nil {
		j.Delivered, j.Verdict = true, fmt.Sprintf("answered by the controller: %s is at %s", t.nextHop, *given)
		return *given, true
	}
	if j.Verdict == "" {
		j.Verdict = "no answer"
	}
	return mac, false
}

// ends is who talks to whom.
type ends struct {
	sender, receiver *location.VM // receiver is nil for an address outside the directory
	from, to         netip.Addr
	// nextHop is the address that the sender resolves.
	nextHop netip.Addr
	// onDemand is the controller's answer for nextHop, if the first hop is not meant to hold it.
	onDemand *ofproto.MAC
	notes    []string
	// listeners are those of to, if that is a multicast group.
	listeners []*location.VM
}

func findEnds(s engine.State, q Query) (e ends, err error) {
	if e.sender, err = findVM(s, "from", q.From, ""); err != nil {
		return e, err
	}
	if e.to, err = netip.ParseAddr(q.To); err == nil && s.VM(q.To) == nil {
		e.to = e.to.Unmap().WithZone("")
		e.receiver = s.Resolve(e.sender, e.to)
	} else if e.receiver, err = findVM(s, "to", q.To, e.sender.Network); err != nil {
		return e, err
	} else if e.to = commonIP(e.sender, e.receiver, q.IPv6); !e.to.IsValid() {
		return e, location.Refuse(location.Invalid, "to", "VMs %q and %q have no IP version in common", e.sender.Name, e.receiver.Name)
	}
	if e.from, _ = netip.ParseAddr(q.From); !e.from.IsValid() || e.from.Is4() != e.to.Is4() {
		e.from = ipLike(e.sender, e.to.Is6())
	}
	if !e.from.IsValid() {
		return e, location.Refuse(location.Invalid, "from", "VM %q has no address from which to reach %s", e.sender.Name, e.to)
	}
	if e.nextHop = e.to; !e.to.IsMulticast() {
		e.nextHop = nextHop(s, e.sender, e.from, e.to)
	} else if e.listeners = listeners(s, e.sender, e.from, e.to); q.ARP {
		return e, location.Refuse(location.Invalid, "arp", "%s is a multicast group, which no host resolves", e.to)
	}
	if e.receiver == nil && e.nextHop != e.to {
		e.receiver = routedOwner(s, e.sender, e.to)
	}
	if owner := s.Resolve(e.sender, e.nextHop); owner != nil && owner != e.sender && s.Up(owner) {
		if site := s.Site(e.sender.Switch); site != nil {
			e.onDemand = new(site.AnswerFor(owner, e.nextHop))
		}
	}

	if r := e.receiver; r != nil && r.Network != e.sender.Network && e.nextHop == e.to {
		e.notes = append(e.notes, fmt.Sprintf("%s is in network %s, and %s in network %s", e.sender.Name, e.sender.Network, r.Name, r.Network))
	}
	for _, vm := range []*location.VM{e.sender, e.receiver} {
		if vm != nil && !s.Up(vm) {
			e.notes = append(e.notes, fmt.Sprintf("%s is %s: %s", vm.Name, s.VMState(vm), s.WhyNotUp(vm)))
		}
	}
	e.notes = append(e.notes, notesOfApps(s, e.sender, e.receiver)...)
	return e, nil
}

func ipLike(vm *location.VM, ipv6 bool) netip.Addr {
	if i := slices.IndexFunc(vm.IPs, func(ip netip.Addr) bool { return ip.Is6() == ipv6 }); i >= 0 {
		return vm.IPs[i]
	}
	return netip.Addr{}
}

// commonIP returns an IP of the receiver in a version that the sender has too.
func commonIP(sender, receiver *location.VM, preferIPv6 bool) netip.Addr {
	for _, ipv6 := range []bool{preferIPv6, !preferIPv6} {
		if ip := ipLike(receiver, ipv6); ip.IsValid() && ipLike(sender, ipv6).IsValid() {
			return ip
		}
	}
	return netip.Addr{}
}
