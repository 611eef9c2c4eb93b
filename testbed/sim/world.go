package sim

import (
	"iter"
	"maps"
	"slices"

	"github.com/locus-sdn/locus/apps/distribution/policy"
)

// world is where the VMs are. It is the policy's Directory.
type world struct {
	vms     []vm // by id
	live    []policy.VM
	tenants []tenant
	// hosted counts each switch's VMs by tenant.
	hosted []map[policy.Network]int
}

type vm struct {
	home   [1]policy.Switch
	tenant policy.Network
	// index is its place in live.
	index int32
}

type tenant struct {
	members   []policy.VM
	firstHops []policy.Switch
}

func newWorld(switches, tenants int) *world {
	w := &world{tenants: make([]tenant, tenants), hosted: make([]map[policy.Network]int, switches)}
	for i := range w.hosted {
		w.hosted[i] = map[policy.Network]int{}
	}
	return w
}

func (w *world) NetworkOf(id policy.VM) policy.Network      { return w.vms[id].tenant }
func (w *world) Homes(id policy.VM) []policy.Switch         { return w.vms[id].home[:] }
func (w *world) FirstHops(n policy.Network) []policy.Switch { return w.tenants[n].firstHops }
func (w *world) VMs() iter.Seq[policy.VM]                   { return slices.Values(w.live) }

func (w *world) Members(n policy.Network) iter.Seq[policy.VM] {
	return slices.Values(w.tenants[n].members)
}

func (w *world) Hosted(at policy.Switch) iter.Seq[policy.Network] { return maps.Keys(w.hosted[at]) }

// add reports whether the VM is the first of its tenant on the switch.
func (w *world) add(id policy.VM, n policy.Network, at policy.Switch) (first bool) {
	for int(id) >= len(w.vms) {
		w.vms = append(w.vms, vm{})
	}
	w.vms[id] = vm{[1]policy.Switch{at}, n, int32(len(w.live))}
	w.live = append(w.live, id)
	t := &w.tenants[n]
	t.members = append(t.members, id)
	w.hosted[at][n]++
	if first = w.hosted[at][n] == 1; first {
		t.firstHops = append(t.firstHops, at)
	}
	return first
}

// remove reports whether the VM was the last of its tenant on its switch.
func (w *world) remove(id policy.VM) (last bool) {
	v, end := w.vms[id], len(w.live)-1
	w.vms[w.live[end]].index = v.index
	w.live[v.index] = w.live[end]
	w.live = w.live[:end]
	t, at := &w.tenants[v.tenant], v.home[0]
	t.members = without(t.members, id)
	w.hosted[at][v.tenant]--
	if last = w.hosted[at][v.tenant] == 0; last {
		delete(w.hosted[at], v.tenant)
		t.firstHops = without(t.firstHops, at)
	}
	return last
}

func without[T comparable](list []T, item T) []T {
	i := slices.Index(list, item)
	return slices.Delete(list, i, i+1)
}
