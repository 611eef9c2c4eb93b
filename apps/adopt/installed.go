package adopt

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/ovsdb"
)

// installedKey is true on an interface whose VM's flows are in. It turns false
// when the VM moves on, which keeps a restarted Locus from expecting it back.
const installedKey = "locus-installed"

// confirmTimeout is how long a slow switch with peers of the VM can hold up a mark.
const confirmTimeout = 2 * time.Second

// installation is a VM on a port, as it was before the wait for its flows.
type installation struct {
	plug   *plug
	vm     string
	ofport uint32
	// needs is the switches without which the VM has no network: its first hop and that one's ToRs.
	needs []string
}

func planMarks(state engine.State, b *bridge, p *plan) {
	var operations []ovsdb.Operation
	sw := state.Topology.Switch(b.name)
	for name, member := range b.members {
		has, want := member.ExternalIDs[installedKey], ""
		if plug := b.plugs[name]; plug != nil {
			switch vm, port := plug.seated(state), sw.PortNamed(name); {
			case plug.left:
				want = "false"
			case vm == nil || plug.ofport == 0:
			case plug.confirmed == vm.Name || has == "true":
				want, plug.confirmed = "true", vm.Name
			case sw.Connected() && port != nil && port.Number == plug.ofport:
				p.waiting = append(p.waiting, installation{plug, vm.Name, plug.ofport, append([]string{b.name}, state.Switch(b.name).ToRs...)})
			}
			if want != "true" {
				plug.confirmed = ""
			}
		}
		changes := ovsdb.SetKeys(externalIDs, ovsdb.Map{installedKey: want})
		if want == "" {
			changes = []ovsdb.Mutation{ovsdb.DeleteKeys(externalIDs, installedKey)}
		}
		if want != has && (want != "" || !state.Unproven(b.name)) {
			operations = append(operations, ovsdb.Mutate(ovsdb.InterfaceTable, ovsdb.Is(member.UUID), changes...))
		}
	}
	p.write(fmt.Sprintf("the marks on the interfaces of bridge %q", b.Name), operations...)
}

// concerned returns the switches that have flows for some VMs: the first hops of their networks, and the ToRs of those.
func (s *server) concerned(waiting []installation) []string {
	names, networks := map[string]bool{}, map[string]bool{}
	add := func(more ...string) {
		for _, name := range more {
			names[name] = true
		}
	}
	s.engine.Read(func(state engine.State) {
		for _, w := range waiting {
			add(w.needs...)
			if vm := state.VM(w.vm); vm != nil {
				networks[vm.Network] = true
			}
		}
		for network := range networks {
			for name := range state.FirstHops(network) {
				if sw := state.Switch(name); sw != nil {
					add(append([]string{name}, sw.ToRs...)...)
				}
			}
		}
	})
	return slices.Collect(maps.Keys(names))
}

// confirm waits for the flows that are under way, apart from the server's loop so that other interfaces are not delayed.
func (s *server) confirm(ctx context.Context, waiting []installation) {
	ctx, cancel := context.WithTimeout(ctx, confirmTimeout)
	defer cancel()
	late := map[string]bool{}
	for _, unconfirmed := range s.engine.Controller.OutstandingOn(s.concerned(waiting)...).Wait(ctx) {
		late[unconfirmed.Switch] = true
	}
	locked(s.engine, func(u *engine.Update) {
		var pause time.Duration
		for _, w := range waiting {
			sw := u.Topology.Switch(w.plug.firstHop)
			if slices.ContainsFunc(w.needs, func(name string) bool { return late[name] }) || !sw.Connected() || sw.Health().Rejected != nil {
				pause = retryInterval
			} else if w.plug.ofport == w.ofport {
				w.plug.confirmed = w.vm
			}
		}
		s.confirming = false
		time.AfterFunc(pause, s.wake)
	})
}
