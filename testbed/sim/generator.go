package sim

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/locus-sdn/locus/apps/distribution/policy"
)

// Placement is how a tenant's VMs are spread over the switches.
type Placement string

// The placements.
const (
	// Packed keeps a tenant on as few switches as it can.
	Packed Placement = "packed"
	// RoundRobin gives each VM the next switch.
	RoundRobin Placement = "round-robin"
	// Uniform gives each VM any switch.
	Uniform Placement = "uniform"
)

// Generator makes random events. It starts with tenants of equal size. A VM
// asks for any other of its tenant, and all VMs are equally likely to act.
type Generator struct {
	Seed                            uint64
	Switches, VMsPerSwitch, Tenants int
	Placement                       Placement
	// Events a second. Resolutions come evenly, and the others as Poisson processes.
	Creations, Migrations, Destructions, Resolutions float64
	// Warmup passes before Duration is measured.
	Warmup, Duration time.Duration
}

// DefaultGenerator returns a data center of 81,920 VMs.
func DefaultGenerator() Generator {
	return Generator{
		Seed: 1, Switches: 128, VMsPerSwitch: 640, Tenants: 5000, Placement: Uniform,
		Creations: 10, Migrations: 1, Destructions: 10, Resolutions: 100_000,
		Warmup: 2 * time.Minute, Duration: 20 * time.Second,
	}
}

// The limits keep a slip of the finger from taking all memory.
const (
	maxVMs      = 1 << 22
	maxSwitches = 1 << 16
	maxRate     = 1e9
)

// Check implements Workload.
func (g Generator) Check() error {
	switch {
	case g.Switches < 2 || g.Switches > maxSwitches:
		return fmt.Errorf("switches: %d is not from 2 to %d", g.Switches, maxSwitches)
	case g.VMsPerSwitch < 1 || g.VMsPerSwitch > maxVMs/g.Switches:
		return fmt.Errorf("vms: %d a switch is not from 1 to %d", g.VMsPerSwitch, maxVMs/g.Switches)
	case g.Tenants < 1 || g.Tenants > g.Switches*g.VMsPerSwitch:
		return fmt.Errorf("tenants: %d is not from 1 to the number of VMs, %d", g.Tenants, g.Switches*g.VMsPerSwitch)
	case g.Placement != Packed && g.Placement != RoundRobin && g.Placement != Uniform:
		return fmt.Errorf("placement: %q is not %s, %s or %s", g.Placement, Packed, RoundRobin, Uniform)
	case g.Warmup < 0:
		return fmt.Errorf("warmup: %v is negative", g.Warmup)
	case g.Duration <= 0:
		return fmt.Errorf("duration: %v is not positive", g.Duration)
	}
	for name, rate := range map[string]float64{"creations": g.Creations, "migrations": g.Migrations, "destructions": g.Destructions, "resolutions": g.Resolutions} {
		if valid := rate >= 0 && rate <= maxRate; !valid {
			return fmt.Errorf("%s: %v a second is not from 0 to %.0f", name, rate, maxRate)
		}
	}
	return nil
}

// generation is one run of a Generator.
type generation struct {
	Generator
	*fabric
	// Changes and resolutions draw apart, so that resolutions left out do not alter the changes.
	changing, asking *rand.Rand
	free             []policy.VM
	turn             int
}

// The random streams of a seed.
const (
	changeStream = iota
	warmupStream
	measuredStream
)

// tick is the step of the simulated clock.
const tick = 10 * time.Millisecond

func (g Generator) stream(n uint64) *rand.Rand { return rand.New(rand.NewPCG(g.Seed, n)) }

func (g Generator) run(ctx context.Context, setup Setup) Result {
	r := &generation{Generator: g, fabric: newFabric(setup, g.Switches, g.Tenants), changing: g.stream(changeStream)}
	r.populate()
	r.asking = g.stream(warmupStream)
	r.play(ctx, g.Warmup, r.turnedOver)
	r.measure()
	r.asking = g.stream(measuredStream)
	r.play(ctx, g.Duration, func() bool { return false })
	return r.result(g.Duration)
}

func (r *generation) populate() {
	total := r.Switches * r.VMsPerSwitch
	for i := range total {
		at := policy.Switch(i / r.VMsPerSwitch)
		if r.Placement != Packed {
			at = r.place(0)
		}
		r.add(policy.VM(i), policy.Network(i*r.Tenants/total), at)
	}
	for at, tenants := range r.hosted {
		if len(tenants) > 0 {
			r.tables.Open(policy.Switch(at), r.Capacity)
		}
	}
}

// turnedOver reports whether the tables have been replaced several times. More
// resolutions would not make them warmer, and they are most of a run's work.
func (r *generation) turnedOver() bool {
	const times = 3
	_, _, counted := r.usage()
	return r.Capacity > 0 && counted.Evictions/uint64(times*r.Switches) >= uint64(r.Capacity)
}

// play runs the clock for a span. It leaves out the resolutions while skip says so.
func (r *generation) play(ctx context.Context, span time.Duration, skip func() bool) {
	start, changeRate := r.now, r.Creations+r.Migrations+r.Destructions
	nextChange, asked := r.changing.ExpFloat64()/changeRate, 0
	for passed := time.Duration(0); passed < span && ctx.Err() == nil; {
		passed = min(passed+tick, span)
		r.advance(start + passed)
		for ; nextChange <= passed.Seconds(); nextChange += r.changing.ExpFloat64() / changeRate {
			r.change(r.changing.Float64() * changeRate)
		}
		due := int(passed.Seconds() * r.Resolutions)
		if !skip() && len(r.live) > 0 {
			for range due - asked {
				r.ask()
			}
		}
		asked = due
	}
}

func pick[T any](random *rand.Rand, from []T) T { return from[random.IntN(len(from))] }

// change makes the kind of change that a draw below the sum of their rates falls on.
func (r *generation) change(draw float64) {
	switch {
	case draw < r.Creations:
		id := policy.VM(len(r.vms))
		if n := len(r.free); n > 0 {
			id, r.free = r.free[n-1], r.free[:n-1]
		}
		n := policy.Network(r.changing.IntN(r.Tenants))
		r.create(id, n, r.place(n))
	case len(r.live) == 0:
	case draw < r.Creations+r.Migrations:
		id := pick(r.changing, r.live)
		to := r.place(r.NetworkOf(id))
		if to == r.Homes(id)[0] {
			to = (to + 1) % policy.Switch(r.Switches)
		}
		r.migrate(id, to)
	default:
		id := pick(r.changing, r.live)
		r.destroy(id)
		r.free = append(r.free, id)
	}
}

func (r *generation) place(n policy.Network) policy.Switch {
	switch hops := r.FirstHops(n); {
	case r.Placement == RoundRobin:
		r.turn++
		return policy.Switch((r.turn - 1) % r.Switches)
	case r.Placement == Packed && len(hops) > 0:
		return pick(r.changing, hops)
	}
	return policy.Switch(r.changing.IntN(r.Switches))
}

func (r *generation) ask() {
	asker := pick(r.asking, r.live)
	members := r.tenants[r.NetworkOf(asker)].members
	if last := len(members) - 1; last > 0 {
		target := pick(r.asking, members[:last])
		if target == asker {
			target = members[last]
		}
		r.resolve(asker, target)
	}
}
