package multicast

import (
	"maps"
	"net/netip"
	"slices"
	"time"
)

// The defaults of RFC 3376 8 and RFC 3810 9.
const (
	robustness         = 2
	queryInterval      = 125 * time.Second
	responseInterval   = 10 * time.Second
	membershipInterval = robustness*queryInterval + responseInterval
	lastMemberInterval = time.Second
	lastMemberTime     = robustness * lastMemberInterval
)

// maxSources bounds one membership's sources. One with more gets every source.
const maxSources = 64

// filter is what a router keeps for a group on one link (RFC 3376 6.2, RFC 3810 7.2). Here each VM is such a link.
// The zero value includes no source, which is no membership.
type filter struct {
	exclude bool
	// until is the group timer, which counts in exclude mode.
	until time.Time
	// sources has each source's timer. In exclude mode a zero one blocks its source.
	sources map[netip.Addr]time.Time
	// v1Until and v2Until are the timers for hosts of older versions.
	v1Until, v2Until time.Time
}

// interest is what a filter means for forwarding: just these sources, or all but these.
type interest struct {
	Exclude bool         `json:"exclude,omitempty"`
	Sources []netip.Addr `json:"sources,omitempty"`
}

func (i interest) none() bool { return !i.Exclude && len(i.Sources) == 0 }

func (i interest) equal(other interest) bool {
	return i.Exclude == other.Exclude && slices.Equal(i.Sources, other.Sources)
}

// wants takes the zero address for any source that no filter names.
func (i interest) wants(source netip.Addr) bool {
	return i.Exclude != slices.Contains(i.Sources, source)
}

func (f *filter) interest() interest {
	return interest{f.exclude, f.those(func(timer time.Time) bool { return f.exclude == timer.IsZero() })}
}

// those returns the sources whose timers keep accepts, in order.
func (f *filter) those(keep func(time.Time) bool) (sources []netip.Addr) {
	for source, timer := range f.sources {
		if keep(timer) {
			sources = append(sources, source)
		}
	}
	slices.SortFunc(sources, netip.Addr.Compare)
	return sources
}

// fresh returns the filter of an interest that was just reported.
func (i interest) fresh(now time.Time) *filter {
	f, change := &filter{}, isInclude
	if i.Exclude {
		change = isExclude
	}
	f.apply(record{change: change, sources: i.Sources}, now)
	return f
}

// apply follows the tables of RFC 3376 6.4 and 7.3.2, which RFC 3810 7.4 and 8.3.2 repeat.
// It reports whether it lowered a timer, so that a query is due.
func (f *filter) apply(r record, now time.Time) (ask bool) {
	full, last := now.Add(membershipInterval), now.Add(lastMemberTime)
	if r = f.asCurrent(r, now); f.sources == nil {
		f.sources = map[netip.Addr]time.Time{}
	}
	listed := map[netip.Addr]bool{}
	for _, source := range r.sources {
		listed[source] = true
	}
	lower := func(ofListed bool) {
		for source, timer := range f.sources {
			if listed[source] == ofListed && timer.After(last) {
				f.sources[source], ask = last, true
			}
		}
	}
	addNew := func(timer time.Time) {
		for source := range listed {
			if _, known := f.sources[source]; !known {
				f.sources[source] = timer
			}
		}
	}

	switch r.change {
	case isInclude, allowSources, toInclude:
		for source := range listed {
			f.sources[source] = full
		}
		if r.change == toInclude {
			if lower(false); f.exclude && f.until.After(last) {
				f.until, ask = last, true
			}
		}
	case blockSources:
		if f.exclude {
			addNew(f.until)
		}
		lower(true)
	case isExclude, toExclude:
		maps.DeleteFunc(f.sources, func(source netip.Addr, _ time.Time) bool { return !listed[source] })
		switch {
		case !f.exclude:
			addNew(time.Time{})
		case r.change == isExclude:
			addNew(full)
		default:
			addNew(f.until)
		}
		if f.exclude, f.until = true, full; r.change == toExclude {
			lower(true)
		}
	}
	if len(f.sources) > maxSources {
		f.exclude, f.until, f.sources = true, full, nil
	}
	return ask
}

// asCurrent turns an older version's message into a record. While such a host is there,
// it keeps others' records from taking away what that host could not ask for again.
func (f *filter) asCurrent(r record, now time.Time) record {
	hasV1 := f.v1Until.After(now)
	hasOlder := hasV1 || f.v2Until.After(now)
	switch {
	case r.change == v1Report:
		f.v1Until = now.Add(membershipInterval)
		return record{change: isExclude}
	case r.change == v2Report:
		f.v2Until = now.Add(membershipInterval)
		return record{change: isExclude}
	case hasV1 && (r.change == v2Leave || r.change == toInclude), hasOlder && r.change == blockSources:
		return record{}
	case r.change == v2Leave:
		return record{change: toInclude}
	case hasOlder && r.change == toExclude:
		return record{change: toExclude}
	}
	return r
}

// expire acts on the timers that have run out (RFC 3376 6.3 and 6.5).
func (f *filter) expire(now time.Time) {
	f.exclude = f.exclude && f.until.After(now)
	for source, timer := range f.sources {
		switch {
		case timer.After(now):
		case f.exclude:
			f.sources[source] = time.Time{}
		default:
			delete(f.sources, source)
		}
	}
}

// renew restarts the timers that run.
func (f *filter) renew(now time.Time) {
	f.until = now.Add(membershipInterval)
	for source, timer := range f.sources {
		if !timer.IsZero() {
			f.sources[source] = f.until
		}
	}
}

// next returns when the filter next needs attention, or the zero time. A timer needs it when it
// runs out, and lastMemberInterval before, for a last query.
func (f *filter) next(now time.Time) (first time.Time) {
	consider := func(timer time.Time) {
		if before := timer.Add(-lastMemberInterval); before.After(now) {
			timer = before
		}
		first = earlier(first, timer)
	}
	for _, timer := range f.sources {
		consider(timer)
	}
	if f.exclude {
		consider(f.until)
	}
	return first
}

// earlier takes the zero time for never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// queries returns those that ask for what runs out within some time.
func (f *filter) queries(group netip.Addr, now time.Time, within time.Duration) (frames [][]byte) {
	ending := func(timer time.Time) bool { return !timer.IsZero() && !timer.After(now.Add(within)) }
	if f.exclude && ending(f.until) {
		frames = append(frames, query(group, nil, lastMemberInterval))
	}
	if sources := f.those(ending); len(sources) > 0 {
		frames = append(frames, query(group, sources, lastMemberInterval))
	}
	return frames
}
