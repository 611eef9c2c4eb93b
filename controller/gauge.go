package controller

import "slices"

// OpenFlow does not give a port's MTU, so a link is measured: padded probes go
// just ahead of a short one, and the largest that arrives tells what to try next.
const (
	// A link with less or more than these counts as having them.
	leastMTU, mostMTU = 256, 16000
	// A size counts once it has crossed this often in a row while one byte more has not. Chance loss does not look like that.
	confirmations = 3
	// searchWays is how many parts each try divides the sizes that remain into.
	searchWays = 8
	// A link that has let this many tries go unanswered gets no padded probes until it answers.
	unansweredTries = 2
	// A measured link with more than jumboMTU is tried at its size only in every idleRounds.
	jumboMTU = 2000
	// Open vSwitch logs a frame that is too large for its port. So the pause between two tries for
	// a larger MTU doubles, up to these rounds. An operator is likely to widen a link with less than wideMTU.
	narrowPause, widePause = 4, 64
	wideMTU                = 1550
)

// usualMTUs are tried first.
var usualMTUs = []int{1500, 1600, 9000, mostMTU}

// gauge measures one direction of a link. The zero value sends nothing.
type gauge struct {
	// mtu is the last result, or 0.
	mtu int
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

// try is the padded probes that went with one short one, by the MTU that each needs, in rising order.
type try struct {
	step  int
	sizes []int
	// crossed is the largest that has arrived.
	crossed int
}

// start measures a link afresh. expected is the MTU that it had, or 0.
func (g *gauge) start(expected int) {
	*g = gauge{step: g.step + 1, searching: true, fits: leastMTU, fails: mostMTU + 1}
	if expected > 0 {
		g.fits, g.fails = expected, expected+1
	}
}

// next returns what to send now.
func (g *gauge) next() try {
	t := try{step: g.step}
	if g.unanswered++; g.unanswered > unansweredTries {
		return t
	}
	if g.searching {
		t.sizes = g.candidates()
	} else if g.age++; g.mtu > 0 && g.age >= g.nextWider {
		longest := widePause
		if g.mtu < wideMTU {
			longest = narrowPause
		}
		g.pause = min(2*g.pause, longest)
		t.sizes, g.nextWider = []int{g.mtu, g.mtu + 1}, g.age+g.pause
	} else if g.mtu <= jumboMTU || g.age%idleRounds == 0 {
		t.sizes = []int{g.mtu}
	}
	t.sizes = slices.DeleteFunc(t.sizes, func(size int) bool { return size <= leastMTU || size > mostMTU })
	return t
}

func (g *gauge) candidates() []int {
	between := slices.DeleteFunc(slices.Clone(usualMTUs), func(size int) bool { return size <= g.fits || size >= g.fails })
	if len(between) == 0 {
		for way := 1; way < searchWays; way++ {
			between = append(between, g.fits+(g.fails-g.fits)*way/searchWays)
		}
	}
	return slices.Compact(slices.Concat([]int{g.fits}, between, []int{g.fails}))
}

// result takes in a try whose short probe has arrived. It reports whether the next should follow at once.
func (g *gauge) result(t try) (again bool) {
	g.unanswered = 0
	if t.step != g.step || len(t.sizes) == 0 {
		return t.step == g.step && g.searching
	}
	fits, fails := max(t.crossed, leastMTU), mostMTU+1
	if i := slices.IndexFunc(t.sizes, func(size int) bool { return size > fits }); i >= 0 {
		fails = t.sizes[i]
	}
	if !g.searching && fits == g.mtu {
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
		*g = gauge{step: g.step, mtu: fits, pause: 1, nextWider: 2}
	}
	return g.searching
}
