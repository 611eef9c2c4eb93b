package vxlan

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/controller"
)

// maxIPs is the most addresses that one host is learned with.
const maxIPs = 16

// Learning is how hosts behind trusted VTEPs are learned. Each field must be set.
type Learning struct {
	// Refresh is the time between probes of a learned address. One that has not been heard for Expiry goes.
	Refresh, Expiry time.Duration
	// Cap is the most hosts that a network learns behind one VTEP.
	Cap int
}

// learner enters the hosts behind trusted VTEPs in the directory, and takes them out. Its lock comes after the engine's.
type learner struct {
	Learning
	sight   *controller.Table
	sighted *pipeline.Reason

	mu sync.Mutex
	// heard is not stored: after a restart each address has its full time.
	heard map[address]time.Time
	// refused has the last refusal for each VTEP of a network.
	refused map[origin]refusal
}

// address is a learned IP or, with no valid one, a host that has none.
type address struct {
	vm string
	ip netip.Addr
}

type origin struct {
	network string
	vtep    netip.Addr
}

type refusal struct {
	why        string
	at, logged time.Time
}

// sighting is a host as one frame shows it.
type sighting struct {
	origin
	mac location.MAC
	// ip is not valid if the frame claims no address that needs an entry.
	ip netip.Addr
}

func sight(punt *engine.Punt) (seen sighting, ok bool) {
	if punt.Network == nil || punt.Source.IsZero() || punt.Source.IsMulticast() || location.IsOwnMAC(punt.Source) {
		return seen, false
	}
	seen = sighting{origin: origin{punt.Network.Name, pipeline.ReadVTEP(punt.Match.Value, pipeline.SourceVTEP)}, mac: punt.Source}
	if ip := punt.SenderIP; punt.SenderMAC == punt.Source && location.IsHostIP(ip) && !ip.Is4In6() && !location.LinkLocalPrefix.Contains(ip) {
		seen.ip = ip
	}
	return seen, true
}

func (l *learner) handle(e *engine.Engine, punt *engine.Punt) {
	seen, ok := sight(punt)
	if !ok {
		return
	}
	// Each first hop shows the same broadcast, and only news takes the write lock.
	var next *location.VM
	var err error
	e.Read(func(s engine.State) {
		if next, err = l.plan(s, seen); next == nil && err == nil {
			l.hear(s, seen)
		}
	})
	if next != nil {
		_, err = e.Transact(func(s engine.State, tx *location.Tx) (err error) {
			if next, err = l.plan(s, seen); next == nil {
				return err
			}
			for _, owner := range slices.Clone(s.Owners(seen.network, seen.ip)) {
				if owner.Name != next.Name && slices.Contains(next.IPs, seen.ip) {
					if err := forget(tx, address{owner.Name, seen.ip}); err != nil {
						return err
					}
				}
			}
			return tx.SetVM(next)
		})
	}
	log := e.Log.WithFields(logrus.Fields{"network": seen.network, "vtep": seen.vtep, "mac": seen.mac.String()})
	if err != nil && l.refuse(seen.origin, fmt.Sprintf("%s: %v", seen.mac, err)) {
		log.Warn("host not learned: ", err)
	} else if err == nil && next != nil {
		log.WithField("vm", next.Name).Info("host learned")
	}
}

// plan returns a host's entry as a sighting would have it, or nil if that is how it is. A VTEP is
// trusted with its own hosts, and with those learned behind others, which move at once.
func (l *learner) plan(s engine.State, seen sighting) (*location.VM, error) {
	network := s.Network(seen.network)
	if network == nil || !s.Trusts(network, seen.vtep) {
		return nil, nil
	}
	old := s.VMByMAC(seen.network, seen.mac)
	moves := old == nil || old.VTEP != seen.vtep
	switch {
	case old != nil && !old.Learned && !moves:
		return nil, nil
	case old != nil && !old.Learned:
		return nil, fmt.Errorf("the MAC is that of VM %q, which is registered elsewhere", old.Name)
	case old != nil && !old.Unmanaged() && s.Up(old):
		return nil, fmt.Errorf("the MAC is that of VM %q, which is up on switch %q", old.Name, old.Switch)
	case moves && l.full(s, seen.origin):
		return nil, fmt.Errorf("the VTEP has reached its cap of %d learned hosts; raise it with --learn-cap", l.Cap)
	}
	next := &location.VM{Name: s.LearnedName(seen.mac), Network: seen.network, MAC: seen.mac, Learned: true}
	if old != nil {
		next = old
	}
	next = next.Edit()
	next.Attachment, next.Destination, next.Bound, next.VTEP = location.Attachment{}, nil, false, seen.vtep
	if seen.ip.IsValid() && !slices.Contains(next.IPs, seen.ip) {
		if err := mayHave(s, network, next, seen.ip); err != nil {
			return nil, err
		}
		next.IPs = append(next.IPs, seen.ip)
	} else if !moves {
		return nil, nil
	}
	return next, nil
}

func (l *learner) full(s engine.State, at origin) bool {
	behind := slices.DeleteFunc(s.UnmanagedVMs(at.network), func(vm *location.VM) bool { return !vm.Learned || vm.VTEP != at.vtep })
	return len(behind) >= l.Cap
}

func mayHave(s engine.State, network *location.Network, vm *location.VM, ip netip.Addr) error {
	subnets := slices.DeleteFunc(slices.Clone(network.Subnets), func(subnet netip.Prefix) bool { return subnet.Addr().Is4() != ip.Is4() })
	if len(subnets) > 0 && !slices.ContainsFunc(subnets, func(subnet netip.Prefix) bool { return subnet.Contains(ip) }) {
		return fmt.Errorf("%s is outside the network's subnets", ip)
	}
	if len(vm.IPs) >= maxIPs {
		return fmt.Errorf("the host already has %d addresses", maxIPs)
	}
	for _, owner := range s.Owners(network.Name, ip) {
		if !owner.Learned || !owner.Unmanaged() {
			return fmt.Errorf("%s belongs to VM %q", ip, owner.Name)
		}
	}
	return nil
}

// forget undoes what was learned of an address. An entry goes with its last IP.
func forget(tx *location.Tx, a address) error {
	vm := tx.VM(a.vm)
	if vm == nil || !vm.Learned || !vm.Unmanaged() {
		return nil
	}
	vm = vm.Edit()
	if vm.IPs = slices.DeleteFunc(vm.IPs, func(ip netip.Addr) bool { return ip == a.ip }); len(vm.IPs) == 0 {
		return tx.DeleteVM(vm.Name)
	}
	return tx.SetVM(vm)
}

func (l *learner) hear(s engine.State, seen sighting) {
	if vm := s.VMByMAC(seen.network, seen.mac); vm != nil && vm.Learned && vm.VTEP == seen.vtep {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.heard[address{vm.Name, seen.ip}] = time.Now()
	}
}

// refuse notes a refusal for the doctor, and reports whether the log is due one.
func (l *learner) refuse(at origin, why string) (log bool) {
	const interval, most = 10 * time.Second, 1000
	l.mu.Lock()
	defer l.mu.Unlock()
	r, known := l.refused[at]
	if !known && len(l.refused) >= most {
		return false
	}
	if log = time.Since(r.logged) > interval; log {
		r.logged = time.Now()
	}
	l.refused[at] = refusal{why, time.Now(), r.logged}
	return log
}

func (l *learner) run(ctx context.Context, e *engine.Engine) {
	engine.Every(ctx, l.Refresh, func() {
		var expired []address
		if e.Read(func(s engine.State) { expired = l.probe(s) }); len(expired) == 0 {
			return
		}
		_, err := e.Write(func(tx *location.Tx) (err error) {
			for _, a := range expired {
				err = cmp.Or(err, forget(tx, a))
			}
			return err
		})
		if err != nil {
			e.Log.WithError(err).Error("addresses that were learned behind VTEPs could not be expired")
		} else {
			e.Log.WithField("addresses", len(expired)).Info("learned addresses expired")
		}
	})
}

// probe asks for each learned address through a first hop of its network, and returns those whose time is up.
// While no first hop can ask, none ages.
func (l *learner) probe(s engine.State) (expired []address) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now, heard := time.Now(), map[address]time.Time{}
	for _, network := range s.Learning() {
		var askers []*engine.Site
		if len(network.TrustedVTEPs) > 0 {
			s.Sites(network.Name, func(site *engine.Site) {
				if site.Self.VTEP.IsValid() && site.Bridge.PortNamed(location.TunnelPort) != nil {
					askers = append(askers, site)
				}
			})
		}
		for _, vm := range s.UnmanagedVMs(network.Name) {
			if !vm.Learned || len(askers) == 0 {
				continue
			}
			// The first hops take turns, so that one that is cut off from the underlay costs no host its entry.
			site := askers[(int(vm.ID)+int(now.UnixNano()/int64(l.Refresh)))%len(askers)]
			ips := vm.IPs
			if len(ips) == 0 {
				ips = []netip.Addr{{}}
			}
			for _, ip := range ips {
				a := address{vm.Name, ip}
				if heard[a] = cmp.Or(l.heard[a], now); now.Sub(heard[a]) > l.Expiry {
					expired = append(expired, a)
				} else {
					sendTo(site, site.Self.VTEP, network, engine.Probe(vm, ip), vm.VTEP)
				}
			}
		}
	}
	l.heard = heard
	maps.DeleteFunc(l.refused, func(_ origin, r refusal) bool { return now.Sub(r.at) > l.Expiry })
	return expired
}

func (l *learner) examine(_ context.Context, e *engine.Engine, findings *engine.Findings) {
	e.Read(func(s engine.State) {
		l.mu.Lock()
		defer l.mu.Unlock()
		for at, r := range l.refused {
			if network := s.Network(at.network); network != nil && s.Trusts(network, at.vtep) {
				findings.Add(api.SeverityWarning, "network "+at.network, fmt.Sprintf("a host behind the trusted VTEP %s was not learned: %s", at.vtep, r.why),
					"correct the host or the entry in its way; to see the entries, run: locus vm list --network %s", at.network)
			}
		}
	})
}
