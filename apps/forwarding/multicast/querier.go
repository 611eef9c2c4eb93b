package multicast

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
)

// promptly is the response time of a query that a stream may be waiting for.
const promptly = time.Second

// place is a network's VMs on one first hop: those of one port, or with no port all.
type place struct {
	network        uint32
	firstHop, port string
}

// querier knows which general queries are due. It counts in seconds.
type querier struct {
	now int
	// turns spreads the networks over the query interval.
	turns [queryInterval / time.Second]map[uint32]bool
	// again has the places that were asked out of turn, by the second at which they are asked once more.
	again map[int][]place
}

func (q *querier) enroll(network uint32, on bool) {
	turn := &q.turns[int(network)%len(q.turns)]
	if !on {
		delete(*turn, network)
		return
	}
	if *turn == nil {
		*turn = map[uint32]bool{}
	}
	(*turn)[network] = true
}

// askSoon queries some places once their switches have this update's flows, and again in case that was lost.
func (a *app) askSoon(u *engine.Update, places []place) {
	const repeatAfter = 3
	if places = slices.DeleteFunc(places, func(p place) bool { return p.firstHop == "" }); len(places) == 0 {
		return
	}
	slices.SortFunc(places, func(a, b place) int {
		return cmp.Or(cmp.Compare(a.network, b.network), cmp.Compare(a.firstHop, b.firstHop), cmp.Compare(a.port, b.port))
	})
	places = slices.Compact(places)
	if a.querier.again == nil {
		a.querier.again = map[int][]place{}
	}
	due := a.querier.now + repeatAfter
	a.querier.again[due] = append(a.querier.again[due], places...)
	u.After(func(s engine.State) { ask(s, places, promptly) })
}

// tick sends this second's queries.
func (a *app) tick(e *engine.Engine) {
	var idle bool
	if e.Read(func(engine.State) { idle = len(a.networks)+len(a.querier.again) == 0 }); idle {
		return
	}
	var again []place
	var turn []uint32
	_, _ = e.Update(func(*engine.Update) error {
		q := &a.querier
		q.now++
		again, turn = q.again[q.now], slices.Sorted(maps.Keys(q.turns[q.now%len(q.turns)]))
		delete(q.again, q.now)
		return nil
	})
	e.Read(func(s engine.State) { ask(s, again, promptly) })
	for _, id := range turn {
		e.Read(func(s engine.State) {
			var places []place
			if declared := s.NetworkByID(id); declared != nil {
				for name := range s.FirstHops(declared.Name) {
					places = append(places, place{network: id, firstHop: name})
				}
			}
			ask(s, places, responseInterval)
		})
	}
}

// ask sends general queries.
func ask(s engine.State, places []place, within time.Duration) {
	queries := generalQueries(within)
	for _, p := range places {
		declared, site := s.NetworkByID(p.network), s.Site(p.firstHop)
		if !snoops(declared) || site == nil || !site.Bridge.Connected() {
			continue
		}
		var outlets []engine.Outlet
		if p.port == "" {
			outlets = site.Outlets(declared.Name, nil)
		}
		for _, seat := range s.SeatsAt(p.firstHop, p.port) {
			if vm := seat.VM; vm.Network == declared.Name && !seat.Arriving && s.PortOf(&vm.Attachment) != nil {
				outlets = append(outlets, s.OutletOf(vm))
			}
		}
		for _, query := range queries {
			site.Send(query, slices.Compact(outlets)...)
		}
	}
}

// send gives frames to one VM.
func send(s engine.State, vm *location.VM, frames [][]byte) {
	if site := s.Site(vm.Switch); site != nil && s.PortOf(&vm.Attachment) != nil {
		for _, data := range frames {
			site.Send(data, s.OutletOf(vm))
		}
	}
}

// relay floods what flows cannot tell from a report, and so gave to routers only: a router's
// query about one group, and IGMP of an unknown type (RFC 4541 2.1.1).
func relay(s engine.State, punt *engine.Punt, m message) {
	hosts := func(site *engine.Site) {
		site.Send(punt.Frame, site.Outlets(punt.Network.Name, func(vm *location.VM) bool { return !vm.Router && !vm.SamePlace(punt.At) })...)
	}
	switch vm := punt.Sender; {
	case punt.Network.Broadcast != location.Flood:
	case vm != nil && (m.unknown || vm.Router || vm.Open):
		s.Sites(punt.Network.Name, hosts)
	case punt.At.Port == location.TunnelPort:
		// An unmanaged VTEP has sent it to each first hop.
		if from, site := s.VMByMAC(punt.Network.Name, punt.Source), s.Site(punt.At.Switch); from != nil && from.Unmanaged() && site != nil {
			hosts(site)
		}
	}
}
