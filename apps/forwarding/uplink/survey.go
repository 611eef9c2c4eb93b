package uplink

import (
	"cmp"
	"context"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/internal/gauge"
)

const (
	// An uplink has left its segment once it has missed this many probes in a row.
	missedProbes = 6
	// mostWitnesses bounds a round when many uplinks have failed. The next round looks at those that are left.
	mostWitnesses = 8
	// mostTries bounds the search for an MTU within one round.
	mostTries = 16
	// rest is the least time between two rounds.
	rest = 50 * time.Millisecond
)

// survey finds out, round by round, which uplinks reach each other and with what MTU.
type survey struct {
	wake chan struct{}
	// gauges belongs to run.
	gauges map[way]*gauge.Gauge

	mu      sync.Mutex
	token   uint64
	waiting map[uint64]*probe
}

// way is one direction between two switches.
type way struct{ from, to string }

func newSurvey() *survey {
	return &survey{wake: make(chan struct{}, 1), waiting: map[uint64]*probe{}}
}

func (v *survey) soon() {
	select {
	case v.wake <- struct{}{}:
	default:
	}
}

func (v *survey) run(ctx context.Context, e *engine.Engine) {
	for ctx.Err() == nil {
		var pause time.Duration
		var stale bool
		e.Read(func(s engine.State) {
			pause, stale = time.Duration(seconds(s))*time.Second, len(outdated(s, s.Uplinked())) > 0
		})
		if stale {
			update(e, func(u *engine.Update) { store(u, outdated(u.State, u.Uplinked())) })
		}
		v.round(ctx, e)
		select {
		case <-ctx.Done():
		case <-time.After(pause):
		case <-v.wake:
			time.Sleep(rest)
		}
	}
}

func update(e *engine.Engine, do func(*engine.Update)) {
	_, _ = e.Update(func(u *engine.Update) error {
		do(u)
		return nil
	})
}

// set is uplinks that reach each other. The first is their witness.
type set []*location.Switch

func (v *survey) round(ctx context.Context, e *engine.Engine) {
	var left []*location.Switch
	// ready has the switches that are connected and have had their flows.
	ready, away := map[*location.Switch]bool{}, map[*location.Switch]bool{}
	e.Read(func(s engine.State) {
		for _, sw := range s.Uplinked() {
			if bridge := s.Topology.Switch(sw.Name); sw.Uplink.Works() || sw.Uplink.State == location.UplinkSilent {
				left, ready[sw], away[sw] = append(left, sw), bridge.Probed(), !bridge.Connected() && !bridge.Awaited()
			}
		}
	})
	slices.SortStableFunc(left, func(a, b *location.Switch) int { return cmp.Compare(segmentOf(a), segmentOf(b)) })
	defer v.forgetProbes()

	var sets []set
	for len(sets) < mostWitnesses {
		i := slices.IndexFunc(left, func(sw *location.Switch) bool { return ready[sw] })
		if i < 0 {
			break
		}
		witness := left[i]
		reached, others, ok := v.search(ctx, e, witness, slices.Delete(left, i, i+1))
		if !ok {
			return
		}
		sets, left = append(sets, reached), others
	}
	if len(sets) == 0 {
		return
	}

	// A switch that is away cannot speak for itself. It is silent on the word of a witness from its segment, unless that may be the one at fault.
	witnessed, mainIsUnseen := slices.Clone(sets), false
	for _, sw := range left {
		if away[sw] && slices.ContainsFunc(witnessed, func(s set) bool { return segmentOf(s[0]) == segmentOf(sw) && (len(s) > 1 || len(left) == 1) }) {
			sets = append(sets, set{sw})
		} else if segmentOf(sw) == 0 && segmentOf(sets[0][0]) != 0 {
			mainIsUnseen = true
		}
	}
	if !mainIsUnseen {
		v.measure(ctx, e, sets, ready)
		v.conclude(ctx, e, sets)
	}
}

// segmentOf orders uplinks by where they last were, the main segment first. Each silent one is on its own.
func segmentOf(sw *location.Switch) uint64 {
	if !sw.Uplink.Works() {
		return 1<<32 | uint64(sw.ID)
	}
	return uint64(sw.Uplink.Segment)
}

// search divides switches into those that answer a witness, and the others. It fails if the witness does not answer Locus.
func (v *survey) search(ctx context.Context, e *engine.Engine, witness *location.Switch, switches []*location.Switch) (reached set, others []*location.Switch, ok bool) {
	answered := map[*location.Switch]bool{}
	var all []*probe
	for try, asked := 0, switches; try < missedProbes && len(asked) > 0; try++ {
		if try > 0 && !caughtUp(ctx, e, witness, asked) {
			return nil, nil, false
		}
		var probes []*probe
		for _, sw := range asked {
			to := calling(sw)
			if try == 0 && segmentOf(sw) == segmentOf(witness) && sw.Uplink.MTU > 0 {
				to = probed(sw.Prefix)
			}
			probes = append(probes, roundTrip(witness, sw, to))
		}
		v.exchange(ctx, e, probes)
		// A late answer to an earlier try counts too.
		all = append(all, probes...)
		for _, p := range all {
			answered[p.target] = answered[p.target] || p.isAnswered()
		}
		asked = slices.DeleteFunc(slices.Clone(asked), func(sw *location.Switch) bool { return answered[sw] || segmentOf(sw) != segmentOf(witness) })
	}
	reached = set{witness}
	for _, sw := range switches {
		if answered[sw] {
			reached = append(reached, sw)
		} else {
			others = append(others, sw)
		}
	}
	return reached, others, ctx.Err() == nil
}

// caughtUp waits for switches that are merely slow, and reports whether the witness is still there to ask.
func caughtUp(ctx context.Context, e *engine.Engine, witness *location.Switch, asked []*location.Switch) bool {
	ctx, cancel := context.WithTimeout(ctx, engine.AnswerLimit)
	defer cancel()
	conn, err := e.Controller.Conn(witness.Name)
	if err != nil || conn.Barrier(ctx) != nil {
		return false
	}
	for _, sw := range asked {
		if conn, err := e.Controller.Conn(sw.Name); err == nil {
			_ = conn.Barrier(ctx) // one that hangs misses its probe
		}
	}
	return true
}

// measure advances the search for the MTU of each way between a witness and another switch of its set that is ready.
func (v *survey) measure(ctx context.Context, e *engine.Engine, sets []set, ready map[*location.Switch]bool) {
	var searching [][2]*location.Switch
	gauges := map[way]*gauge.Gauge{}
	for _, members := range sets {
		for _, sw := range members[1:] {
			if !ready[sw] {
				continue
			}
			for _, ends := range [][2]*location.Switch{{members[0], sw}, {sw, members[0]}} {
				at := way{ends[0].Name, ends[1].Name}
				if gauges[at] = v.gauges[at]; gauges[at] == nil {
					gauges[at] = new(gauge.Gauge)
					gauges[at].Start(sw.Uplink.MTU)
				}
				searching = append(searching, ends)
			}
		}
	}
	v.gauges = gauges
	for tries := 0; tries < mostTries && len(searching) > 0; tries++ {
		var probes []*probe
		for _, ends := range searching {
			probes = append(probes, oneWay(ends[0], ends[1], gauges[way{ends[0].Name, ends[1].Name}].Next()))
		}
		v.exchange(ctx, e, probes)
		searching = nil
		for _, p := range probes {
			if p.isAnswered() && gauges[way{p.from.Name, p.target.Name}].Result(p.try) {
				searching = append(searching, [2]*location.Switch{p.from, p.target})
			}
		}
	}
}

// between returns the MTU that was measured both ways between two switches, or 0.
func (v *survey) between(a, b *location.Switch) int {
	there, back := v.gauges[way{a.Name, b.Name}], v.gauges[way{b.Name, a.Name}]
	if there == nil {
		return 0
	}
	return min(there.MTU, back.MTU)
}

// conclude stores what has changed. The largest set is the main segment.
func (v *survey) conclude(ctx context.Context, e *engine.Engine, sets []set) {
	slices.SortStableFunc(sets, func(a, b set) int { return len(b) - len(a) })
	found := map[*location.Switch]location.Uplink{}
	for i, members := range sets {
		state, segment := location.UplinkUp, uint32(0)
		if i > 0 && len(members) == 1 {
			state = location.UplinkSilent
		} else if i > 0 {
			segment = slices.MinFunc(members, func(a, b *location.Switch) int { return cmp.Compare(a.ID, b.ID) }).ID
		}
		// The witness comes last. Its uplink carries at least the most that any other has exchanged with it.
		var widest int
		for _, sw := range slices.Backward(members) {
			uplink := *sw.Uplink
			uplink.State, uplink.Segment = state, segment
			if sw == members[0] {
				uplink.MTU = cmp.Or(widest, uplink.MTU)
			} else {
				uplink.MTU = cmp.Or(v.between(members[0], sw), uplink.MTU)
				widest = max(widest, uplink.MTU)
			}
			if !reflect.DeepEqual(&uplink, sw.Uplink) {
				found[sw] = uplink
			}
		}
	}
	if len(found) == 0 || ctx.Err() != nil {
		return
	}
	update(e, func(u *engine.Update) {
		news := map[string]location.Uplink{}
		for sw, uplink := range found {
			// Probes say nothing of an uplink that has changed since they were addressed.
			if now := u.Switch(sw.Name); now != nil && now.Uplink == sw.Uplink && now.Prefix == sw.Prefix {
				news[sw.Name] = uplink
			}
		}
		store(u, news)
	})
}
