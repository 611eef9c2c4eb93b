package engine

import (
	"iter"
	"slices"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

// VMsAffected yields the VMs whose state the events may have changed, some more than once.
func (s State) VMsAffected(events controller.Events) iter.Seq[*location.VM] {
	return func(yield func(*location.VM) bool) {
		ports := slices.Clone(events.Ports)
		for _, link := range events.Links {
			ports = append(ports, link.A, link.B)
		}
		for _, end := range ports {
			for _, seat := range s.SeatsAt(end.Switch, end.Port) {
				if !yield(seat.VM) {
					return
				}
			}
		}
	}
}
