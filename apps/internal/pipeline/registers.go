package pipeline

import "github.com/locus-sdn/locus/ofproto"

// The widths of what the registers hold.
const (
	MACBits     = 48
	VLANBits    = 12
	PortBits    = 16
	IPv4Bits    = 32
	laneBits    = 16
	switchBits  = 20
	networkBits = 64
)

// The keys of the tables that are called.
var (
	// Network is the id of the frame's network.
	Network = Declared.Register("network", ofproto.Metadata, 0, networkBits, HoldsNetwork)
	// Address is an IP to look up. IPv4 is mapped into IPv6.
	Address = Declared.Register("lookup-ip", ofproto.XXReg0, 0, 128, HoldsIP)
	// Subject is a MAC to look up.
	Subject = Declared.Register("lookup-mac", ofproto.XReg2, 0, MACBits, HoldsMAC)
)

// Lane is the same for all frames of a connection, and picks among equal paths. A wrapped frame has it in SourceSuffix.
var Lane = Declared.Register("lane", ofproto.XReg2, MACBits, laneBits)

// PathSet numbers a set of equal paths of a switch, for Choose.
var PathSet = Declared.Alias("path-set", Address.Field.Range(0, 16), HoldsNumber, Route, Choose)

// SourceSuffix is the part of a source MAC that follows the location.
var SourceSuffix = ofproto.EthSrc.Range(0, laneBits)

// Target is what Locate found. One action loads all of it.
const Target = ofproto.XReg3

// The parts of Target, and the delegate that comes with it in a mat network.
var (
	TargetMAC        = Declared.Register("target-mac", Target, 0, MACBits, HoldsMAC)
	Known            = Declared.Flag("known", Target, 48, "the target is known")
	TargetRouter     = Declared.Flag("target-router", Target, 49, "the target is a router")
	TargetTranslated = Declared.Flag("target-translated", Target, 50, "the target is translated")
	TargetClaimed    = Declared.Flag("target-claimed", Target, 51, "the address is a claimed one")
	TargetRouted     = Declared.Flag("target-routed", Target, 55, "the target is behind a routed hop")
	TargetForwards   = Declared.Flag("target-forwards", Target, 56, "the target is a forwarder")
	TargetGateway    = Declared.Flag("target-gateway", Target, 57, "the target is a gateway")
	TargetDelegate   = Declared.Register("target's-delegate", ofproto.XReg4, 0, MACBits, HoldsMAC)
)

// NextHop is what Find found. One action loads all of it.
const NextHop = ofproto.XReg5

// The parts of NextHop.
var (
	// Where is the outer destination for a Remote VM. For others it has the three parts below.
	Where = Declared.Register("outer-destination", NextHop, 0, MACBits, HoldsMAC)
	Found = Declared.Flag("found", NextHop, 48, "the MAC is found")
	// Local is on a port of this switch, Below on a hypervisor of this ToR, and Remote elsewhere.
	Local  = Declared.Flag("local", NextHop, 49, "the MAC is on a port here")
	Below  = Declared.Flag("below", NextHop, 50, "the MAC is on a hypervisor below")
	Remote = Declared.Flag("remote", NextHop, 51, "the MAC is remote")
	// OwnMAC marks a Local VM's own MAC, as opposed to an allowed one that moves about.
	OwnMAC = Declared.Flag("own-mac", NextHop, 52, "the MAC is a local VM's own")

	OutPort    = Declared.Alias("output-port", NextHop.Range(0, PortBits), HoldsPort)
	OutVLAN    = Declared.Alias("output-vlan", NextHop.Range(PortBits, VLANBits), HoldsNumber)
	Hypervisor = Declared.Alias("hypervisor", NextHop.Range(PortBits+VLANBits, switchBits), HoldsSwitch)
)

// Origin is what Sender found. One action loads all of it.
const Origin = ofproto.XReg6

// The parts of Origin.
var (
	SenderDelegate   = Declared.Register("sender's-delegate", Origin, 0, MACBits, HoldsMAC)
	SenderTranslated = Declared.Flag("sender-translated", Origin, 48, "the sender is translated")
	SenderRouter     = Declared.Flag("sender-router", Origin, 49, "the sender is a router")
	SenderDHCP       = Declared.Flag("sender-dhcp-server", Origin, 50, "the sender is a DHCP server")
)

// What the pipeline has seen of a frame so far.
var (
	// InVLAN is the tag that a VM's frame came with, or 0.
	InVLAN = Declared.Register("input-vlan", ofproto.Reg14, 0, VLANBits)
	// Stranger and Forged say that Sender did not know a MAC, and that Owns refused an IP.
	Stranger = Declared.Flag("stranger", ofproto.Reg14, 12, "the sender is a stranger")
	Forged   = Declared.Flag("forged", ofproto.Reg14, 13, "an address is forged")
	// Owned says that the Address is the VM's now, and Borrowed that it is only allowed.
	Owned          = Declared.Flag("owned", ofproto.Reg14, 14, "the address is the sender's")
	Borrowed       = Declared.Flag("borrowed", ofproto.Reg14, 15, "the address is borrowed")
	SourceBorrowed = Declared.Flag("source-borrowed", ofproto.Reg14, 16, "the source is borrowed")
	FromFabric     = Declared.Flag("from-fabric", ofproto.Reg14, 17, "it is from the fabric")
	// Translated says that the frame travels by delegates, with no header.
	Translated = Declared.Flag("translated", ofproto.Reg14, 18, "it is translated")
	// ForPeer says that the frame was sent to the location of this ToR's dead peer.
	ForPeer = Declared.Flag("for-peer", ofproto.Reg14, 19, "it is for the peer ToR")
	// Flooded says that this switch's members have had their copies.
	Flooded = Declared.Flag("flooded", ofproto.Reg14, 20, "it is flooded here")
	// Replays counts how often the controller has put the frame back in.
	Replays = Declared.Register("replays", ofproto.Reg14, 30, 2)

	// Why holds the Reason for a drop, or for sending the frame to the controller.
	Why = Declared.Register("reason", ofproto.Reg15, 0, 8, HoldsReason)
	// Part numbers the flows of a list of outputs that is too long for one.
	Part = Declared.Register("part", ofproto.Reg15, 8, 8)
	// Suffix is the end of the address that the frame reached its egress ToR by.
	Suffix = Declared.Register("suffix", ofproto.Reg15, 16, 16)
)
