package macinmac

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/controller"
)

const (
	// lately is how long the notice stays after the last drop was seen.
	lately   = 15 * time.Second
	patience = 2 * time.Second
	// mostNamed bounds the networks that get a notice each.
	mostNamed = 10
)

// segments tells when the kernel drops frames that it cannot segment. It counts them as unsent at the link.
type segments struct {
	mu     sync.Mutex
	unsent map[controller.End]counter
}

type counter struct {
	n    uint64
	grew time.Time
}

func (g *segments) check(ctx context.Context, e *engine.Engine, findings *engine.Findings) {
	var networks []string
	links := map[string][]uint32{}
	e.Read(func(s engine.State) {
		if networks = unsegmentable(s); len(networks) == 0 {
			return
		}
		for bridge := range s.Topology.Switches() {
			for _, port := range bridge.Linked() {
				if port.Up && onKernel(s, bridge) {
					links[bridge.Name] = append(links[bridge.Name], port.Number)
				}
			}
		}
	})
	if len(links) == 0 {
		return
	}
	// A hung switch must not hold up the doctor, which reports it.
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	var dropping []string
	var total uint64
	e.EachConnected(func(name string) {
		n := g.recentDrops(ctx, e, name, links[name])
		g.mu.Lock()
		defer g.mu.Unlock()
		if total += n; n > 0 {
			dropping = append(dropping, name)
		}
	})
	if len(dropping) == 0 {
		return
	}
	for _, name := range networks[:min(len(networks), mostNamed)] {
		findings.Add(api.SeverityNotice, engine.SomeSwitches(dropping),
			fmt.Sprintf("links are dropping frames, %d so far, and the kernel cannot segment TCP under the header of network %s", total, name),
			"turn tso off in its VMs, or run: locus network set %s --header nsh", name)
	}
}

// onKernel goes by OVSDB. OpenFlow does not name the datapath, so there the missing ND responder has to tell.
func onKernel(s engine.State, bridge *controller.Switch) bool {
	if managed := s.Managed(bridge.Name); managed != nil {
		return managed.Datapath == "system"
	}
	return !bridge.Supports(pipeline.NDResponder)
}

// unsegmentable returns the networks in use whose header Linux cannot segment.
func unsegmentable(s engine.State) (names []string) {
	for network := range s.Networks() {
		if network.Mode != location.VXLAN && network.Header != location.NSH && len(s.Seats(network.Name)) > 0 {
			names = append(names, network.Name)
		}
	}
	slices.Sort(names)
	return names
}

// recentDrops adds up the counters of those of a switch's ports that have grown lately.
func (g *segments) recentDrops(ctx context.Context, e *engine.Engine, name string, ports []uint32) (total uint64) {
	conn, err := e.Controller.Conn(name)
	if err != nil {
		return 0
	}
	for _, port := range ports {
		n, err := conn.Unsent(ctx, port)
		if err != nil {
			break // another check reports a switch that does not answer
		}
		if g.note(controller.End{Switch: name, Port: port}, n, time.Now()) {
			total += n
		}
	}
	return total
}

// note takes a port's counter, and reports whether it has grown lately.
func (g *segments) note(port controller.End, n uint64, now time.Time) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	c := g.unsent[port]
	if n == 0 {
		delete(g.unsent, port)
		return false
	}
	if n != c.n {
		c = counter{n, now}
		g.unsent[port] = c
	}
	return now.Sub(c.grew) < lately
}
