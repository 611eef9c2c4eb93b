package pipeline

import (
	"slices"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// Overhead returns the bytes that a MAC-in-MAC header adds to a frame.
func Overhead(header location.Header) int {
	const ethernet, nsh, labelOrTag = 14, 24, 4
	if header == location.NSH {
		return ethernet + nsh
	}
	return ethernet + labelOrTag
}

// The frames between the ToRs of a pair have this MPLS label or NSH service path.
// A network's label is DetourLabel plus its id, since lower ones are reserved. Its path is its id.
const (
	DetourLabel = 16
	DetourPath  = 0
)

// The actions that put on and take off an NSH or an MPLS header.
var (
	AddNSH      = ofproto.Encap{Header: ofproto.HeaderNSH}
	AddEthernet = ofproto.Encap{Header: ofproto.HeaderEthernet}
	RemoveNSH   = []ofproto.Action{ofproto.Decap{}, ofproto.Decap{}}
	RemoveMPLS  = []ofproto.Action{ofproto.Decap{}, ofproto.DecapEthernet{}}
)

// InGroups returns actions with all from the first encap or decap on moved into a chain of groups.
// Every encap and decap goes through it: plain `ovs-ofctl dump-flows` speaks OpenFlow 1.0, and stops at a flow that has one.
//
// A group does not give the frame back as it found it, so the caller of such a flow may not go on with the frame.
func InGroups(out *controller.Output, actions ...ofproto.Action) []ofproto.Action {
	before, sets := ofproto.ActionSets(actions)
	var next []ofproto.Action
	for _, set := range slices.Backward(sets) {
		next = []ofproto.Action{out.Group(ofproto.GroupIndirect, ofproto.Bucket{Actions: Do(set, next...)})}
	}
	return Do(before, next...)
}

// OnCopy runs actions on a copy of the frame, which may leave by any port, so that they may change its headers.
//
// Open vSwitch copies the frame only if the clone itself lists an action that
// it cannot undo. A truncated output is one, and to the frame's own port it does nothing.
func OnCopy(actions ...ofproto.Action) ofproto.Action {
	const whole = 1<<16 - 1
	return ofproto.Clone{Actions: Do([]ofproto.Action{AnyPort, ofproto.OutputTruncated{Port: 0, Bytes: whole}}, actions...)}
}
