package multicast

import (
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

func (a *app) showVM(_ engine.State, vm *location.VM, shown *api.VM) {
	if m := a.members[vm.ID]; m != nil {
		for _, address := range m.groups() {
			shown.MulticastGroups = append(shown.MulticastGroups, address.String())
		}
	}
}

// listeners tells a trace who is to get a group's frames.
func (a *app) listeners(s engine.State, sender *location.VM, from, to netip.Addr) (vms []*location.VM, selective bool) {
	n := a.of(s, sender)
	if n == nil || !snooped(to) {
		return nil, false
	}
	for _, id := range slices.Compact(slices.Sorted(n.receivers(to, from))) {
		vms = append(vms, s.VMByID(id))
	}
	return append(vms, s.UnmanagedVMs(sender.Network)...), true
}

// limit is what a join was refused for.
type limit int

const (
	portFull limit = iota
	networkFull
)

type refusal struct {
	group netip.Addr
	limit limit
	at    time.Time
}

// refusals has each VM's last one. A host that still wants its group repeats it at each query.
type refusals map[string]refusal

func (r refusal) current() bool { return time.Since(r.at) < queryInterval+responseInterval }

func (r refusals) note(s engine.State, vm *location.VM, group netip.Addr, why limit) {
	if !r[vm.Name].current() {
		s.Log().WithField("vm", vm.Name).WithField("group", group).Warn("a multicast group was not joined, because a limit is reached; run: locus doctor")
	}
	r[vm.Name] = refusal{group, why, time.Now()}
}

func (a *app) examine(_ context.Context, e *engine.Engine, findings *engine.Findings) {
	e.Read(func(s engine.State) {
		for _, name := range slices.Sorted(maps.Keys(a.refusals)) {
			r, vm := a.refusals[name], s.VM(name)
			if vm == nil || !r.current() || a.of(s, vm) == nil || a.members[vm.ID] != nil && a.members[vm.ID].filters[r.group] != nil {
				continue
			}
			if r.limit == portFull {
				findings.Add(api.SeverityWarning, "VM "+name, fmt.Sprintf("it does not get the multicast group %s, because its port has the limit of %d groups", r.group, a.cap),
					"have it leave some groups, or restart Locus with a higher limit: locus serve --multicast-cap N")
			} else {
				findings.Add(api.SeverityWarning, "VM "+name,
					fmt.Sprintf("it does not get the multicast group %s, because its network has the limit of %d groups and sources", r.group, maxAudiences),
					"have its VMs leave some groups, or run: locus network set %s --multicast flood", vm.Network)
			}
		}
	})
}
