package trace

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// listeners returns the VMs that a sender's packets for a multicast group are meant to reach.
func listeners(s engine.State, sender *location.VM, from, group netip.Addr) (vms []*location.VM) {
	var selective bool
	s.EachTracer(func(app engine.Tracer) {
		if !selective && app.Listeners != nil {
			vms, selective = app.Listeners(s, sender, from, group)
		}
	})
	if policy := s.Network(sender.Network).Broadcast; !selective {
		for _, seat := range s.Seats(sender.Network) {
			if !seat.Arriving && (policy == location.Flood || policy.Server() == sender.Name || policy.Server() == seat.VM.Name) {
				vms = append(vms, seat.VM)
			}
		}
	}
	return slices.DeleteFunc(vms, func(vm *location.VM) bool { return vm.Virtual() || !s.Up(vm) || vm.SamePlace(sender.Attachment) })
}

// toGroup follows every copy of a packet for a multicast group. It is delivered if each listener gets one.
func (t *tracer) toGroup(q Query) api.Trace {
	j := t.follow(t.packet(q, frame.GroupMAC(t.to), q.Size))
	var reached, missed []string
	for _, vm := range t.listeners {
		// A trace does not go beyond an unmanaged VTEP, or the underlay's own group.
		if slices.ContainsFunc(j.arrivals, func(a arrival) bool { return a.at.SamePlace(vm.Attachment) }) {
			reached = append(reached, vm.Name)
		} else {
			missed = append(missed, vm.Name)
		}
	}
	switch j.Kind = "packet to a group"; {
	case len(missed) > 0:
		j.Verdict = fmt.Sprintf("not delivered to %s: %s", some(missed), cmp.Or(j.tooLarge, j.Verdict, "no flow leads there"))
	case len(reached) == 0:
		j.Verdict = fmt.Sprintf("not delivered: no other VM of network %s that is up gets %s", t.sender.Network, t.to)
	default:
		j.Delivered, j.Verdict = true, "delivered to "+some(reached)
	}
	return j.Trace
}

func some(names []string) string {
	const shown = 8
	if slices.Sort(names); len(names) > shown {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:shown], ", "), len(names)-shown)
	}
	return strings.Join(names, ", ")
}
