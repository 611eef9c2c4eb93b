package learning

import (
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

const (
	// A search costs a message to each switch, so a port may start far fewer than its meter passes.
	searchesPerSecond = 50
	searchBurst       = 128
	// searchTime is how long a frame waits for its host. ARP and ND give up after as long.
	searchTime = 3 * time.Second
)

// searches are the frames that wait for a silent host.
type searches struct {
	mu      sync.Mutex
	budgets map[controller.LinkEnd]*rate.Limiter
	waiting map[sought]*search
}

type sought struct {
	network string
	ip      netip.Addr
}

type search struct {
	asked time.Time
	punts []*engine.Punt
}

// start reports whether a frame's port may search. If ip needs an entry, the frame then waits for it.
func (s *searches) start(punt *engine.Punt, ip netip.Addr) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	port := endOf(punt.At)
	if s.budgets[port] == nil {
		s.budgets[port] = rate.NewLimiter(searchesPerSecond, searchBurst)
	}
	if !s.budgets[port].Allow() {
		return false
	}
	if key := (sought{punt.Network.Name, ip}); needsEntry(ip) {
		punts := []*engine.Punt{punt}
		if earlier := s.waiting[key]; earlier != nil {
			punts = append(earlier.punts[max(0, len(earlier.punts)+1-maxWaiting):], punt)
		}
		s.waiting[key] = &search{time.Now(), punts}
	}
	return true
}

// found returns the frames that waited for a VM's addresses.
func (s *searches) found(vm *location.VM) (punts []*engine.Punt) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, ip := range vm.OwnIPs() {
		if key := (sought{vm.Network, ip}); s.waiting[key] != nil {
			punts = append(punts, s.waiting[key].punts...)
			delete(s.waiting, key)
		}
	}
	return punts
}

func (s *searches) prune() {
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.budgets, func(_ controller.LinkEnd, budget *rate.Limiter) bool { return budget.Tokens() >= searchBurst })
	maps.DeleteFunc(s.waiting, func(_ sought, waiting *search) bool { return time.Since(waiting.asked) > searchTime })
}

// findAddress passes a question about an address that no one has to the ports
// that may hold the network. It reports whether no other app has more to do.
func (l *learner) findAddress(e *engine.Engine, punt *engine.Punt) (done bool) {
	target := punt.TargetIP
	if punt.Announces() || !location.IsHostIP(target) || needsEntry(target) && !inSubnets(punt.Network, target) {
		return false
	}
	var owners []*location.VM
	e.Read(func(s engine.State) { owners = s.Owners(punt.Network.Name, target) })
	if len(owners) > 0 && owners[0].Port != "" {
		return false
	}
	question := punt.Frame
	if !punt.Destination.IsMulticast() { // to a MAC that the address no longer has
		question = frame.Question(punt.Source, punt.SenderIP, target).Bytes()
	}
	l.search(e, punt, func(s engine.State) {
		switch owners := s.Owners(punt.Network.Name, target); {
		case len(owners) > 0:
			l.reach(e, s, punt, owners[0], target)
		case l.searches.start(punt, target):
			// The members get a question for a link-local address in any network.
			l.spread(s, punt, question, needsEntry(target))
		}
	})
	return needsEntry(target)
}

// findDestination delivers a frame for a host that the asker knows of and the switch does not.
func (l *learner) findDestination(e *engine.Engine, punt *engine.Punt) (done bool) {
	from, to := addresses(decode(punt.Frame))
	destination := func(s engine.State) *location.VM {
		if !isFabricMAC(s, punt.Destination) {
			return s.VMByMAC(punt.Network.Name, punt.Destination)
		}
		return s.Resolve(punt.Sender, to)
	}
	e.Read(func(s engine.State) {
		vm := destination(s)
		// A frame that is back a second time has a switch that is not meant to hold the entry.
		done = vm == nil || vm.Port == "" || l.hosts.fresh(vm.Name) && punt.Match.Get(pipeline.Replays) < 2
	})
	if !done {
		return false
	}
	l.search(e, punt, func(s engine.State) {
		switch vm := destination(s); {
		case vm != nil:
			l.reach(e, s, punt, vm, to)
		case !isFabricMAC(s, punt.Destination):
			if l.searches.start(punt, netip.Addr{}) {
				l.spread(s, punt, punt.Frame, true)
			}
		case needsEntry(to) && inSubnets(punt.Network, to) && l.searches.start(punt, to):
			// No host would take a frame for a delegate, so ask who has its IP.
			l.spread(s, punt, frame.Question(punt.Source, from, to).Bytes(), true)
		}
	})
	return true
}

// search runs look once the frame's switch has settled.
func (l *learner) search(e *engine.Engine, punt *engine.Punt, look func(engine.State)) {
	l.settling.after(punt.At, func() { e.Read(look) })
}

// reach gets a frame to a VM of the directory: one that was learned a moment ago, or has no port yet.
func (l *learner) reach(e *engine.Engine, s engine.State, punt *engine.Punt, vm *location.VM, ip netip.Addr) {
	if vm.Port != "" {
		go e.Guarded(func() {
			_, _ = e.Update(func(u *engine.Update) error {
				u.Change.Touch(punt.At.Switch, engine.VMKind.Object(vm.ID))
				u.After(func(s engine.State) { s.Replay(punt) })
				return nil
			})
		})()
		return
	}
	if !slices.Contains(vm.IPs, ip) || !l.searches.start(punt, ip) {
		return
	}
	// A port with no VM may be anyone's, so it gets a probe and not the tenant's frame.
	question := engine.Probe(vm, ip)
	eachFirstHop(s, func(site *engine.Site) {
		outlets := site.Outlets(vm.Network, nil)
		site.Send(question, append(outlets, emptyPorts(site, vm.VLAN)...)...)
	})
}

// spread sends a frame to the ports that its network could learn on, but for the sender's own.
func (l *learner) spread(s engine.State, punt *engine.Punt, data []byte, members bool) {
	network := punt.Network.Name
	send := func(site *engine.Site, outlets []engine.Outlet) {
		others := site.Outlets(network, func(vm *location.VM) bool { return members && !vm.SamePlace(punt.At) })
		site.Send(data, append(outlets, others...)...)
	}
	if unclaimed := l.unclaimed(s); unclaimed != nil && unclaimed.Name == network {
		eachFirstHop(s, func(site *engine.Site) { send(site, emptyPorts(site, 0)) })
	} else {
		s.Sites(network, func(site *engine.Site) { send(site, nil) })
	}
}

func eachFirstHop(s engine.State, visit func(*engine.Site)) {
	for bridge := range s.Topology.Switches() {
		if site := s.Site(bridge.Name); site != nil && bridge.Connected() && site.HasVMs() {
			visit(site)
		}
	}
}

// emptyPorts returns one VLAN of each working port with neither a link nor a VM.
func emptyPorts(site *engine.Site, vlan uint16) (outlets []engine.Outlet) {
	for port := range site.Bridge.Ports() {
		if !port.Linked() && !port.Down && port.Name != location.TunnelPort && len(site.SeatsAt(site.Self.Name, port.Name)) == 0 &&
			!site.IsOutside(site.Self.Name, port.Name) && !site.IsUplink(site.Self.Name, port.Name) {
			outlets = append(outlets, engine.Outlet{Port: port.Number, VLAN: vlan})
		}
	}
	return outlets
}
