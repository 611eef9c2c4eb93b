package saledge

import (
	"context"
	"fmt"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// mostPlaces is how many copies a switch can make of a request. Unlike a broadcast's limit, it holds even where broadcast is dropped.
var mostPlaces = MostForks * OverLinks.PerFork

// tooWide says how a network is over that limit, or returns "".
func tooWide(d *location.Directory, network *location.Network) string {
	if len(d.Seats(network.Name)) <= mostPlaces {
		return ""
	}
	places := map[*location.Switch]bool{}
	for name := range d.FirstHops(network.Name) {
		if CrossesLinks(network) {
			places[d.Home(name, network)] = true
		} else {
			places[d.Switch(name)] = true
		}
	}
	if delete(places, nil); len(places) <= mostPlaces {
		return ""
	}
	return fmt.Sprintf("VMs at %d locations, and under sal-edge a first hop can ask at most %d", len(places), mostPlaces)
}

// refuseTooWide refuses a write that puts a VM where no request might reach it.
func refuseTooWide(s engine.State, tx *location.Tx) error {
	type membership struct{ firstHop, network string }
	arrivals, changes, widened := map[membership]int{}, tx.Changes(), map[string]bool{}
	for _, change := range changes.VMs {
		if old, vm := change.Old, change.New; vm != nil && (old == nil || old.Network != vm.Network || old.Switch != vm.Switch) {
			arrivals[membership{vm.Switch, vm.Network}]++
		}
	}
	for at, n := range arrivals {
		if n >= len(s.SeatsIn(at.firstHop, at.network)) {
			widened[at.network] = true
		}
	}
	for _, change := range changes.Networks {
		if change.Old != nil && change.New != nil && change.Old.Mode != change.New.Mode {
			widened[change.New.Name] = true
		}
	}
	for name := range widened {
		if excess := tooWide(s.Directory, s.Network(name)); excess != "" {
			return location.Refuse(location.Conflict, "network", "network %q would have %s; use another network, or another --distribution", name, excess)
		}
	}
	return nil
}

// examineWidth finds the networks that links, or a change of policy, have brought over the limit.
func examineWidth(_ context.Context, e *engine.Engine, findings *engine.Findings) {
	e.Read(func(s engine.State) {
		for network := range s.Networks() {
			if excess := tooWide(s.Directory, network); excess != "" {
				findings.Add(api.SeverityError, "network "+network.Name, "it has "+excess, "move some of its VMs to another network, or run: locus serve --distribution sal-push")
			}
		}
	})
}
