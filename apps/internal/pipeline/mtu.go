package pipeline

import (
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

var (
	// MTU is the size that the packet was last compared with. The controller tells it to the sender.
	MTU = Declared.Register("mtu", ofproto.XReg4, MACBits, 16)
	// TooLarge is the result of that comparison.
	TooLarge = Declared.Flag("too-large", Origin, 62, "it is too large")
	// Cleared says that the packet is known to fit the fabric, and is not measured again.
	Cleared = Declared.Flag("cleared", Origin, 63, "it is cleared for the fabric")
)

// CompareWith sets a flag to whether an untagged frame's packet is larger than mtu.
// The kernel compares each segment of a TCP frame that has yet to be cut up.
//
// Open vSwitch translates the rest of the flow's actions once for each result, and then undoes what they changed.
func CompareWith(mtu int, larger controller.Flag) []ofproto.Action {
	const ethernet = 14
	return []ofproto.Action{MTU.Load(uint64(mtu)), ofproto.CheckPktLarger{Size: uint16(ethernet + mtu), Dst: larger.Range}}
}
