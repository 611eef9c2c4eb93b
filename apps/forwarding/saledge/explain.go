package saledge

import (
	"context"
	"fmt"
	"slices"
	"strconv"

	"golang.org/x/sync/errgroup"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// usage adds what only the switch knows.
func (a *app) usage(ctx context.Context, e *engine.Engine, name string, usage *engine.Usage) {
	a.audits.mu.Lock()
	if sw := a.audits.switches[name]; sw != nil {
		usage.Evictions, usage.Messages = usage.Evictions+sw.evicted, usage.Messages+sw.removed+2*sw.reports
	}
	a.audits.mu.Unlock()

	flows, err := readEntries(ctx, e, name)
	packets := func(table *controller.Table, counts func(ofproto.FlowStats) bool) (n uint64) {
		var conn *ofproto.Conn
		if err == nil {
			conn, err = e.Controller.Conn(name)
		}
		if err == nil {
			err = conn.TableFlows(ctx, table.ID, func(f ofproto.FlowStats) {
				if f.Table == table.ID && counts(f) {
					n += f.Packets
				}
			})
		}
		return n
	}
	known := func(f ofproto.FlowStats) bool { return f.Match.Get(Known.Range) == 1 }
	misses := packets(a.question, known) + packets(a.compose, known)
	corrections := packets(a.weigh, func(f ofproto.FlowStats) bool { return f.Match.Get(isNotice) == 1 })
	// These were answered like hits, after their miss.
	resumed := packets(a.resume, func(ofproto.FlowStats) bool { return true })
	if usage.Answered = usage.Answered && err == nil; usage.Answered {
		usage.Entries += countEntries(flows)
		usage.Misses, usage.Corrections, usage.Hits = usage.Misses+misses, usage.Corrections+corrections, usage.Hits-min(usage.Hits, resumed)
	}
}

// examine finds the switches whose tables are full, or hold entries that are wrong.
func examine(ctx context.Context, e *engine.Engine, findings *engine.Findings) {
	var names []string
	e.Read(func(s engine.State) {
		for sw := range s.Topology.Switches() {
			if site := s.Site(sw.Name); site != nil && site.KeepsTable && sw.Connected() && len(s.SeatsOn(sw.Name)) > 0 {
				names = append(names, sw.Name)
			}
		}
	})
	var reads errgroup.Group
	reads.SetLimit(mostAudits)
	for _, name := range names {
		reads.Go(func() error {
			// The doctor reports a switch that does not answer.
			if flows, err := readEntries(ctx, e, name); err == nil {
				e.Guarded(func() { e.Read(func(s engine.State) { examineTable(s.Site(name), flows, findings) }) })()
			}
			return nil
		})
	}
	_ = reads.Wait()
}

func examineTable(site *engine.Site, flows []learned, findings *engine.Findings) {
	if site == nil {
		return
	}
	name, capacity := site.Self.Name, site.Self.Capacity
	if _, bad := sortOut(site, flows); len(bad) > 0 {
		findings.Add(api.SeverityWarning, "switch "+name,
			fmt.Sprintf("%d of the flows that it has learned from other first hops are wrong, such as the one for %s", len(bad), bad[0].mac),
			"Locus removes them within seconds of a change; if they stay, see: locus flows %s --table find", name)
	}
	if capacity == 0 || countEntries(flows) < capacity {
		return
	}
	var remote int
	for network := range site.NetworksOn(name) {
		for _, seat := range site.Seats(network) {
			if !seat.Arriving && site.Up(seat.VM) && !site.Knows(seat.VM) {
				remote++
			}
		}
	}
	if remote > capacity {
		findings.Add(api.SeverityWarning, "switch "+name,
			fmt.Sprintf("its table is full at %d of %d remote VMs, so while Locus is stopped, frames for the others go to every first hop, at no more than %d a second",
				capacity, remote, site.PortRate),
			"give it room: locus switch set %s --capacity %s", name, strconv.Itoa(remote))
	}
}

// aside tells a trace which copies of a frame may end with no harm done.
func (a *app) aside(packet engine.Traced) string {
	switch why := packet.Read(Why).Lo; {
	case why == uint64(a.notHere.Code):
		return a.notHere.Text
	case slices.Contains([]uint8{UnknownAddress.Code, UnknownDestination.Code}, uint8(why)):
		return "the first hop has no entry for it, and no other first hop to ask"
	case why == 0 && packet.Read(sourceGroup).Lo == 1:
		return "it is a message between first hops, and goes no further"
	}
	return ""
}

func notes(s engine.State, sender, receiver *location.VM) []string {
	site := s.Site(sender.Switch)
	if site == nil || receiver == nil || receiver.Network != sender.Network || !s.Up(receiver) || site.Knows(receiver) {
		return nil
	}
	return []string{fmt.Sprintf("switch %s learns %s by asking the other first hops of %s. A trace sends nothing, so it teaches no switch",
		sender.Switch, receiver.Name, sender.Network)}
}
