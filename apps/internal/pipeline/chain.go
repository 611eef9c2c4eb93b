package pipeline

import (
	"slices"

	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// actionsPerFlow keeps a flow within OpenFlow's message size.
const actionsPerFlow = 1002

// Chain runs steps in one flow, or in several that call each other. It costs
// one resubmit a flow, not one a port, so it stays within OVS's limit of 4,096.
func Chain(table controller.Table, match ofproto.Match, steps [][]ofproto.Action, out *controller.Output) {
	for part := uint64(0); len(steps) > 0; part++ {
		actions := slices.Clone(steps[0])
		for steps = steps[1:]; len(steps) > 0 && len(actions)+len(steps[0]) <= actionsPerFlow; steps = steps[1:] {
			actions = append(actions, steps[0]...)
		}
		if len(steps) > 0 {
			actions = append(actions, Part.Load(part+1), table.Call())
		}
		out.Add(table.Flow(controller.Normal, And(match, Part.Is(part)), actions...))
	}
}
