// Package pipeline declares the tables and registers that the apps share, and
// the matches and steps that several of them use. docs/pipeline.md follows a
// frame through them.
//
// It may import ofproto, controller and location.
package pipeline

// The tables that a frame goes through, in order.
var (
	Classify = Declared.Table(0, "classify", "tells link probes, frames from links and VMs' frames apart")

	Edge     = Declared.Table(10, "edge", "takes off a VM's VLAN tag")
	Admit    = Declared.Table(12, "admit", "finds out which VM sent the frame")
	Inspect  = Declared.Table(14, "inspect", "refuses fabric headers and rogue servers, and checks each address that the frame claims")
	Verdict  = Declared.Table(16, "verdict", "drops a frame that failed a check")
	Dispatch = Declared.Table(20, "dispatch", "sorts a VM's frames into address resolution, broadcast and unicast")

	Resolve   = Declared.Table(30, "resolve", "decides who answers an ARP request or a neighbor solicitation")
	Answer    = Declared.Table(32, "answer", "chooses the MAC to answer with: the real one, the delegate or the switch's own")
	Reply     = Declared.Table(34, "reply", "turns the request into its reply")
	Advertise = Declared.Table(36, "advertise", "fills in a neighbor advertisement's option")
	Back      = Declared.Table(38, "back", "returns a frame to the VM that sent it")

	Translate = Declared.Table(50, "translate", "swaps a mat frame's MACs for delegates")

	Limit     = Declared.Table(60, "limit", "meters each port's broadcast and its frames for the controller")
	Limited   = Declared.Table(62, "limited", "sends what passed the meter on to broadcast or to the controller")
	Broadcast = Declared.Table(64, "broadcast", "applies a network's broadcast setting")
	Flood     = Declared.Table(66, "flood", "starts a frame toward every member of its network")
	Echo      = Declared.Table(68, "echo", "keeps a flooded frame from coming back to its sender")

	Lookup  = Declared.Table(80, "lookup", "looks up the destination MAC")
	Forward = Declared.Table(82, "forward", "acts on where the destination is")
	Deliver = Declared.Table(84, "deliver", "hands a frame to a VM's port")
	ToPort  = Declared.Table(86, "to-vm", "is the last stop of every frame for a VM: it tags the frame and sends it out")

	Wrap       = Declared.Table(100, "wrap", "puts on the network's header")
	WrapStrip  = Declared.Table(101, "wrap-strip", "finishes an 802.1ah header")
	WrapFinish = Declared.Table(102, "wrap-finish", "sets the outer addresses")
	Uplink     = Declared.Table(110, "uplink", "sends a frame from its first hop into the fabric")

	FromHypervisor = Declared.Table(120, "from-hypervisor", "fills in the outer source at the ingress ToR")
	Transit        = Declared.Table(122, "transit", "steers frames that are on a way around a dead link")
	Route          = Declared.Table(124, "route", "forwards by location")
	Choose         = Declared.Table(126, "choose", "picks one of a set of equal paths by the frame's lane")
	Egress         = Declared.Table(130, "egress", "undoes the header or the translation at the destination's ToR")
	Unwrap         = Declared.Table(132, "unwrap", "reads the network from the I-SID of an 802.1ah frame")
	FromToR        = Declared.Table(140, "from-tor", "reads the network from the link's VLAN id at a hypervisor")
	Arrive         = Declared.Table(142, "arrive", "sorts what came out of the fabric into broadcast and unicast")
)

// The tables that others call, and that return.
var (
	// Sender maps a port, VLAN and the Subject MAC to the Network and the Sender registers.
	Sender = Declared.Table(200, "sender", "says which network a port, VLAN and source MAC belong to")
	// Owns says whether the VM with the Subject MAC may use the Address.
	Owns = Declared.Table(202, "owns", "says whether a VM may use an IP")
	// LinkLocal refuses a link-local Address that is another VM's.
	LinkLocal = Declared.Table(203, "link-local", "refuses a link-local address that is another VM's")
	// Locate maps the Network and Address to the Target registers.
	Locate = Declared.Table(204, "locate", "says which MAC has an IP")
	// Find maps the Network and the Subject MAC to the NextHop.
	Find      = Declared.Table(206, "find", "says where a MAC is")
	Spread    = Declared.Table(208, "spread", "gives a frame its lane, from its ports or else its addresses")
	Members   = Declared.Table(210, "members", "copies a frame to the network's ports and hypervisors on this switch")
	Replicate = Declared.Table(212, "replicate", "copies a wrapped frame to each location with members")
	Downlink  = Declared.Table(220, "downlink", "picks the way from a ToR to a hypervisor")
	Down      = Declared.Table(222, "down", "tags a frame with its network's VLAN id on the link, and sends it to a hypervisor")
	Detour    = Declared.Table(224, "detour", "sends a frame to a hypervisor by way of the peer ToR")
	Bounce    = Declared.Table(226, "bounce", "sends a frame around a dead fabric link, once")
	Dropped   = Declared.Table(250, "dropped", "counts dropped frames by their reason")
)
