package underlay

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

const (
	// Each first hop probes this many others of a network, which in a small network is all.
	peers = 8
	// mostWays bounds what one switch sends and gets, beyond one probe each way.
	mostWays = 24
	// icmpHeaders is what ping adds to the size that it is given, in IPv4.
	icmpHeaders = 28
)

// examine gives an error for each switch whose tunnels do not work, or do not carry what they should.
func (p *prober) examine(ctx context.Context, e *engine.Engine, findings *engine.Findings) {
	var needs map[way]string
	e.Read(func(s engine.State) { needs = neededWays(s) })
	ways := slices.Collect(maps.Keys(needs))
	for _, full := range []bool{false, true} {
		crossed, lost := p.try(ctx, e, ways, full)
		if ways = crossed; len(lost) == 0 {
			continue
		}
		var others []way
		e.Read(func(s engine.State) { others = witnesses(s, lost, crossed) })
		witnessed, _ := p.try(ctx, e, others, full)
		e.Read(func(s engine.State) {
			for name, w := range culprits(lost, slices.Concat(crossed, witnessed)) {
				if tunnels(s, w.from) && tunnels(s, w.to) {
					report(s, findings, name, w, needs[w], full)
				}
			}
		})
	}
}

// neededWays returns the ways to probe, each with a network that needs it.
func neededWays(s engine.State) map[way]string {
	needs, sends, gets := map[way]string{}, map[string]int{}, map[string]int{}
	for network := range s.Networks() {
		if network.Mode != location.VXLAN {
			continue
		}
		var hops []string
		for name := range s.FirstHops(network.Name) {
			if tunnels(s, name) && s.HasUp(name, network.Name) {
				hops = append(hops, name)
			}
		}
		slices.Sort(hops)
		for step := 1; step <= min(peers, len(hops)-1); step++ {
			for i, from := range hops {
				w := way{from: from, to: hops[(i+step)%len(hops)]}
				if out, in := sends[w.from], gets[w.to]; needs[w] == "" && (min(out, in) == 0 || max(out, in) < mostWays) {
					needs[w], sends[w.from], gets[w.to] = network.Name, out+1, in+1
				}
			}
		}
	}
	return needs
}

// working returns the switches that a probe has left, and those that one has reached.
func working(crossed []way) (sends, gets map[string]bool) {
	sends, gets = map[string]bool{}, map[string]bool{}
	for _, w := range crossed {
		sends[w.from], gets[w.to] = true, true
	}
	return sends, gets
}

// witnesses returns ways to other VTEPs, of any network, for each lost way of which either end may be at fault.
func witnesses(s engine.State, lost, crossed []way) (ways []way) {
	var all []string
	for sw := range s.Switches() {
		if tunnels(s, sw.Name) {
			all = append(all, sw.Name)
		}
	}
	slices.Sort(all)
	sends, gets := working(crossed)
	seen := map[way]bool{}
	for _, w := range slices.Concat(lost, crossed) {
		seen[w] = true
	}
	for _, w := range lost {
		if sends[w.from] || gets[w.to] {
			continue
		}
		from, _ := slices.BinarySearch(all, w.from)
		to, _ := slices.BinarySearch(all, w.to)
		for step := 1; step <= min(peers, len(all)-1); step++ {
			for _, other := range []way{{from: w.from, to: all[(from+step)%len(all)]}, {from: all[(to+step)%len(all)], to: w.to}} {
				if !seen[other] {
					seen[other], ways = true, append(ways, other)
				}
			}
		}
	}
	return ways
}

// culprits returns the switches at fault, each with a way that it loses. An end is cleared by a probe that crossed
// in the same direction. If both are, the fault lies between them, and the sender stands for it.
func culprits(lost, crossed []way) map[string]way {
	sends, gets := working(crossed)
	blamed := map[string]way{}
	slices.SortFunc(lost, func(a, b way) int { return cmp.Or(cmp.Compare(b.from, a.from), cmp.Compare(b.to, a.to)) })
	for _, w := range lost {
		if !gets[w.to] {
			blamed[w.to] = w
		}
		if !sends[w.from] || gets[w.to] {
			blamed[w.from] = w
		}
	}
	return blamed
}

func report(s engine.State, findings *engine.Findings, name string, w way, network string, full bool) {
	from, to := s.Switch(w.from).VTEP.String(), s.Switch(w.to).VTEP.String()
	between := fmt.Sprintf("from %s (%s) to %s (%s)", w.from, from, w.to, to)
	if !full {
		findings.Add(api.SeverityError, "switch "+name,
			fmt.Sprintf("no VXLAN packet crosses the underlay %s, so the VMs of network %s there cannot reach each other", between, network),
			"repair its cable, address or route, or let UDP port 4789 through; to test the way, on %s run: ping -c 3 -I %s %s", w.from, from, to)
		return
	}
	mtu := mtuOf(s, w)
	findings.Add(api.SeverityError, "switch "+name,
		fmt.Sprintf("the underlay %s does not carry %d bytes, so the VMs of network %s there lose large packets", between, mtu, network),
		"widen it until ping -M do -s %s %s works on %s, or declare what it carries; run: locus switch set %s --underlay-mtu MTU",
		strconv.Itoa(mtu-icmpHeaders-location.TunnelOverhead(s.Switch(w.from).VTEP)+location.TunnelBytes), to, w.from, name)
}
