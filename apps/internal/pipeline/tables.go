// Package pipeline declares the tables and registers that the apps share, and
// the matches and steps that several of them use. docs/pipeline.md follows a
// frame through them.
//
// It may import ofproto, controller and location.
package pipeline

import "github.com/locus-sdn/locus/controller"

// Declared holds every table and register.
var Declared controller.Pipeline

// The tables that a frame goes through, in order.
var (
	// Classify tells a VM's frame from one that came over a link.
	Classify = Declared.Table(0, "classify")

	// Edge takes off a VM's VLAN tag.
	Edge = Declared.Table(10, "edge")
	// Admit finds out which VM sent the frame.
	Admit = Declared.Table(12, "admit")
	// Inspect checks each address that the frame claims as its sender's.
	Inspect = Declared.Table(14, "inspect")
	// Verdict drops a frame that failed a check.
	Verdict = Declared.Table(16, "verdict")
	// Dispatch sorts a VM's frames into questions, broadcast and unicast.
	Dispatch = Declared.Table(20, "dispatch")

	// Resolve decides who answers an ARP request or neighbor solicitation.
	Resolve = Declared.Table(30, "resolve")
	// Answer chooses the MAC to answer with.
	Answer = Declared.Table(32, "answer")
	// Reply turns the request into its reply.
	Reply = Declared.Table(34, "reply")
	// Advertise fills in a neighbor advertisement's option.
	Advertise = Declared.Table(36, "advertise")
	// Back returns a frame to the VM that sent it.
	Back = Declared.Table(38, "back")

	// Translate swaps a mat frame's MACs for delegates.
	Translate = Declared.Table(50, "translate")

	// Limit meters each port's broadcast and its frames for the controller.
	Limit = Declared.Table(60, "limit")
	// Limited sends what passed the meter on its way.
	Limited = Declared.Table(62, "limited")
	// Broadcast applies a network's broadcast setting.
	Broadcast = Declared.Table(64, "broadcast")
	// Flood starts a frame toward every member of its network.
	Flood = Declared.Table(66, "flood")
	// Echo keeps a flooded frame from coming back to its sender.
	Echo = Declared.Table(68, "echo")

	// Lookup finds the destination MAC.
	Lookup = Declared.Table(80, "lookup")
	// Forward acts on where the destination is.
	Forward = Declared.Table(82, "forward")
	// Deliver hands a frame to a VM's port.
	Deliver = Declared.Table(84, "deliver")

	// Wrap puts on the network's header. The two tables after it finish an 802.1ah one.
	Wrap       = Declared.Table(100, "wrap")
	WrapStrip  = Declared.Table(101, "wrap-strip")
	WrapFinish = Declared.Table(102, "wrap-finish")
	// Uplink sends a frame from its first hop into the fabric.
	Uplink = Declared.Table(110, "uplink")

	// FromHypervisor fills in the outer source at the ingress ToR.
	FromHypervisor = Declared.Table(120, "from-hypervisor")
	// Transit steers frames that are on a detour around a dead link.
	Transit = Declared.Table(122, "transit")
	// Route forwards by location.
	Route = Declared.Table(124, "route")
	// Egress undoes the header or the translation at the destination's ToR.
	Egress = Declared.Table(130, "egress")
	// Unwrap reads the I-SID of an 802.1ah frame.
	Unwrap = Declared.Table(132, "unwrap")
	// FromToR reads the network from the link's VLAN id at a hypervisor.
	FromToR = Declared.Table(140, "from-tor")
	// Arrive sorts what came out of the fabric into broadcast and unicast.
	Arrive = Declared.Table(142, "arrive")
)

// The tables that others call, and that return.
var (
	// Sender maps a port, VLAN and the Subject MAC to the Network and the Sender registers.
	Sender = Declared.Table(200, "sender")
	// Owns says whether the VM with the Subject MAC may use the Address.
	Owns = Declared.Table(202, "owns")
	// LinkLocal refuses a link-local Address that is another VM's.
	LinkLocal = Declared.Table(203, "link-local")
	// Locate maps the Network and Address to the Target registers.
	Locate = Declared.Table(204, "locate")
	// Find maps the Network and the Subject MAC to the NextHop.
	Find = Declared.Table(206, "find")
	// Members copies a frame to the network's ports and hypervisors on this switch.
	Members = Declared.Table(210, "members")
	// Replicate copies a wrapped frame to each location with members.
	Replicate = Declared.Table(212, "replicate")
	// Downlink picks the way from a ToR to a hypervisor.
	Downlink = Declared.Table(220, "downlink")
	// Down tags a frame and sends it to a hypervisor.
	Down = Declared.Table(222, "down")
	// Detour sends a frame to a hypervisor by way of the peer ToR.
	Detour = Declared.Table(224, "detour")
	// Bounce sends a frame around a dead fabric link, once.
	Bounce = Declared.Table(226, "bounce")
	// Dropped counts dropped frames by their Reason.
	Dropped = Declared.Table(250, "dropped")
)
