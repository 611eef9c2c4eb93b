package pipeline

import (
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// RouteInClone returns the action that routes a frame from inside a clone.
//
// Routing may send the frame through the datapath again, to hash or unwrap it.
// If that happens directly in a clone, Open vSwitch 3.1 leaves the rest of the
// action list undone, and resumes the next such copy with the wrong actions. A bucket confines it.
func RouteInClone(out *controller.Output) ofproto.Action {
	return out.Group(ofproto.GroupIndirect, ofproto.Bucket{Actions: []ofproto.Action{Route.Call()}})
}
