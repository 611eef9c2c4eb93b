package engine

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/locus-sdn/locus/apps/internal/records"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// A store enters a switch before it sends it a flow. So Locus's flows on a switch that this store
// has never had are another store's, and that needs no mark on the switch, which a release would lack.

// rereadInterval is how often a switch that is left alone is read again.
const rereadInterval = 15 * time.Second

// ownership is what tells this store's switches from others.
type ownership struct {
	// had is the dpids of the switches that have been in the topology, and restored the names of records.Restored.
	had, restored sync.Map
	// dpids has the last one of each name, and unchecked those of the stored switches that have not connected since the start.
	dpids, unchecked sync.Map
	// moved is nil unless the store was restored: see noteMoved.
	moved map[controller.Object]bool
}

// note remembers a switch, so that one which is deleted or renamed is still this store's when it calls again.
func (o *ownership) note(bridge *controller.Switch) {
	if bridge != nil {
		o.had.Store(bridge.DPID, true)
		o.dpids.Store(bridge.Name, bridge.DPID)
	}
}

// RestoredRecords returns what a restore writes beside a backup's records.
func RestoredRecords(backup []location.Record) (marks []location.Record) {
	for _, r := range backup {
		if r.Kind == topologyKind && r.Data != nil {
			marks = append(marks, location.Record{Kind: records.Restored, Name: r.Name, Data: []byte("true")})
		}
	}
	return marks
}

// Unproven reports whether a switch may yet turn out to hold what another store, or a newer one, put there.
func (s State) Unproven(name string) bool {
	_, restored := s.engine.owned.restored.Load(name)
	sw := s.Switch(name)
	return !s.engine.config.TakeOver && (restored || sw != nil && sw.Adopted() && s.Topology.Switch(name) == nil)
}

// screen is controller.Options.Screen.
func (e *Engine) screen(id controller.Identity, conn *ofproto.Conn) func(context.Context) error {
	var held holding
	var readAt time.Time
	return func(ctx context.Context) (err error) {
		name, ours := e.recognize(id)
		_, restored := e.owned.restored.Load(name)
		_, unchecked := e.owned.unchecked.Load(id.DPID)
		if !e.config.TakeOver && (restored || unchecked || !ours) {
			if time.Since(readAt) > rereadInterval {
				if ours && !restored {
					held, err = e.ledger.readNewer(ctx, conn)
				} else {
					held, err = readHolding(ctx, conn, restored)
				}
				if err != nil {
					return fmt.Errorf("whose flows it holds could not be read: %w", err)
				}
				readAt = time.Now()
			}
			if !ours && len(held.objects) > 0 {
				return fmt.Errorf("it holds the flows of another store, and is left alone; "+
					"restart Locus with the right --data or --etcd, or to replace its flows declare the switch (dpid %016x), or run: locus serve --take-over", id.DPID)
			}
			if restored {
				err = e.checkRestored(name, held)
			} else {
				err = checkCopy(held)
			}
			if err != nil {
				return err
			}
		}
		if id.MayBe(name) == nil {
			e.owned.unchecked.Delete(id.DPID)
		}
		// While this fails, the switch is checked at each connection.
		if restored && id.MayBe(name) == nil && e.Store([]location.Record{{Kind: records.Restored, Name: name}}) == nil {
			e.owned.restored.Delete(name)
		}
		return nil
	}
}

// recognize returns the name of a bridge's switch, if it has one, and whether the store has had it or the operator has declared it.
func (e *Engine) recognize(id controller.Identity) (name string, ours bool) {
	_, ours = e.owned.had.Load(id.DPID)
	e.Read(func(s State) {
		sw := s.SwitchByDPID(id.DPID)
		if named := s.Switch(id.Bridge); sw == nil && named != nil && named.DPID == 0 {
			sw = named
		}
		if sw != nil {
			// Any store adopts a marked bridge, before it has seen the flows.
			name, ours = sw.Name, ours || !sw.Adopted()
		}
	})
	return name, ours
}
