// Package multicast follows IGMP and MLD in the networks that snoop, and is their querier.
// A group's frames take the way of a broadcast, but only to its members and to routers.
// docs/multicast.md says how it behaves.
//
// It may import the packages of apps/internal and what they import, and no other app.
package multicast

import (
	"cmp"
	"context"
	"net/netip"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

// DefaultCap is how many groups the VMs of one port may join together.
const DefaultCap = 256

// maxAudiences bounds a network's groups and their named sources, each of which has flows on all its switches.
const maxAudiences = 4096

// app is the memberships. The engine's lock guards it.
type app struct {
	cap int

	sort, lookup *controller.Table
	reported     *pipeline.Reason
	objects      *engine.ObjectSet

	// networks has those that snoop, and members the VMs that have joined a group, each by its id.
	networks map[uint32]*network
	members  map[uint32]*member
	ids      ids
	refusals refusals
	querier  querier
	store    store

	// engine is set while the app runs.
	engine *engine.Engine
}

// network is one that snoops.
type network struct {
	id      uint32
	routers map[uint32]bool
	groups  map[netip.Addr]*group
	// audiences counts those of its groups.
	audiences int
}

// group is one that has members.
type group struct {
	members map[uint32]interest
	// named counts the members that name each source.
	named map[netip.Addr]int
	// audiences has an id for each of those sources, and under the zero address one for all others.
	audiences map[netip.Addr]uint32
}

// member is a VM that has joined groups.
type member struct {
	id      uint32
	network *network
	filters map[netip.Addr]*filter
	timer   *time.Timer
}

// App returns the app. A portCap of 0 is DefaultCap.
func App(portCap int) engine.App {
	return engine.App{Name: "multicast", Setup: func(r *engine.Registry) { newApp(portCap).setup(r) }}
}

func newApp(portCap int) *app {
	return &app{
		cap: cmp.Or(portCap, DefaultCap), networks: map[uint32]*network{}, members: map[uint32]*member{},
		ids: ids{taken: map[uint32]bool{}}, refusals: refusals{}, store: newStore(),
	}
}

func (a *app) setup(r *engine.Registry) {
	a.sort = r.Table(pipeline.FromVM, "multicast", "tells reports, queries, link-local groups and streams apart")
	a.lookup = r.Table(pipeline.FromVM, "multicast-groups", "says which audience a stream's group and source have")
	a.reported = r.Punt("membership", "it is IGMP or MLD", a.heard)
	a.objects = r.Objects("multicast", engine.Objects{On: a.keysOn, Build: a.build, OfNetwork: a.keysOf})
	r.Network(a.networkFlows)
	r.BoundaryNetwork(a.networkFlows)
	r.Records(recordKind, a.store.recall)
	r.Start(a.start)
	r.Observe(a.written)
	r.Topology(a.topologyChanged)
	r.Run(a.run)
	r.Check(a.examine)
	r.ShowVM(a.showVM)
	r.Trace(engine.Tracer{Listeners: a.listeners})
}

func snoops(n *location.Network) bool { return n != nil && n.Multicast == location.Snoop }

// isRouter leaves out gateways, which route no multicast.
func isRouter(vm *location.VM) bool { return vm != nil && vm.Router && !vm.IsGateway() }

func (a *app) start(s engine.State) {
	for n := range s.Networks() {
		if snoops(n) {
			a.addNetwork(s, n)
		}
	}
	a.restore(s)
}

func (a *app) run(ctx context.Context, e *engine.Engine) {
	set := func(running *engine.Engine) {
		_, _ = e.Update(func(*engine.Update) error {
			a.engine = running
			for _, m := range a.members {
				a.schedule(m, time.Now())
			}
			return nil
		})
	}
	set(e)
	defer set(nil)
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			a.tick(e)
		case <-a.store.wake:
		case <-ctx.Done():
			a.save(e)
			return
		}
		a.save(e)
	}
}
