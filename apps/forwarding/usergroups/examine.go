package usergroups

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// examine reports groups that do not do what they seem to. Each finding names one case of a network.
func examine(_ context.Context, e *engine.Engine, findings *engine.Findings) {
	e.Read(func(s engine.State) {
		for network := range s.Networks() {
			if inUse(s.Directory, network.Name) {
				examineWires(s, network, findings)
				examineServer(s, network, findings)
				examineLoners(s, network, findings)
			}
		}
	})
}

func examineWires(s engine.State, network *location.Network, findings *engine.Findings) {
	first := map[[2]string]*location.VM{}
	for _, seat := range s.Seats(network.Name) {
		at, vm := seat.At(), seat.VM
		wire := [2]string{at.Switch, at.Port}
		if other := first[wire]; other == nil {
			first[wire] = vm
		} else if at.Port != "" && !sameGroups(vm, other) {
			findings.Add(api.SeverityNotice, "vm "+vm.Name,
				fmt.Sprintf("it has other user groups than %s, but the two share port %s of switch %s, and so get each other's frames", other.Name, at.Port, at.Switch),
				"give it a port of its own, and run: locus vm set %s --port PORT", vm.Name)
			return
		}
	}
}

func examineServer(s engine.State, network *location.Network, findings *engine.Findings) {
	server := s.VM(network.Broadcast.Server())
	if !isClosed(server) {
		return
	}
	for _, seat := range s.Seats(network.Name) {
		if !seat.VM.Hears(server) {
			findings.Add(api.SeverityNotice, "network "+network.Name,
				fmt.Sprintf("its broadcast server %s shares no user group with %s, whose broadcast is therefore dropped", server.Name, seat.VM.Name),
				"put the server in all groups: locus vm set %s --user-groups ''", server.Name)
			return
		}
	}
}

// examineLoners finds a VM that hears no one, as after a slip in a group's name.
func examineLoners(s engine.State, network *location.Network, findings *engine.Findings) {
	members := map[string]int{}
	seats := slices.DeleteFunc(slices.Clone(s.Seats(network.Name)), func(seat location.Seat) bool { return seat.Arriving })
	for _, seat := range seats {
		if !isClosed(seat.VM) {
			return
		}
		for _, name := range seat.VM.UserGroups {
			members[name]++
		}
	}
	for _, seat := range seats {
		if vm := seat.VM; len(seats) > 1 && !slices.ContainsFunc(vm.UserGroups, func(name string) bool { return members[name] > 1 }) {
			findings.Add(api.SeverityNotice, "vm "+vm.Name,
				fmt.Sprintf("it hears no one: no other VM of network %s is in its user groups, %s", network.Name, strings.Join(vm.UserGroups, ", ")),
				"if that is not meant, run: locus vm set %s --user-groups GROUP", vm.Name)
			return
		}
	}
}
