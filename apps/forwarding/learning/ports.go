package learning

import (
	"slices"
	"sync"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// ports is the MAC of each switch port. No host has one of them, and a port with a new one is a new interface.
type ports struct {
	mu    sync.Mutex
	macs  map[controller.LinkEnd]ofproto.MAC
	users map[ofproto.MAC]int
}

func (p *ports) has(mac ofproto.MAC) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.users[mac] > 0
}

// set records a port, which is nil if it is gone. It reports whether the interface that was there has gone.
func (p *ports) set(end controller.LinkEnd, port *controller.Port) (gone bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	old, known := p.macs[end]
	if known {
		delete(p.macs, end)
		if p.users[old]--; p.users[old] == 0 {
			delete(p.users, old)
		}
	}
	if port == nil {
		return true
	}
	p.macs[end] = port.MAC
	p.users[port.MAC]++
	return known && old != port.MAC
}

// learnedAt returns the VMs that are on a port because they were seen there.
func learnedAt(s engine.State, end controller.LinkEnd) (vms []*location.VM) {
	for _, seat := range s.SeatsAt(end.Switch, end.Port) {
		if vm := seat.VM; movable(vm) && (vm.Learned || s.Network(vm.Network).Learn) {
			vms = append(vms, vm)
		}
	}
	return vms
}

// topologyChanged evicts the entries that can no longer be right.
func (l *learner) topologyChanged(u *engine.Update, events controller.Events) {
	var stale []*location.VM
	for _, end := range events.Ports {
		port := u.Topology.Switch(end.Switch).PortNamed(end.Port)
		if l.ports.set(end, port) {
			stale = append(stale, learnedAt(u.State, end)...)
		}
		for _, network := range u.Learning() {
			if port == nil {
				break
			}
			if vm := u.VMByMAC(network.Name, port.MAC); vm != nil && vm.Learned {
				stale = append(stale, vm)
			}
		}
	}
	// The ports that the store remembers come with no event of their own.
	for _, name := range events.Switches {
		for port := range u.Topology.Switch(name).Ports() {
			l.ports.set(controller.LinkEnd{Switch: name, Port: port.Name}, port)
		}
	}
	if len(u.Learning()) > 0 && len(events.Switches)+len(events.Links) > 0 {
		l.settling.follow(u.Topology, events)
		stale = append(stale, stranded(u.State)...)
	}
	evict(u, stale)
}

// stranded returns the learned hosts of switches with neither a control
// connection nor a path to a switch that has one. The others would go on
// answering for them, and no probe could find out that they are gone.
func stranded(s engine.State) (vms []*location.VM) {
	var reached, away []*controller.Switch
	for sw := range s.Topology.Switches() {
		if sw.Connected() || sw.Awaited() || s.AnswersOnUplink(sw.Name) {
			reached = append(reached, sw)
		} else if len(s.SeatsOn(sw.Name)) > 0 {
			away = append(away, sw)
		}
	}
	if len(reached) == 0 || len(away) == 0 {
		return nil
	}
	linked := map[*controller.Switch]bool{}
	for i := 0; i < len(reached); i++ {
		for _, port := range reached[i].Linked() {
			if far := s.Topology.Switch(port.Far.Switch); port.Up && !far.Connected() && !far.Awaited() && !linked[far] {
				linked[far], reached = true, append(reached, far)
			}
		}
	}
	for _, sw := range slices.DeleteFunc(away, func(sw *controller.Switch) bool { return linked[sw] }) {
		for _, seat := range s.SeatsOn(sw.Name) {
			if seat.VM.Learned {
				vms = append(vms, seat.VM)
			}
		}
	}
	return vms
}

// evict undoes all that was learned of some VMs.
func evict(u *engine.Update, vms []*location.VM) {
	if len(vms) == 0 {
		return
	}
	err := u.Write(func(tx *location.Tx) error {
		for _, vm := range vms {
			if err := forget(tx, address{vm: vm.Name}); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		u.Log().WithError(err).Error("learned hosts could not be removed")
	}
}
