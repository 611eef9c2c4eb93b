package engine

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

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
		if reason := e.Layout().ReasonOf(f.Match.Get(pipeline.Why)); reason.Code != 0 && len(f.Actions) == 0 {
			drops[reason] += f.Packets
		}
	})
	return drops, err
}

// AnswerLimit is how long a switch may take to answer a barrier before it counts as hung.
const AnswerLimit = 3 * time.Second

// EachConnected calls ask for each connected switch, a few at a time and without the lock.
// It leaves out those that hang, so that they keep no other waiting, and returns their names.
func (e *Engine) EachConnected(ask func(name string)) (hung []string) {
	const atOnce = 8
	var names []string
	e.Read(func(s State) {
		for bridge := range s.Topology.Switches() {
			if bridge.Connected() {
				names = append(names, bridge.Name)
			}
		}
	})
	ctx, cancel := context.WithTimeout(context.Background(), AnswerLimit)
	defer cancel()
	var asking sync.WaitGroup
	turns := make(chan struct{}, atOnce)
	for i, name := range names {
		asking.Go(func() {
			if conn, err := e.Controller.Conn(name); err == nil && errors.Is(conn.Barrier(ctx), context.DeadlineExceeded) {
				return
			}
			names[i] = ""
			turns <- struct{}{}
			defer func() { <-turns }()
			ask(name)
		})
	}
	asking.Wait()
	return slices.DeleteFunc(names, func(name string) bool { return name == "" })
}
