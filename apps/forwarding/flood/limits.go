package flood

import (
	"context"
	"fmt"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

const (
	// vethQueue is Linux's default net.core.netdev_max_backlog.
	vethQueue = 1000
	// mostUnderAPair bounds the hypervisors of a ToR's peer, whose copy has forked already and cannot again.
	mostUnderAPair = 250

	dropFix = "move some of its VMs to another network, or run: locus network set %s --broadcast drop"
)

var mostPlaces = MostForks * OverLinks.PerFork

// places counts a network's locations or VTEPs, and says which they are.
func places(d *location.Directory, network *location.Network) (int, string) {
	if network.Mode == location.VXLAN {
		return len(d.VTEPs(network.Name)), "VTEPs"
	}
	return len(homes(d, network, d.FirstHops(network.Name))), "locations"
}

// ports counts those that a network's VMs have on a switch, present or not.
func ports(d *location.Directory, name string, network *location.Network) int {
	found := map[string]bool{}
	for _, seat := range d.SeatsIn(name, network.Name) {
		found[seat.At().Port] = true
	}
	delete(found, "")
	return len(found)
}

// outletSplit also serves a switch that has never connected.
func outletSplit(s engine.State, name string, network *location.Network) Split {
	if site := s.Site(name); site != nil {
		split, _ := site.OutletSplit(network)
		return split
	}
	return engine.StraightOutlets
}

// tooManyPlaces and tooManyOutlets return the limit that a network is over, or "".
func tooManyPlaces(d *location.Directory, network *location.Network) string {
	if len(d.Seats(network.Name)) <= mostPlaces {
		return ""
	}
	if n, what := places(d, network); n > mostPlaces {
		return fmt.Sprintf("%d %s, and a broadcast reaches at most %d", n, what, mostPlaces)
	}
	return ""
}

func tooManyOutlets(s engine.State, name string, network *location.Network) string {
	seats := len(s.SeatsIn(name, network.Name))
	if seats <= OverLinks.Inline {
		return ""
	}
	if most := MostForks * outletSplit(s, name, network).PerFork; seats > most {
		if n := ports(s.Directory, name, network); n > most {
			return fmt.Sprintf("%d ports on switch %q, and a broadcast reaches at most %d", n, name, most)
		}
	}
	return ""
}

// isCopied reports whether any frame of a network may go to all its members.
func isCopied(network *location.Network) bool {
	return network.Broadcast != location.Drop || HasAudiences(network)
}

// refuseUnreachable refuses a write that puts members where a broadcast might not reach them.
func refuseUnreachable(s engine.State, tx *location.Tx) error {
	type site struct{ name, network string }
	arrivals, changes := map[site]int{}, tx.Changes()
	for _, change := range changes.VMs {
		old, vm := change.Old, change.New
		if vm != nil && len(s.Seats(vm.Network)) > OverLinks.Inline && (old == nil || old.Network != vm.Network || !old.SamePlace(vm.Attachment) || s.VTEPOf(old) != s.VTEPOf(vm)) {
			arrivals[site{vm.Switch, vm.Network}]++
		}
	}
	for _, change := range changes.Networks {
		if old, network := change.Old, change.New; old != nil && network != nil && (!isCopied(old) || old.Mode != network.Mode) {
			arrivals[site{"", network.Name}]++
			for name := range s.FirstHops(network.Name) {
				arrivals[site{name, network.Name}] += 0
			}
		}
	}
	counted := map[string]bool{}
	for at, n := range arrivals {
		network := s.Network(at.network)
		if !isCopied(network) {
			continue
		}
		var excess string
		if at.name != "" {
			excess = tooManyOutlets(s, at.name, network)
		}
		// Only the first members on a switch, or those behind a VTEP, can add a place.
		if excess == "" && !counted[at.network] && (at.name == "" || n >= len(s.SeatsIn(at.name, at.network)) || s.Switch(at.name) == nil) {
			excess, counted[at.network] = tooManyPlaces(s.Directory, network), true
		}
		if excess != "" {
			return location.Refuse(location.Conflict, "network", "network %q would have %s; use another network, or set its broadcast to drop", network.Name, excess)
		}
	}
	return nil
}

// examine reports the networks that links or hooks have brought over a limit.
func examine(_ context.Context, e *engine.Engine, findings *engine.Findings) {
	e.Read(func(s engine.State) {
		for network := range s.Networks() {
			if isCopied(network) && len(s.Seats(network.Name)) > OverLinks.Inline {
				examineNetwork(s, network, findings)
			}
		}
	})
}

func examineNetwork(s engine.State, network *location.Network, findings *engine.Findings) {
	subject := "network " + network.Name
	report := func(excess string) { findings.Add(api.SeverityError, subject, "it has "+excess, dropFix, network.Name) }
	if excess := tooManyPlaces(s.Directory, network); excess != "" {
		report(excess)
		return
	}
	remote, _ := places(s.Directory, network)
	// below has each switch that makes copies, with the hypervisors that it makes them for.
	below := map[string]int{}
	for name := range s.FirstHops(network.Name) {
		below[name] += 0
		if home := s.Home(name, network); home != nil && home.Name != name && network.Mode != location.VXLAN {
			below[home.Name]++
		}
	}
	for name, hypervisors := range below {
		site := s.Site(name)
		if site == nil {
			continue
		}
		split, outlets := outletSplit(s, name, network), len(site.Outlets(network.Name, nil))
		forks := split.Forks(outlets) + toHypervisors.Forks(hypervisors)
		if site.Is(location.ToR) || network.Mode == location.VXLAN {
			forks += OverLinks.Forks(remote - 1)
		}
		switch excess := tooManyOutlets(s, name, network); {
		case excess != "":
			report(excess)
		case hypervisors > mostUnderAPair && s.PeerOf(site.Self) != nil:
			report(fmt.Sprintf("%d hypervisors under switch %q, and a broadcast reaches at most %d under a ToR of a pair", hypervisors, name, mostUnderAPair))
		case forks > MostForks:
			report(fmt.Sprintf("so many members that switch %q makes a broadcast's copies in %d parts, and the kernel datapath may drop those beyond %d", name, forks, MostForks))
		case outlets > vethQueue && split.PerFork <= vethQueue && !site.Bridge.Supports(NDResponder):
			findings.Add(api.SeverityNotice, subject,
				fmt.Sprintf("switch %q sends a broadcast to %d ports at once, and by default Linux queues only %d frames for veths", name, outlets, vethQueue),
				"if they are veths, at %s run: sysctl net.core.netdev_max_backlog=%s", site.Bridge.Host, fmt.Sprint(2*outlets))
		}
	}
}
