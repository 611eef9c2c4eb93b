package underlay

import (
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// examineGroups gives an error where a packet for a network's underlay group does not get, though unicast does.
func (p *prober) examineGroups(ctx context.Context, e *engine.Engine, findings *engine.Findings) {
	var needs map[way]string
	e.Read(func(s engine.State) { needs = groupWays(s) })
	_, lost := p.try(ctx, e, slices.Collect(maps.Keys(needs)), false)
	var direct []way
	for _, w := range lost {
		direct = append(direct, way{from: w.from, to: w.to})
	}
	crossed, _ := p.try(ctx, e, direct, false)
	for _, w := range lost {
		if slices.Contains(crossed, way{from: w.from, to: w.to}) {
			findings.Add(api.SeverityError, "switch "+w.to,
				fmt.Sprintf("it does not get what %s sends to the underlay group %s, so network %s loses broadcast", w.from, w.via, needs[w]),
				"route the group on %s, join it on %s and let the underlay carry it, as docs/underlay-group.md says; or take underlay_group off network %s",
				w.from, w.to, needs[w])
		}
	}
}

// groupWays has each first hop of a network send to its group once, and listen once. Each way comes with a network that needs it.
func groupWays(s engine.State) map[way]string {
	type use struct {
		name  string
		group netip.Addr
	}
	needs, sends, listens := map[way]string{}, map[use]bool{}, map[use]bool{}
	for network := range s.Networks() {
		if !network.UnderlayGroup.IsValid() {
			continue
		}
		hops := slices.DeleteFunc(slices.Collect(s.FirstHops(network.Name)), func(name string) bool { return !tunnels(s, name) || !s.HasUp(name, network.Name) })
		for i := 0; i < len(hops) && len(hops) > 1; i++ {
			w := way{hops[i], hops[(i+1)%len(hops)], network.UnderlayGroup}
			if from, to := (use{w.from, w.via}), (use{w.to, w.via}); !sends[from] || !listens[to] {
				needs[w], sends[from], listens[to] = network.Name, true, true
			}
		}
	}
	return needs
}
