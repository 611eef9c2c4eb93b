package engine

import (
	"context"
	"slices"
	"sync"

	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/ofproto"
)

// Drops reads how many frames a switch has dropped for each reason.
func (e *Engine) Drops(ctx context.Context, name string) (map[pipeline.Reason]uint64, error) {
	conn, err := e.Controller.Conn(name)
	if err != nil {
		return nil, err
	}
	drops := map[pipeline.Reason]uint64{}
	err = conn.TableFlows(ctx, pipeline.Dropped.ID, func(f ofproto.FlowStats) {
		// A flow with actions takes the frame elsewhere, as learning does.
		if reason := pipeline.ReasonOf(f.Match.Get(pipeline.Why)); reason.Code != 0 && len(f.Actions) == 0 {
			drops[reason] += f.Packets
		}
	})
	return drops, err
}

// EachConnected calls ask for each connected switch, a few at a time and without the lock.
func (e *Engine) EachConnected(ask func(name string)) {
	const atOnce = 8
	var names []string
	e.Read(func(s State) {
		for bridge := range s.Topology.Switches() {
			if bridge.Connected() {
				names = append(names, bridge.Name)
			}
		}
	})
	var asking sync.WaitGroup
	for share := range slices.Chunk(names, len(names)/atOnce+1) {
		asking.Go(func() {
			for _, name := range share {
				ask(name)
			}
		})
	}
	asking.Wait()
}
