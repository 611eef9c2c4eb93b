package arpproxy

import (
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/location"
)

// handle deals with the ARP and ND that flows cannot.
func handle(e *engine.Engine, punt *engine.Punt) bool {
	if punt.Sender == nil {
		return false
	}
	switch {
	case punt.Kind == frame.Reply || punt.Announces():
		claim(e, punt)
		return true
	case punt.Kind == frame.Request:
		e.Read(func(s engine.State) { ask(s, punt) })
	}
	return false
}

// claim moves an allowed address to the VM that announced it, and tells the others.
func claim(e *engine.Engine, punt *engine.Punt) {
	sender, announced := punt.Sender, location.Binding{IP: punt.SenderIP, MAC: punt.SenderMAC}
	if announced.MAC == sender.MAC && !sender.Allows(announced.IP) {
		e.Read(func(s engine.State) { pass(s, punt) })
		return
	}
	_, err := e.Update(func(u *engine.Update) error {
		if err := u.Write(func(tx *location.Tx) error { return tx.Hold(sender.Name, announced) }); err != nil {
			return err
		}
		u.TouchVM(u.VM(sender.Name)) // so that After waits for an equal claim that came just before
		u.After(func(s engine.State) { pass(s, punt) })
		return nil
	})
	if err != nil {
		e.Log.WithError(err).WithField("vm", sender.Name).Warn("announcement refused")
	}
}

// pass lets a reply reach its asker, and an announcement the other members.
func pass(s engine.State, punt *engine.Punt) {
	vm := s.VM(punt.Sender.Name)
	switch {
	case vm == nil || vm.Network != punt.Network.Name:
	case !punt.Destination.IsMulticast() && punt.Kind == frame.Reply:
		s.Replay(punt)
	case slices.Contains(s.Owners(vm.Network, punt.SenderIP), vm):
		s.Announce(vm, punt.SenderIP, nil)
	case location.LinkLocalPrefix.Contains(punt.SenderIP), vm.Open && punt.SenderIP.IsValid():
		relay(s, punt, func(*location.VM) bool { return true })
	}
}

// ask passes a question about an unknown address to the VMs that could have it
// without the directory knowing. The owner's reply goes straight to the asker.
func ask(s engine.State, punt *engine.Punt) {
	target := punt.TargetIP
	if len(s.Owners(punt.Network.Name, target)) == 0 {
		linkLocal := location.LinkLocalPrefix.Contains(target)
		relay(s, punt, func(vm *location.VM) bool { return linkLocal || vm.Open || vm.Allows(target) })
	} else if owner := s.Resolve(punt.Sender, target); owner != nil && owner.Name != punt.Sender.Name && s.Up(owner) {
		// The flows could not tell this question from an announcement, or are still on their way.
		if site := s.Site(punt.At.Switch); site != nil {
			site.Answer(punt, owner)
		}
	}
}

// relay hands a punted frame to some of the other members, at their ports.
func relay(s engine.State, punt *engine.Punt, to func(*location.VM) bool) {
	s.Sites(punt.Network.Name, func(site *engine.Site) {
		site.Send(relayed(site, punt), site.Outlets(punt.Network.Name, func(vm *location.VM) bool {
			return vm.Name != punt.Sender.Name && !vm.SamePlace(punt.At) && to(vm)
		})...)
	})
	if site := s.Site(punt.At.Switch); site != nil && slices.ContainsFunc(s.UnmanagedVMs(punt.Network.Name), to) {
		site.SendToUnmanaged(punt.Network, punt.Frame)
	}
}

// relayed returns the frame as a switch's VMs may see it. They would cache the asker's MAC from a question.
func relayed(site *engine.Site, punt *engine.Punt) []byte {
	mac, question := site.Self.MAC(), punt.Message
	if punt.Kind != frame.Request || site.AnswerFor(punt.Sender, punt.SenderIP) != mac || len(site.Owners(punt.Network.Name, punt.SenderIP)) == 0 {
		return punt.Frame
	}
	question.Source, question.SenderMAC = mac, mac
	return question.Bytes()
}
