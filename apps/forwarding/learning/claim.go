package learning

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
)

// This file gives an IPv6 address to the first VM that uses it, after RFC 6620. A claim is
// tentative for the time of one check, in which a VM that has the address can defend it.

// maxClaimed is the most addresses that one VM claims.
const maxClaimed = 16

// tentatives are the claims that are not yet decided.
type tentatives struct {
	mu      sync.Mutex
	pending map[sought]*tentative
	// open counts them by the VM that began each.
	open map[string]int
}

type tentative struct {
	claimant *location.VM
	// waiting are the frames to put back in once the address has an owner.
	waiting []*engine.Punt
}

// join notes a frame that claims an address, and reports whether it begins a claim.
func (t *tentatives) join(ip netip.Addr, punt *engine.Punt) (begins bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	key, vm := sought{punt.Network.Name, ip}, punt.Sender
	claim := t.pending[key]
	if begins = claim == nil; begins {
		if t.open[vm.Name] >= maxClaimed {
			return false
		}
		t.open[vm.Name]++
		claim = &tentative{claimant: vm}
		t.pending[key] = claim
	}
	stopped := punt.Match.Get(pipeline.Forged.Range) != 0
	switch latecomer := claim.claimant.Name != vm.Name; {
	case latecomer && punt.Kind == frame.Reply && !stopped:
		claim.claimant = vm // it had the address all along
	case (stopped || latecomer && checksForDuplicate(punt)) && len(claim.waiting) < maxWaiting:
		claim.waiting = append(claim.waiting, punt)
	}
	return begins
}

func (t *tentatives) get(key sought) tentative {
	t.mu.Lock()
	defer t.mu.Unlock()
	return *t.pending[key]
}

func (t *tentatives) end(key sought, beganBy string) tentative {
	t.mu.Lock()
	defer t.mu.Unlock()
	claim := *t.pending[key]
	delete(t.pending, key)
	if t.open[beganBy]--; t.open[beganBy] == 0 {
		delete(t.open, beganBy)
	}
	return claim
}

func checksForDuplicate(punt *engine.Punt) bool {
	return punt.Kind == frame.Request && punt.SenderIP.IsUnspecified()
}

// claim takes a frame as its sender's claim to the address that it checks or comes from, and reports whether it is one.
func (l *learner) claim(e *engine.Engine, punt *engine.Punt) (isClaim bool) {
	vm := punt.Sender
	ip, _ := frame.Addresses(punt.Frame)
	if checksForDuplicate(punt) {
		ip = punt.TargetIP
	}
	if vm == nil || !ip.Is6() || punt.Source != vm.MAC || punt.Network.Learn && learnsIPs(vm) && !vm.Open && needsEntry(ip) {
		return false
	}
	var unowned bool
	var err error
	e.Read(func(s engine.State) {
		if vm = s.VM(vm.Name); vm == nil || vm.Network != punt.Network.Name {
			return
		}
		if isClaim = s.MayClaim(vm, ip); isClaim {
			_, err = rivalFor(s, vm, ip)
			unowned = len(s.Owners(vm.Network, ip)) == 0
		}
	})
	switch {
	case !isClaim:
	case err != nil:
		l.refuseClaim(e, vm, ip, err)
	case vm.Claims(ip):
		if punt.Match.Get(pipeline.Forged.Range) != 0 { // its flows are on their way
			l.grant(e, tentative{vm, []*engine.Punt{punt}}, ip, nil)
		}
	case l.tentatives.join(ip, punt):
		go e.Guarded(func() { l.decide(e, vm, ip, unowned) })()
		if unowned && !checksForDuplicate(punt) {
			checkOnBehalf(e, punt, ip)
		}
	}
	return isClaim
}

// rivalFor returns the VM that must have given an address up before another gets it, or nil.
func rivalFor(s engine.State, vm *location.VM, ip netip.Addr) (*location.VM, error) {
	owners := s.Owners(vm.Network, ip)
	switch {
	case len(owners) == 0:
		return nil, s.CheckClaim(vm, ip)
	case owners[0].Name == vm.Name:
		return nil, nil
	case !mayLose(owners[0], ip):
		return nil, refuse("%s belongs to VM %q", ip, owners[0].Name)
	}
	return owners[0], s.CheckClaim(vm, ip)
}

// checkOnBehalf makes the duplicate check that a VM has left out, or that Locus has missed.
func checkOnBehalf(e *engine.Engine, punt *engine.Punt, ip netip.Addr) {
	question := *punt
	question.Why, question.Message = pipeline.UnknownAddress, frame.Question(punt.Source, netip.IPv6Unspecified(), ip)
	question.Frame, question.Match = question.Bytes(), pipeline.When(pipeline.Replays.Is(1<<pipeline.Replays.Bits-1))
	e.Dispatch(&question)
}

// decide ends a tentative claim.
func (l *learner) decide(e *engine.Engine, first *location.VM, ip netip.Addr, unowned bool) {
	key := sought{first.Network, ip}
	end := sync.OnceValue(func() tentative { return l.tentatives.end(key, first.Name) })
	defer end()
	if unowned {
		time.Sleep(l.Check)
	}
	vm := l.tentatives.get(key).claimant
	absent, err := l.makeRoom(e, vm.Name, key)
	if err != nil {
		l.refuseClaim(e, vm, ip, err)
		return
	}
	l.grant(e, tentative{vm, end().waiting}, ip, absent)
}

// makeRoom returns the addresses that must go for a claim, and that no longer answer:
// the same one at another VM, and at the cap the claimant's own that has been silent longest.
func (l *learner) makeRoom(e *engine.Engine, name string, wanted sought) (absent []address, err error) {
	var vm, rival *location.VM
	e.Read(func(s engine.State) {
		if vm = s.VM(name); vm != nil && vm.Network == wanted.network {
			rival, err = rivalFor(s, vm, wanted.ip)
		}
	})
	if vm == nil || err != nil {
		return nil, err
	}
	if rival != nil {
		if absent = append(absent, address{rival.Name, wanted.ip}); l.answers(e, absent[0]) {
			return nil, refuse("VM %q has the same address, and still answers at its place", rival.Name)
		}
	}
	if len(vm.Claimed) >= maxClaimed {
		oldest := l.hosts.longestSilent(vm)
		if absent = append(absent, oldest); l.answers(e, oldest) {
			return nil, errClaimCap
		}
	}
	return absent, nil
}

var errClaimCap = refuse("the VM has reached the cap of %d claimed addresses; list its prefix in allowed", maxClaimed)

// answers is check for a caller that can wait.
func (l *learner) answers(e *engine.Engine, a address) bool {
	result := make(chan bool, 1)
	return !l.check(e, a, func(present bool) { result <- present }) || <-result
}

func (l *learner) grant(e *engine.Engine, claim tentative, ip netip.Addr, absent []address) {
	name := claim.claimant.Name
	_, err := e.Update(func(u *engine.Update) error {
		vm := u.VM(name)
		if vm == nil || vm.Network != claim.claimant.Network {
			return nil
		}
		err := u.Write(func(tx *location.Tx) error {
			for _, gone := range absent {
				if err := forget(tx, gone); err != nil {
					return err
				}
			}
			if !vm.Claims(ip) && len(tx.VM(name).Claimed) >= maxClaimed {
				return errClaimCap
			}
			return tx.Claim(name, ip)
		})
		if err != nil {
			return err
		}
		if !vm.Claims(ip) {
			e.Log.WithFields(logrus.Fields{"vm": name, "network": vm.Network, "ip": ip.String()}).Info("address claimed")
		}
		u.TouchVM(u.VM(name)) // so that After waits for an equal claim that came just before
		u.After(func(s engine.State) {
			if owner := s.VM(name); owner != nil {
				for _, punt := range slices.Concat(claim.waiting, l.searches.found(owner)) {
					s.Replay(punt)
				}
			}
		})
		return nil
	})
	if err != nil {
		l.refuseClaim(e, claim.claimant, ip, err)
	}
}

func (l *learner) refuseClaim(e *engine.Engine, vm *location.VM, ip netip.Addr, err error) {
	l.refusals.log(e.Log.WithField("vm", vm.Name), "address not claimed: ", report{sighting: sighting{mac: vm.MAC, ip: ip}, at: vm.Attachment}, err)
}

// findClaimant passes a question about an unknown address to the VMs that could have formed
// it, and whose duplicate check Locus has missed. The ARP proxy passes it to those that need no claim.
func (l *learner) findClaimant(e *engine.Engine, punt *engine.Punt) {
	ip, network := punt.TargetIP, punt.Network
	if _, inside := network.SubnetOf(ip); !inside || !ip.Is6() || !network.DHCP {
		return
	}
	e.Read(func(s engine.State) {
		if len(s.Owners(network.Name, ip)) > 0 || !l.searches.start(punt, ip) {
			return
		}
		question := frame.Question(location.ServerMAC, location.LinkLocal(location.ServerMAC), ip).Bytes()
		s.Sites(network.Name, func(site *engine.Site) {
			site.Send(question, site.Outlets(network.Name, func(vm *location.VM) bool {
				return !vm.Open && !vm.SamePlace(punt.At) && s.MayClaim(vm, ip)
			})...)
		})
	})
}
