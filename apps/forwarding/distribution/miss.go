package distribution

import (
	"slices"

	"github.com/locus-sdn/locus/apps/distribution/policy"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
)

func (a *app) handle(e *engine.Engine, punt *engine.Punt) bool {
	switch {
	case punt.Network == nil:
	case punt.Why == staleEntry:
		a.correct(e, punt)
		return true
	case punt.Sender == nil:
	case punt.Why == unknownLinkLocal:
		a.change(e, func(u *engine.Update) { a.approve(u, punt) })
		return true
	case a.policy == policy.SALEdge:
	case punt.Why == pipeline.UnknownDestination,
		punt.Why == pipeline.UnknownAddress && punt.Kind == frame.Request && !punt.Announces():
		return a.miss(e, punt)
	}
	return false
}

// miss gives a switch the entry that a frame needs, and then sends the frame on.
// It leaves a frame for no known remote VM to the other apps.
func (a *app) miss(e *engine.Engine, punt *engine.Punt) bool {
	var target *location.VM
	if e.Read(func(s engine.State) { target = a.wanted(s, punt) }); target == nil {
		return false
	}
	a.change(e, func(u *engine.Update) {
		if target = a.wanted(u.State, punt); target == nil {
			return
		}
		a.fetch(punt, target)
		a.byName[punt.At.Switch].replays++
		u.After(func(s engine.State) {
			if vm := a.wanted(s, punt); vm != nil && a.Held(punt.At.Switch, vm) == nil {
				handOver(s, punt, vm)
			} else {
				s.Replay(punt)
			}
		})
	})
	return target != nil
}

// fetch puts a VM into the table of a punt's switch. The update then waits for
// that entry, even if an earlier miss has already asked for it.
func (a *app) fetch(punt *engine.Punt, target *location.VM) {
	u, asker := a.update, a.update.VM(punt.Sender.Name)
	if asker == nil || !u.Up(asker) {
		asker = target
	}
	at, _ := a.table(punt.At.Switch)
	if needsEntry(u.State, target) {
		a.tables.Resolve(at, policy.VM(asker.ID), policy.VM(target.ID))
	}
	u.Change.Touch(punt.At.Switch, engine.VMKind.Object(target.ID))
}

// wanted returns the VM that a punted frame is for, if that belongs in the table of its switch.
func (a *app) wanted(s engine.State, punt *engine.Punt) *location.VM {
	if _, open := a.table(punt.At.Switch); !open {
		return nil
	}
	sender, network := s.VM(punt.Sender.Name), s.NetworkByID(punt.Network.ID)
	if sender == nil || network == nil || sender.Network != network.Name || !s.Hosts(punt.At.Switch, network.Name) {
		return nil
	}
	_, ip := frame.Addresses(punt.Frame)
	var vm *location.VM
	switch {
	case punt.Why == pipeline.UnknownAddress:
		vm = s.Resolve(sender, punt.TargetIP)
	case punt.Destination.IsMulticast():
		vm = s.VM(network.Broadcast.Server())
	default:
		// In mat the IP decides but for a next hop, and elsewhere the MAC. A routed first hop's MAC is no VM's.
		vm = s.Resolve(sender, ip)
		if addressed := s.Behind(network, punt.Destination, ip); addressed != nil && (vm == nil || !vm.Translated || addressed.OwnsSuffix()) {
			vm = addressed
		}
	}
	if vm == nil || vm.Network != network.Name || !s.Up(vm) || slices.Contains(homesOf(s, vm), punt.At.Switch) {
		return nil
	}
	return vm
}

// handOver does the switch's work for a frame whose entry was evicted before the frame could use it.
func handOver(s engine.State, punt *engine.Punt, vm *location.VM) {
	if site := s.Site(punt.At.Switch); site != nil && punt.Why == pipeline.UnknownAddress && s.VMByMAC(vm.Network, punt.Destination) != vm {
		site.Send(punt.Answer(site.AnswerFor(vm, punt.TargetIP), vm.Router).Bytes(), punt.Outlet)
		return
	}
	site, port := s.Site(vm.Switch), s.PortOf(&vm.Attachment)
	if site == nil || port == nil {
		s.Replay(punt) // The VM is behind an unmanaged VTEP, so only a switch can reach it.
		return
	}
	data := slices.Clone(punt.Frame)
	if _, ip := frame.Addresses(data); ip.IsValid() && !punt.Destination.IsMulticast() && s.VMByMAC(vm.Network, punt.Destination) != vm {
		mac := vm.MACFor(ip)
		copy(data, mac[:])
	}
	site.Send(data, s.OutletOf(vm))
}
