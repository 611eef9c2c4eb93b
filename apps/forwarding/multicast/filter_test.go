package multicast

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"
)

// sources takes one letter for each.
func sources(letters string) (ips []netip.Addr) {
	for _, letter := range []byte(letters) {
		ips = append(ips, netip.AddrFrom4([4]byte{10, 0, 0, letter}))
	}
	return ips
}

// describe gives the mode and each timer, in seconds from now.
func describe(f *filter, now time.Time) string {
	words := []string{"include"}
	if f.exclude {
		words[0] = fmt.Sprint("exclude=", f.until.Sub(now).Seconds())
	}
	for _, source := range f.those(func(time.Time) bool { return true }) {
		words = append(words, fmt.Sprintf("%c=%v", source.As4()[3], max(f.sources[source].Sub(now).Seconds(), 0)))
	}
	return strings.Join(words, " ")
}

// TestRouterTables has each row of RFC 3376 6.4.1 and 6.4.2. The state is 60 s old, so its timers stand at 200.
func TestRouterTables(t *testing.T) {
	now := time.Now()
	include := func() *filter { return interest{Sources: sources("ab")}.fresh(now.Add(-time.Minute)) }
	exclude := func() *filter {
		f := interest{Exclude: true, Sources: sources("yz")}.fresh(now.Add(-time.Minute))
		f.apply(record{change: allowSources, sources: sources("ab")}, now.Add(-time.Minute))
		return f
	}
	older := func(c change) func() *filter {
		return func() *filter {
			f := &filter{}
			f.apply(record{change: c}, now.Add(-time.Minute))
			return f
		}
	}
	for _, c := range []struct {
		from    func() *filter
		change  change
		sources string
		want    string
		queries int
	}{
		{include, isInclude, "bc", "include a=200 b=260 c=260", 0},
		{include, isExclude, "bc", "exclude=260 b=200 c=0", 0},
		{include, allowSources, "bc", "include a=200 b=260 c=260", 0},
		{include, blockSources, "bc", "include a=200 b=2", 1},
		{include, toExclude, "bc", "exclude=260 b=2 c=0", 1},
		{include, toInclude, "bc", "include a=2 b=260 c=260", 1},
		{exclude, isInclude, "bcy", "exclude=200 a=200 b=260 c=260 y=260 z=0", 0},
		{exclude, isExclude, "bcy", "exclude=260 b=200 c=260 y=0", 0},
		{exclude, allowSources, "bcy", "exclude=200 a=200 b=260 c=260 y=260 z=0", 0},
		{exclude, blockSources, "bcy", "exclude=200 a=200 b=2 c=2 y=0 z=0", 1},
		{exclude, toExclude, "bcy", "exclude=260 b=2 c=2 y=0", 1},
		{exclude, toInclude, "bcy", "exclude=2 a=2 b=260 c=260 y=260 z=0", 2},

		// 7.3.2
		{older(v2Report), v2Leave, "", "exclude=2", 1},
		{older(v2Report), blockSources, "a", "exclude=200", 0},
		{older(v2Report), toExclude, "a", "exclude=260", 0},
		{older(v1Report), v2Leave, "", "exclude=200", 0},
		{older(v1Report), toInclude, "", "exclude=200", 0},
	} {
		f := c.from()
		before, ask := describe(f, now), f.apply(record{change: c.change, sources: sources(c.sources)}, now)
		queries := f.queries(netip.MustParseAddr("239.1.1.1"), now, lastMemberTime)
		if got := describe(f, now); got != c.want || len(queries) != c.queries || ask != (c.queries > 0) {
			t.Errorf("%s, then type %d of %q: got %s and %d queries (%t), want %s and %d", before, c.change, c.sources, got, len(queries), ask, c.want, c.queries)
		}
	}
}

func TestTimersRunOut(t *testing.T) {
	start := time.Now()
	f := interest{Exclude: true, Sources: sources("z")}.fresh(start)
	f.apply(record{change: blockSources, sources: sources("a")}, start)
	f.apply(record{change: allowSources, sources: sources("b")}, start.Add(time.Minute))
	var got []string
	for now := f.next(start); !now.IsZero(); now = f.next(now) {
		f.expire(now)
		got = append(got, fmt.Sprintf("%v: %s, %d", now.Sub(start).Seconds(), describe(f, now), len(f.queries(allHosts4, now, lastMemberInterval))))
	}
	want := "1: exclude=259 a=1 b=319 z=0, 1; 2: exclude=258 a=0 b=318 z=0, 0; 259: exclude=1 a=0 b=61 z=0, 1; 260: include b=60, 0; 319: include b=1, 1; 320: include, 0"
	if strings.Join(got, "; ") != want {
		t.Errorf("got  %s\nwant %s", strings.Join(got, "; "), want)
	}
}

func TestTooManySourcesMeanAll(t *testing.T) {
	var many []netip.Addr
	for ip := netip.MustParseAddr("10.0.0.1"); len(many) <= maxSources; ip = ip.Next() {
		many = append(many, ip)
	}
	if got := (interest{Sources: many}).fresh(time.Now()).interest(); !got.equal(interest{Exclude: true}) {
		t.Errorf("got %v", got)
	}
}
