package pipeline

import (
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// Stage is a point on a frame's way at which apps can hook in tables of their own.
type Stage struct {
	Name string
	// Passed says that the frame has been through the stage's hooks.
	Passed controller.Flag
}

func stage(name string, bit int) Stage {
	return Stage{name, Declared.Flag("past-"+name, ofproto.Reg14, bit, "it is past the hooks of "+name)}
}

// The stages. At each the Network is set, and the frame has no VLAN tag.
var (
	// FromVM follows port security.
	FromVM = stage("from-vm", 21)
	// PreRoute and PostRoute come before and after a router's choice of the next hop.
	PreRoute  = stage("pre-route", 22)
	PostRoute = stage("post-route", 23)
	// ToVM is passed by each frame for a VM, whether it is unicast, flooded, a switch's
	// answer or the controller's. OutPort and OutVLAN say where it is about to leave.
	ToVM = stage("to-vm", 24)
)

// BeforeAll is the priority of the flow that leads into a stage's hooks.
const BeforeAll controller.Priority = 1000

// Spare are the registers that hold nothing at any stage, in the order in which they are lent.
// Sender, Owns and Find take their key in the first, and Locate may overwrite the second.
var Spare = []ofproto.Field{Subject.Field, TargetDelegate.Field}
