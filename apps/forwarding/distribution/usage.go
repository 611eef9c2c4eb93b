package distribution

import (
	"context"
	"slices"

	"github.com/locus-sdn/locus/apps/distribution/policy"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/ofproto"
)

// countPushes counts the messages of a write to the switches that have no table.
func (a *app) countPushes(changes []location.Change[location.VM]) {
	if a.policy != policy.SALPush {
		return
	}
	u := a.update
	news := make([]location.Seat, 0, len(changes))
	for _, change := range changes {
		switch old, vm := change.Old, change.New; {
		case vm != nil && u.Up(vm):
			if old == nil || old.Location != vm.Location || old.DistrictLocation != vm.DistrictLocation || old.Switch != vm.Switch || !u.Up(old) || !differsInPlaceOnly(old, vm) {
				news = append(news, location.Seat{VM: vm})
			}
		case old != nil && u.Up(old):
			news = append(news, location.Seat{VM: old})
		}
	}
	changed := memberships(u.State, changes)
	a.countNews(news, changed)
	for at := range changed {
		if len(u.Seats(at.network)) > len(u.SeatsIn(at.firstHop, at.network)) {
			a.countPushed(at.firstHop, 1)
		}
	}
}

// countNews counts one message for each VM at each other first hop of its
// network, except those that have just joined. It takes a step a first hop, not one a message.
func (a *app) countNews(news []location.Seat, joined map[membership]bool) {
	total, own := map[string]int{}, map[membership]int{}
	for _, seat := range news {
		total[seat.VM.Network]++
		own[membership{seat.VM.Switch, seat.VM.Network}]++
	}
	for network, n := range total {
		for name := range a.update.FirstHops(network) {
			if at := (membership{name, network}); !joined[at] {
				a.countPushed(name, n-own[at])
			}
		}
	}
}

func (a *app) countPushed(name string, messages int) {
	if sw := a.update.Switch(name); sw != nil && !a.keeps(sw) {
		a.firstHop(name).pushed += uint64(messages)
	}
}

func (a *app) Usage(ctx context.Context, e *engine.Engine, name string) (usage engine.Usage) {
	hits, err := readHits(ctx, e, name)
	e.Read(func(s engine.State) {
		sw := s.Switch(name)
		if sw == nil {
			return
		}
		var replays uint64
		if hop := a.byName[name]; hop != nil {
			entries, counted := a.tables.Usage(hop.id)
			usage = engine.Usage{
				Entries: entries, Messages: counted.Messages + hop.pushed,
				Misses: counted.Misses, Evictions: counted.Evictions, Corrections: counted.Corrections,
			}
			replays = hop.replays
		}
		if usage.Capacity = sw.Capacity; !a.keeps(sw) {
			usage.Entries = remoteVMs(s, name)
		}
		if usage.Answered = err == nil; usage.Answered {
			usage.Hits = hits - min(hits, replays)
		}
	})
	return usage
}

// remoteVMs counts the entries of a switch that has no table.
func remoteVMs(s engine.State, name string) (n int) {
	for network := range s.NetworksOn(name) {
		for _, seat := range s.Seats(network) {
			if !seat.Arriving && s.Up(seat.VM) && !slices.Contains(homesOf(s, seat.VM), name) {
				n++
			}
		}
	}
	return n
}

// readHits adds up the questions that a switch has answered, and the frames that it has sent to a remote VM.
func readHits(ctx context.Context, e *engine.Engine, name string) (hits uint64, err error) {
	conn, err := e.Controller.Conn(name)
	if err != nil {
		return 0, err
	}
	err = conn.TableFlows(ctx, pipeline.Resolve.ID, func(f ofproto.FlowStats) {
		hits += f.Packets * f.Match.Get(pipeline.Known.Range)
	})
	if err != nil {
		return 0, err
	}
	err = conn.TableFlows(ctx, pipeline.Forward.ID, func(f ofproto.FlowStats) {
		if f.Match.Get(pipeline.FromFabric.Range) == 0 {
			hits += f.Packets * f.Match.Get(pipeline.Remote.Range)
		}
	})
	if err != nil {
		return 0, err
	}
	return hits, nil
}
