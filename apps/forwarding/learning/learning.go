// Package learning registers hosts from the frames that they send, in networks
// with learn. It looks for silent hosts, refreshes and expires what it learned,
// and asks at the old place before it believes that an address has moved. In
// the same way it follows the IPv6 addresses that registered VMs claim.
//
// It may import the packages of apps/internal and what they import, and no other app.
package learning

import (
	"cmp"
	"context"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// DefaultNetwork is the network of the ports that nothing else claims.
const DefaultNetwork = "default"

// The defaults of Config.
const (
	DefaultRefresh = time.Minute
	DefaultExpiry  = 5 * time.Minute
	DefaultCheck   = 500 * time.Millisecond
	DefaultCap     = 256
)

// Config is how hosts are learned. The zero value works.
type Config struct {
	// Unclaimed creates DefaultNetwork, and learns in it on the ports that have no VM.
	Unclaimed bool
	// Refresh is the time between probes of a learned address. One that has not answered for Expiry goes.
	Refresh, Expiry time.Duration
	// Check is how long the old place has to answer before an address moves.
	Check time.Duration
	// Cap is the most hosts that one port learns.
	Cap int
}

// learner has no lock of its own. Those of its parts come after the engine's.
type learner struct {
	Config
	ports      ports
	hosts      hosts
	checks     checks
	searches   searches
	settling   settling
	refusals   refusals
	tentatives tentatives
}

// declared holds the tables, registers and reasons that only this app uses.
var declared pipeline.Declarations

var leaseSeen = declared.Punt(16, "lease", "it is a copy of a DHCP reply in a learning network")

// App returns the app.
func App(config Config) engine.App {
	config.Refresh, config.Expiry = cmp.Or(config.Refresh, DefaultRefresh), cmp.Or(config.Expiry, DefaultExpiry)
	config.Check, config.Cap = cmp.Or(config.Check, DefaultCheck), cmp.Or(config.Cap, DefaultCap)
	l := &learner{
		Config:     config,
		ports:      ports{macs: map[controller.LinkEnd]ofproto.MAC{}, users: map[ofproto.MAC]int{}},
		hosts:      hosts{byName: map[string]*host{}},
		checks:     checks{running: map[address]*check{}},
		searches:   searches{budgets: map[controller.LinkEnd]*rate.Limiter{}, waiting: map[sought]*search{}},
		settling:   settling{young: map[string]time.Time{}, held: map[controller.LinkEnd][]heldFrame{}},
		refusals:   refusals{logged: map[refusalKind]time.Time{}},
		tentatives: tentatives{pending: map[sought]*tentative{}, open: map[string]int{}},
	}
	return engine.App{Name: "learning", ID: 8, Setup: func(r *engine.Registry) {
		r.Declare(&declared)
		r.Port(strangers)
		r.Network(newAddresses)
		l.doubtAnswers(r)
		l.watchClaims(r)
		r.Observe(l.changed)
		r.Topology(l.topologyChanged)
		r.OnPunt(l.handle, pipeline.UnknownSource, pipeline.ForgedIP, pipeline.UnknownAddress, pipeline.UnknownDestination, pipeline.Announcement, leaseSeen)
		r.Run(l.run)
	}}
}

func (l *learner) run(ctx context.Context, e *engine.Engine) {
	if l.Unclaimed {
		if _, err := e.Write(createDefault); err != nil {
			e.Log.WithError(err).Errorf("--learn: network %q was not created", DefaultNetwork)
		}
	}
	e.Read(func(s engine.State) {
		for vm := range s.VMs() {
			l.hosts.follow(nil, vm)
		}
	})
	var running sync.WaitGroup
	defer running.Wait()
	running.Go(func() { engine.Every(ctx, settleRound, e.Guarded(func() { l.settling.round(ctx, e) })) })
	engine.Every(ctx, min(l.Refresh/2, time.Second), e.Guarded(func() {
		l.refresh(e)
		l.searches.prune()
		l.refusals.prune()
	}))
}

// createDefault keeps the other settings of a network that exists.
func createDefault(tx *location.Tx) error {
	var spec location.NetworkSpec
	if network := tx.Network(DefaultNetwork); network != nil {
		if network.Learn {
			return nil
		}
		spec = network.Spec()
	}
	spec.Learn = true
	return tx.PutNetwork(DefaultNetwork, spec)
}

func (l *learner) changed(u *engine.Update, changes location.Changes) {
	touchPorts(u, changes)
	var claimed []*location.VM
	for _, change := range changes.VMs {
		l.hosts.follow(change.Old, change.New)
		// The MAC now decides another tenant, which the host's next frame will show.
		if vm := change.New; vm != nil && vm.Port == "" && vm.Network != DefaultNetwork && u.Network(vm.Network).Learn {
			if stray := u.VMByMAC(DefaultNetwork, vm.MAC); stray != nil && stray.Learned {
				claimed = append(claimed, stray)
			}
		}
	}
	if len(claimed) > 0 {
		u.Queue(func() { evict(u, claimed) })
	}
}

func (l *learner) handle(e *engine.Engine, punt *engine.Punt) bool {
	asks := punt.Why == pipeline.UnknownAddress && punt.Kind == frame.Request
	if asks && checksForDuplicate(punt) {
		l.claim(e, punt) // The check goes on to those who may have the address.
	}
	switch {
	case punt.Why == pipeline.ForgedIP && l.claim(e, punt):
		return true
	case punt.Why == pipeline.UnknownSource || punt.Why == pipeline.ForgedIP:
		l.stranger(e, punt)
		return true
	case punt.Sender == nil:
		return false
	case punt.Why == leaseSeen:
		l.lease(e, punt)
		return true
	case punt.Destination == location.ServerMAC:
		l.answered(e, punt)
		return true
	case !punt.Network.Learn:
		if asks && !checksForDuplicate(punt) {
			l.findClaimant(e, punt)
		}
		return false
	case asks:
		return l.findAddress(e, punt)
	case punt.Why == pipeline.UnknownDestination:
		return l.findDestination(e, punt)
	}
	return false
}
