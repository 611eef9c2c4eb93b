// Package gauge measures a link's MTU, which OpenFlow does not give. Padded probes go
// just ahead of a short one, and the largest that arrives tells what to try next.
//
// It imports nothing of Locus.
package gauge

import "slices"

const (
	// LeastMTU and MostMTU are what a link with less or more counts as having.
	LeastMTU, MostMTU = 256, 16000
	// A size counts once it has crossed this often in a row while one byte more has not. Chance loss does not look like that.
	confirmations = 3
	// searchWays is how many parts each try divides the sizes that remain into.
	searchWays = 8
	// A link that has let this many tries go unanswered gets no padded probes until it answers.
	unansweredTries = 2
	// A measured link with more than jumboMTU is tried at its size only in every jumboRounds.
	jumboMTU, jumboRounds = 2000, 5
	// Open vSwitch logs a frame that is too large for its port. So the pause between two tries for
	// a larger MTU doubles, up to these rounds. An operator is likely to widen a link with less than wideMTU.
	narrowPause, widePause = 4, 64
	wideMTU                = 1550
)

// usualMTUs are tried first.
var usualMTUs = []int{1500, 1600, 9000, MostMTU}

// Gauge measures one direction of a link. The zero value sends nothing.
type Gauge struct {
	// MTU is the last result, or 0.
	MTU int
	// While searching, fits is taken to cross and fails not to. Each try tests both again.
	searching   bool
	fits, fails int
	confirmed   int
	// step counts the results, so that the late result of an earlier try is known.
	step       int
	unanswered int
	// These are in rounds.
	age, pause, nextWider int
}

// Try is the padded probes that went with one short one, by the MTU that each needs, in rising order.
type Try struct {
	step  int
	Sizes []int
	// Crossed is the largest that has arrived.
	Crossed int
}

// Stop forgets the link, and ignores the results of the tries so far.
func (g *Gauge) Stop() { *g = Gauge{step: g.step + 1} }

// Start measures a link afresh. expected is the MTU that it had, or 0.
func (g *Gauge) Start(expected int) {
	*g = Gauge{step: g.step + 1, searching: true, fits: LeastMTU, fails: MostMTU + 1}
	if expected > 0 {
		g.fits, g.fails = expected, expected+1
	}
}

// Arrived takes in one of the padded probes. A device on the way may have added a trailer, or cut the frame short.
func (t *Try) Arrived(mtu int) {
	for _, size := range t.Sizes {
		if size <= mtu {
			t.Crossed = max(t.Crossed, size)
		}
	}
}

// Next returns what to send now.
func (g *Gauge) Next() Try {
	t := Try{step: g.step}
	if g.unanswered++; g.unanswered > unansweredTries {
		return t
	}
	if g.searching {
		t.Sizes = g.candidates()
	} else if g.age++; g.MTU > 0 && g.age >= g.nextWider {
		longest := widePause
		if g.MTU < wideMTU {
			longest = narrowPause
		}
		g.pause = min(2*g.pause, longest)
		t.Sizes, g.nextWider = []int{g.MTU, g.MTU + 1}, g.age+g.pause
	} else if g.MTU <= jumboMTU || g.age%jumboRounds == 0 {
		t.Sizes = []int{g.MTU}
	}
	t.Sizes = slices.DeleteFunc(t.Sizes, func(size int) bool { return size <= LeastMTU || size > MostMTU })
	return t
}

func (g *Gauge) candidates() []int {
	between := slices.DeleteFunc(slices.Clone(usualMTUs), func(size int) bool { return size <= g.fits || size >= g.fails })
	if len(between) == 0 {
		for way := 1; way < searchWays; way++ {
			between = append(between, g.fits+(g.fails-g.fits)*way/searchWays)
		}
	}
	return slices.Compact(slices.Concat([]int{g.fits}, between, []int{g.fails}))
}

// Result takes in a try whose short probe has arrived. It reports whether the next should follow at once.
func (g *Gauge) Result(t Try) (again bool) {
	g.unanswered = 0
	if t.step != g.step || len(t.Sizes) == 0 {
		return t.step == g.step && g.searching
	}
	fits, fails := max(t.Crossed, LeastMTU), MostMTU+1
	if i := slices.IndexFunc(t.Sizes, func(size int) bool { return size > fits }); i >= 0 {
		fails = t.Sizes[i]
	}
	if !g.searching && fits == g.MTU {
		return false
	}
	if !g.searching || fits != g.fits {
		g.confirmed = 0
	}
	if fails == fits+1 {
		g.confirmed++
	} else if fits != g.fits && slices.Contains(usualMTUs, fits) {
		fails = fits + 1
	}
	g.step, g.searching, g.fits, g.fails = g.step+1, true, fits, fails
	if g.confirmed == confirmations {
		*g = Gauge{step: g.step, MTU: fits, pause: 1, nextWider: 2}
	}
	return g.searching
}
