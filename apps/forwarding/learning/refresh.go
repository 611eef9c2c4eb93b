package learning

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
)

// hosts is when each learned address last answered. It is not stored: after a restart each has its full time.
type hosts struct {
	mu     sync.Mutex
	byName map[string]*host
}

type host struct {
	firstHop           string
	changed, suspected time.Time
	// lives has each learned or claimed IP. A learned host with none is under the invalid one.
	lives map[netip.Addr]*life
}

type life struct{ heard, probed time.Time }

// follow keeps up with one change of the directory.
func (h *hosts) follow(old, vm *location.VM) {
	tracked := func(vm *location.VM) bool {
		return vm != nil && (vm.Learned || vm.LearnedIPs || vm.Bound || len(vm.Claimed) > 0)
	}
	if !tracked(old) && !tracked(vm) {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if !tracked(vm) {
		delete(h.byName, old.Name)
		return
	}
	var ips []netip.Addr
	if vm.Learned && len(vm.IPs) == 0 {
		ips = []netip.Addr{{}}
	} else if learnsIPs(vm) {
		ips = vm.IPs
	}
	ips = slices.Concat(ips, vm.Claimed)
	now, before := time.Now(), h.byName[vm.Name]
	next := &host{firstHop: vm.Switch, changed: now, lives: make(map[netip.Addr]*life, len(ips))}
	for _, ip := range ips {
		next.lives[ip] = &life{now, now}
		if before != nil && before.lives[ip] != nil && old != nil && old.SamePlace(vm.Attachment) {
			next.lives[ip] = before.lives[ip]
		}
	}
	h.byName[vm.Name] = next
}

func (h *hosts) heard(a address) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if known := h.byName[a.vm]; known != nil && known.lives[a.ip] != nil {
		known.lives[a.ip].heard = time.Now()
	}
}

func (h *hosts) heardWithin(a address, d time.Duration) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	known := h.byName[a.vm]
	return known != nil && known.lives[a.ip] != nil && time.Since(known.lives[a.ip].heard) < d
}

// longestSilent returns the claimed address of a VM that has gone longest without an answer.
func (h *hosts) longestSilent(vm *location.VM) address {
	h.mu.Lock()
	defer h.mu.Unlock()
	heard := func(ip netip.Addr) (at time.Time) {
		if known := h.byName[vm.Name]; known != nil && known.lives[ip] != nil {
			at = known.lives[ip].heard
		}
		return at
	}
	return address{vm.Name, slices.MinFunc(vm.Claimed, func(a, b netip.Addr) int { return heard(a).Compare(heard(b)) })}
}

// flowsUnderWay is how long after an entry's change a switch may still lack it.
const flowsUnderWay = 2 * time.Second

// fresh reports whether a host has just been learned.
func (h *hosts) fresh(name string) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	known := h.byName[name]
	return known != nil && time.Since(known.changed) < flowsUnderWay
}

// suspect reports whether a host is due to prove itself, which it is once in an interval.
func (h *hosts) suspect(name string, interval time.Duration) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	known := h.byName[name]
	if known == nil || time.Since(known.suspected) < interval {
		return false
	}
	known.suspected = time.Now()
	return true
}

// due returns the addresses to probe now, and those whose time is up.
func (h *hosts) due(s engine.State, config Config) (probes, expired []address) {
	h.mu.Lock()
	defer h.mu.Unlock()
	now := time.Now()
	for name, known := range h.byName {
		connected := s.Topology.Switch(known.firstHop).Connected()
		for ip, life := range known.lives {
			switch {
			case !connected: // the host cannot be asked, and its switch still forwards
				life.heard = now
			case now.Sub(life.heard) > config.Expiry && life.probed.After(life.heard):
				expired = append(expired, address{name, ip})
			case now.Sub(life.probed) >= config.Refresh:
				life.probed = now
				probes = append(probes, address{name, ip})
			}
		}
	}
	return probes, expired
}

func (l *learner) refresh(e *engine.Engine) {
	var expired []address
	e.Read(func(s engine.State) {
		var probes []address
		probes, expired = l.hosts.due(s, l.Config)
		for _, a := range probes {
			ask(s, a)
		}
	})
	if len(expired) == 0 {
		return
	}
	_, err := e.Write(func(tx *location.Tx) error {
		for _, a := range expired {
			// An entry that had no IP may just have got one.
			if vm := tx.VM(a.vm); vm != nil && (a.ip.IsValid() || vm.Learned && len(vm.IPs) == 0) {
				if err := forget(tx, a); err != nil {
					return err
				}
			}
		}
		return nil
	})
	if err != nil {
		e.Log.WithError(err).Error("learned addresses could not be expired")
	} else {
		e.Log.WithField("addresses", len(expired)).Info("learned addresses expired")
	}
}
