package pipeline

import (
	"math"
	"slices"

	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// Open vSwitch works out all that happens to a frame in one translation, which ends without a word after 4,096 tables or 64 kB of
// datapath actions. The kernel refuses more than 32 kB of them. So a long list of copies runs in forks, each a translation of its own.

// MostForks is how many forks of one frame the kernel datapath is sure to run. It can put off nine, and an unwrapping may be one.
const MostForks = 8

// actionsPerFlow keeps a flow within OpenFlow's message size.
const actionsPerFlow = 1002

// Split says how many steps of a kind a translation has room for.
type Split struct {
	// Inline is the most beside the rest of a frame's way, and PerFork the most in a fork.
	Inline, PerFork int
}

var (
	// OverLinks suits copies that go to a location or a VTEP: up to 4 tables, and 60 bytes of the kernel's actions or 120 of userspace's.
	OverLinks = Split{Inline: 250, PerFork: 500}
	// Unsplit never forks.
	Unsplit = Split{Inline: math.MaxInt, PerFork: math.MaxInt}
)

// Forks returns how many forks some steps take.
func (s Split) Forks(steps int) int {
	if steps <= s.Inline {
		return 0
	}
	return (steps + s.PerFork - 1) / s.PerFork
}

// Copies are steps that each send a frame somewhere, and leave it fit for the next.
type Copies struct {
	Split
	Steps [][]ofproto.Action
}

// Chain is Fan for one list of copies that go OverLinks.
func Chain(table controller.Table, match ofproto.Match, steps [][]ofproto.Action, out *controller.Output) {
	Fan(table, match, out, Copies{OverLinks, steps})
}

// Fan runs lists of copies in order, in flows of a table that call each other. Its caller loads Part with 0.
// A frame that has been through a select group on this switch, a fork's included, cannot fork.
func Fan(table controller.Table, match ofproto.Match, out *controller.Output, lists ...Copies) {
	var last uint64
	chain := func(part uint64, steps [][]ofproto.Action) {
		for ; len(steps) > 0; part = last {
			actions := slices.Clone(steps[0])
			for steps = steps[1:]; len(steps) > 0 && len(actions)+len(steps[0]) <= actionsPerFlow; steps = steps[1:] {
				actions = append(actions, steps[0]...)
			}
			if len(steps) > 0 {
				last++
				actions = append(actions, Part.Load(last), table.Call())
			}
			out.Add(table.Flow(controller.Normal, And(match, Part.Is(part)), actions...))
		}
	}
	var first [][]ofproto.Action
	for _, list := range lists {
		if list.Forks(len(list.Steps)) == 0 {
			first = append(first, list.Steps...)
			continue
		}
		for steps := range slices.Chunk(list.Steps, list.PerFork) {
			last++
			first = append(first, []ofproto.Action{Part.Load(last), Unhashed(Confined(Fork(table, out), out))})
			chain(last, steps)
		}
	}
	chain(0, first)
}

// Fork calls a table in a new translation. To hash a frame for a select group, the datapath makes a copy of it and starts again.
func Fork(table controller.Table, out *controller.Output) ofproto.Action {
	return out.Group(ofproto.GroupSelect, ofproto.Bucket{Actions: []ofproto.Action{table.Call()}})
}

// Confined runs an action that forks in a bucket. Else the fork would take all the actions that follow it along.
func Confined(fork ofproto.Action, out *controller.Output) ofproto.Action {
	return out.Group(ofproto.GroupIndirect, ofproto.Bucket{Actions: []ofproto.Action{fork}})
}

// Unhashed runs a Confined fork, and keeps the hash off the frame itself so that it can fork again after an unwrapping.
// The last two actions do nothing but make the clone a real one: see OnCopy.
func Unhashed(fork ofproto.Action) ofproto.Action {
	return ofproto.Clone{Actions: []ofproto.Action{fork, AnyPort, ofproto.OutputTruncated{Port: 0, Bytes: math.MaxUint16}}}
}
