package sim

import (
	"math"
	"testing"
	"time"

	"github.com/locus-sdn/locus/apps/distribution/policy"
)

func small() Generator {
	g := DefaultGenerator()
	g.Switches, g.VMsPerSwitch, g.Tenants, g.Resolutions, g.Warmup = 32, 100, 400, 2000, 0
	return g
}

func run(t *testing.T, w Workload, setup Setup) Result {
	t.Helper()
	results, err := Sweep(t.Context(), w, []Setup{setup}, nil)
	if err != nil {
		t.Fatal(err)
	}
	return results[0]
}

func TestClosedForms(t *testing.T) {
	for _, count := range []Count{WithController, WithoutController} {
		for _, placement := range []Placement{Packed, RoundRobin, Uniform} {
			for _, tenants := range []int{400, 10} {
				g := small()
				g.Placement, g.Tenants = placement, tenants
				push := run(t, g, Setup{Policy: policy.Push, Count: count})
				if want := push.Changes * float64(g.Switches-1); push.Changes == 0 || math.Abs(push.Messages-want) > 1e-6 || push.HitRate != 1 {
					t.Errorf("%s, %s: push gives %+v, want %v messages", count, placement, push, want)
				}
				// The closed form leaves out what a switch fetches when it joins a tenant.
				sal := run(t, g, Setup{Policy: policy.SALPush, Count: count})
				peers := min(g.Switches*g.VMsPerSwitch/tenants, g.Switches) - 1
				if most := sal.Changes * float64(peers+queryCost); sal.Messages > most || sal.Changes != push.Changes || sal.HitRate != 1 {
					t.Errorf("%s, %s: sal-push gives %+v, want %v messages at most", count, placement, sal, most)
				}
			}
		}
	}
}

func TestSeed(t *testing.T) {
	g, setup := small(), Setup{Policy: policy.SALPull, Capacity: 50, Count: WithController}
	g.Warmup, g.Duration = 2*time.Second, 2*time.Second
	first, again := run(t, g, setup), run(t, g, setup)
	g.Seed++
	if other := run(t, g, setup); first != again || first == other || first.Fullest != setup.Capacity {
		t.Errorf("one seed gave %+v and %+v, and another %+v", first, again, other)
	}
}

func TestCosts(t *testing.T) {
	var trace Trace
	for _, e := range []Event{
		{Kind: Create, VM: "a", Tenant: "blue", Switch: "s1"},
		{Kind: Create, VM: "b", Tenant: "blue", Switch: "s2"},
		{Kind: Create, VM: "c", Tenant: "blue", Switch: "s3"},
		{Kind: Create, VM: "x", Tenant: "red", Switch: "s4"},
		{Kind: Create, VM: "y", Tenant: "blue", Switch: "s2"},
		{Kind: Resolve, VM: "a", Target: "b"},
		{Kind: Migrate, VM: "b", Switch: "s3"},
		{Kind: Resolve, VM: "a", Target: "b", Time: time.Second},
	} {
		if err := trace.Add(e); err != nil {
			t.Fatal(err)
		}
	}
	// A pull policy pays a miss and a stale entry. A push policy pays the move.
	for p, want := range map[policy.Policy][2]float64{
		policy.SALPush: {2, 2}, policy.Push: {3, 3}, policy.Central: {2 + 2, 2 + 2},
		policy.SALPull: {2 + 2 + 2, 3 + 1 + 2}, policy.Pull: {2 + 3 + 2, 3 + 1 + 2},
		// Blue has three first hops. The request goes to the two others, and the notice to each.
		policy.SALEdge: {2 + 1 + 3, 2 + 1 + 3},
	} {
		for i, count := range []Count{WithController, WithoutController} {
			if got := run(t, &trace, Setup{Policy: p, Count: count}).Messages; got != want[i] {
				t.Errorf("%s, %s: %v messages, want %v", p.Name, count, got, want[i])
			}
		}
	}
}
