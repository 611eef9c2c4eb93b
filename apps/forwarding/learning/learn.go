package learning

import (
	"errors"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

// report is a sighting on its way into the directory.
type report struct {
	sighting
	at location.Attachment
	// punt is the frame to put back in afterwards, if there is one.
	punt *engine.Punt
	// absent are the rivals that did not answer their check.
	absent []address
}

// stranger handles a frame whose source MAC or IP its switch did not know.
func (l *learner) stranger(e *engine.Engine, punt *engine.Punt) {
	if punt.Source == location.ServerMAC {
		l.probeCameBack(e, punt)
	} else if seen := sight(punt.Frame); seen.evidence != none {
		l.settling.after(punt.At, func() { l.learn(e, report{sighting: seen, at: punt.At, punt: punt}) })
	}
}

// lease gives a DHCP client the address that its server acknowledged.
func (l *learner) lease(e *engine.Engine, punt *engine.Punt) {
	seen := leased(punt.Frame)
	var client *location.VM
	e.Read(func(s engine.State) { client = s.VMByMAC(punt.Network.Name, seen.mac) })
	if client != nil && learnsIPs(client) && !slices.Contains(client.IPs, seen.ip) {
		l.learn(e, report{sighting: seen, at: client.Attachment})
	}
}

func (l *learner) learn(e *engine.Engine, rep report) {
	var p plan
	var err error
	ready := func(s engine.State) bool {
		p, err = l.plan(s, rep.at, rep.sighting)
		p.rivals = slices.DeleteFunc(p.rivals, func(rival address) bool { return slices.Contains(rep.absent, rival) })
		return p.vm != nil && len(p.rivals) == 0
	}
	// A port that is refused over and over never takes the write lock.
	var write bool
	e.Read(func(s engine.State) { write = ready(s) })
	if write {
		_, failure := e.Update(func(u *engine.Update) error {
			if !ready(u.State) {
				return nil
			}
			return l.commit(u, e.Log, p, rep)
		})
		err = errors.Join(err, failure)
	}
	if err != nil {
		l.refusals.log(e.Log, notLearned, rep, err)
	} else if len(p.rivals) > 0 {
		l.challenge(e, p.rivals[0], rep)
	}
}

// challenge goes on with a report once a rival has had its time to answer.
func (l *learner) challenge(e *engine.Engine, rival address, rep report) {
	l.check(e, rival, func(present bool) {
		if present {
			l.refusals.log(e.Log, notLearned, rep, refuse("VM %q has the same address, and still answers at its place", rival.vm))
			return
		}
		rep.absent = append(rep.absent, rival)
		l.learn(e, rep)
	})
}

func (l *learner) commit(u *engine.Update, log logrus.FieldLogger, p plan, rep report) error {
	var tookOver bool
	if p.changed {
		err := u.Write(func(tx *location.Tx) error {
			for _, owner := range tx.Owners(p.vm.Network, rep.ip) {
				if gone := (address{owner.Name, rep.ip}); slices.Contains(rep.absent, gone) {
					tookOver = true
					if err := forget(tx, gone); err != nil {
						return err
					}
				}
			}
			return tx.SetVM(p.vm)
		})
		if err != nil {
			return err
		}
		fields := rep.fields()
		if p.vm.Open && !slices.Contains(p.vm.IPs, rep.ip) {
			delete(fields, "ip")
		}
		log.WithFields(fields).WithFields(logrus.Fields{"vm": p.vm.Name, "network": p.vm.Network}).Info("host learned")
	} else {
		u.TouchVM(p.vm) // so that After waits for the frame that came just before
	}
	u.After(func(s engine.State) {
		vm := s.VM(p.vm.Name)
		if vm == nil {
			return
		}
		if tookOver && slices.Contains(vm.IPs, rep.ip) {
			s.Announce(vm, rep.ip, nil)
		}
		waiting := l.searches.found(vm)
		// Those who asked get the flows' answer, which suits the network's mode, in place of the host's.
		if rep.punt != nil && (len(waiting) == 0 || rep.punt.Kind != frame.Reply) {
			s.Replay(rep.punt)
		}
		for _, punt := range waiting {
			s.Replay(punt)
		}
	})
	return nil
}

// address is one IP of a VM or, with no valid ip, the VM at its place.
type address struct {
	vm string
	ip netip.Addr
}

// forget undoes what was learned of an address. A learned entry goes with its last IP.
func forget(tx *location.Tx, a address) error {
	vm := tx.VM(a.vm)
	if vm == nil {
		return nil
	}
	vm = vm.Edit()
	if vm.Claims(a.ip) {
		vm.Claimed = slices.DeleteFunc(vm.Claimed, func(ip netip.Addr) bool { return ip == a.ip })
		return tx.SetVM(vm)
	}
	vm.IPs = slices.DeleteFunc(vm.IPs, func(ip netip.Addr) bool { return learnsIPs(vm) && (ip == a.ip || !a.ip.IsValid()) })
	if vm.Learned && len(vm.IPs) == 0 {
		return tx.DeleteVM(vm.Name)
	}
	vm.LearnedIPs = vm.LearnedIPs && len(vm.IPs) > 0
	if !a.ip.IsValid() && movable(vm) {
		vm.Switch, vm.Port, vm.Bound = "", "", false
	}
	return tx.SetVM(vm)
}

func (rep report) fields() logrus.Fields {
	fields := logrus.Fields{"switch": rep.at.Switch, "port": rep.at.Port, "mac": rep.mac.String()}
	if rep.at.VLAN != 0 {
		fields["vlan"] = rep.at.VLAN
	}
	if rep.ip.IsValid() {
		fields["ip"] = rep.ip.String()
	}
	return fields
}

const notLearned = "host not learned: "

// refusalInterval is how often one kind of refusal is logged for one port.
const refusalInterval = 10 * time.Second

// refusals keeps a port that is refused without end from filling the log.
type refusals struct {
	mu     sync.Mutex
	logged map[refusalKind]time.Time
}

type refusalKind struct {
	port   controller.LinkEnd
	format string
}

func endOf(at location.Attachment) controller.LinkEnd {
	return controller.LinkEnd{Switch: at.Switch, Port: at.Port}
}

func (r *refusals) log(log logrus.FieldLogger, outcome string, rep report, err error) {
	kind := refusalKind{port: endOf(rep.at)}
	if known := (*refusal)(nil); errors.As(err, &known) {
		kind.format = known.format
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, repeat := r.logged[kind]; !repeat {
		r.logged[kind] = time.Now()
		log.WithFields(rep.fields()).Warn(outcome, err)
	}
}

func (r *refusals) prune() {
	r.mu.Lock()
	defer r.mu.Unlock()
	maps.DeleteFunc(r.logged, func(_ refusalKind, at time.Time) bool { return time.Since(at) > refusalInterval })
}
