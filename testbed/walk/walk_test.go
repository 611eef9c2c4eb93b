package walk

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/locus-sdn/locus/apps/distribution/policy"
	"github.com/locus-sdn/locus/testbed/internal/emulator"
)

var (
	firstSeed     = flag.Int("walk.seed", 1, "the first seed")
	seeds         = flag.Int("walk.seeds", 4, "how many seeds to walk under each policy")
	steps         = flag.Int("walk.steps", 60, "how many changes each walk makes")
	transcriptDir = flag.String("walk.transcripts", "", "a directory to write each walk's transcript to")
)

func TestMain(m *testing.M) {
	// With this set a server leaves the garbage collector alone. Here many share it, and their seconds are short.
	if err := os.Setenv("GOGC", "400"); err != nil {
		panic(err)
	}
	debug.SetGCPercent(400)
	os.Exit(m.Run())
}

// TestWalk holds that after each change the flows that the server reached step
// by step equal a fresh computation, and that a restart changes none of them.
func TestWalk(t *testing.T) {
	var mu sync.Mutex
	var walked int
	reached := map[string]int{}
	for i, p := range policy.All() {
		for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
			t.Run(fmt.Sprint(p.Name, "/", seed), func(t *testing.T) {
				t.Parallel()
				synctest.Test(t, func(t *testing.T) {
					w := newWalk(t, p, uint64(seed), uint64(i))
					if *transcriptDir != "" {
						defer w.record().save(*transcriptDir)
					}
					w.run(*steps)
					mu.Lock()
					defer mu.Unlock()
					walked++
					for what, count := range w.reached {
						reached[what] += count
					}
				})
			})
		}
	}
	// A walk whose changes were all refused, or whose frames were all ignored, would pass too.
	t.Cleanup(func() {
		t.Log(reached)
		for _, what := range landmarks {
			if enough := 1000; walked**steps >= enough && reached[what] == 0 {
				t.Errorf("no walk reached this: %s", what)
			}
		}
	})
}

func TestOneSeedGivesOneTranscript(t *testing.T) {
	t.Parallel()
	var texts [2][]string
	for i := range texts {
		synctest.Test(t, func(t *testing.T) {
			w := newWalk(t, policy.SALPull, 2, 0)
			transcript := w.record()
			w.run(40)
			texts[i] = strings.Split(transcript.text.String(), "\n")
		})
	}
	for i := range min(len(texts[0]), len(texts[1])) {
		if texts[0][i] != texts[1][i] {
			t.Fatalf("line %d was first\n%s\nand then\n%s", i+1, texts[0][i], texts[1][i])
		}
	}
}

type walk struct {
	*world
	*rand.Rand
	capacities []int
	// history describes the steps so far, and reached counts what they brought about.
	history []string
	reached map[string]int
	observe func()
}

func newWalk(t *testing.T, p policy.Policy, seed, stream uint64) *walk {
	w := &walk{world: newWorld(t, p), Rand: rand.New(rand.NewPCG(seed, stream)), reached: map[string]int{}, observe: func() {}}
	// Odd seeds have no capacities, which under sal-push means no tables.
	w.capacities = [][]int{{0, 0, 1, 3}, {0}}[seed%2]
	return w
}

func (w *walk) record() *transcript {
	t := record(w.world)
	w.observe = t.observe
	return t
}

func (w *walk) describe(format string, args ...any) {
	line := fmt.Sprintf("step %d: %s", len(w.history)+1, fmt.Sprintf(format, args...))
	w.history = append(w.history, line)
	w.note("%s", line)
}

// moves are the kinds of step, each with how often it is drawn.
var moves = []struct {
	weight int
	make   func(*walk)
}{
	{14, (*walk).putVM}, {3, (*walk).deleteVM}, {9, (*walk).moveVM},
	{5, (*walk).changeNetwork}, {6, (*walk).changeSwitch}, {5, (*walk).changeGateway}, {2, (*walk).changeBorder},
	{6, (*walk).changePort}, {4, (*walk).changeLink}, {3, (*walk).changeConnection},
	{5, (*walk).sendAsStranger}, {1, (*walk).sendFromNewIP}, {1, (*walk).sendFromLinkLocal},
	{4, (*walk).announce}, {8, (*walk).sendToAnother}, {4, (*walk).sendToBorder},
	{5, (*walk).changeUplink},
}

// Every so many steps the server restarts, and between two restarts it is left alone until its timers have run out.
const restartEvery = 20

func (w *walk) run(steps int) {
	w.setUp()
	var deck []func(*walk)
	for _, move := range moves {
		deck = append(deck, slices.Repeat([]func(*walk){move.make}, move.weight)...)
	}
	idleAt := restartEvery / 2
	if w.config.Distribution.Push == policy.Nobody {
		idleAt = restartEvery - 1 // a restart would correct the stale entries
	}
	for step := 1; step <= steps; step++ {
		switch step % restartEvery {
		case 0:
			w.restartServer()
		case idleAt:
			w.idle()
		default:
			oneOf(w, deck...)(w)
		}
		w.verify()
	}
}

func (w *walk) setUp() {
	for _, n := range w.switches {
		w.connect(n)
		w.putSwitch(n.Name)
		pass(moment)
	}
	w.raiseLinks()
	for network := range networks {
		w.putNetwork(network)
	}
	for range vms {
		w.putVM()
	}
	w.verify()
}

// raiseLinks takes one at a time, so that hv1 always finds the same ToR first.
func (w *walk) raiseLinks() {
	for _, link := range links {
		w.setLink(link, emulator.Up)
		pass(moment)
	}
	pass(time.Second)
}

// idle outlasts a redirection and the quarantine that follows it.
func (w *walk) idle() {
	w.describe("time passes")
	pass(14 * time.Second)
}

func (w *walk) restartServer() {
	if cached := w.survey(); cached {
		w.idle() // a border's cache of other controllers' hosts is not stored
		w.verify()
	}
	w.describe("the server restarts")
	w.refuse("a restart changed flows", w.restart(w.Perm(len(w.switches))))
	pass(time.Second) // learning holds frames until the links have been probed
}

func (w *walk) verify() {
	pass(moment)
	w.observe()
	w.refuse("the switches differ from a fresh computation", w.drift())
	w.refuse("the server logged errors", w.log.takeErrors())
}

func (w *walk) refuse(what string, findings []string) {
	const shown = 12
	if len(findings) > 0 {
		w.Fatalf("%s:\n%s\nafter\n%s", what, strings.Join(findings[:min(shown, len(findings))], "\n"), strings.Join(w.history[max(0, len(w.history)-3):], "\n"))
	}
}

// landmarks are what the walks together must reach.
var landmarks = []string{
	"PUT vms", "DELETE vms", "POST vms", "PUT networks", "PUT switches", "PUT gateways",
	"a learned host", "a prepared move", "a held address", "a pair", "a routed hop", "a miss", "an eviction", "a correction",
	"a measured uplink", "an uplink that is silent",
	"a border's local host", "a border's remote host",
}

type cacheEntry struct{ Kind, Site string }

// survey notes the landmarks that are in sight. It reports whether a border has an entry that will expire.
func (w *walk) survey() (cached bool) {
	note := func(what string, seen bool) {
		if seen {
			w.reached[what]++
		}
	}
	for _, v := range list[vm](w.world, "/v1/vms") {
		note("a learned host", v.Learned)
		note("a prepared move", v.Destination != nil)
		note("a held address", len(v.Held) > 0)
	}
	for _, s := range list[struct{ Name, Role, Peer, Forwarding string }](w.world, "/v1/switches") {
		note("a pair", s.Role == "tor" && s.Peer != "")
		note("a routed hop", s.Forwarding == "routed")
		if s.Role == "border" {
			for _, entry := range list[cacheEntry](w.world, "/v1/switches/"+s.Name+"/cache") {
				cached = cached || entry.Kind == "remote" && entry.Site == ""
				note("a border's "+entry.Kind+" host", true)
			}
		}
	}
	total := get[struct {
		Total struct{ Misses, Evictions, Corrections int }
	}](w.world, "/v1/distribution").Total
	note("a miss", total.Misses > 0)
	note("an eviction", total.Evictions > 0)
	note("a correction", total.Corrections > 0)
	return cached
}
