package pipeline

import (
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/ofproto"
)

// The registers that one action loads whole.
var (
	_ = Declared.Alias("target", Target.All(), HoldsRecord)
	_ = Declared.Alias("target's-delegate", TargetDelegate.Field.All(), HoldsRecord)
	_ = Declared.Alias("next-hop", NextHop.All(), HoldsRecord)
	_ = Declared.Alias("sender", Origin.All(), HoldsRecord)
)

// WhereSuffix is the part of Where that follows the location.
var WhereSuffix = Declared.Alias("outer-destination's-suffix", NextHop.Range(0, location.SuffixBits), HoldsNumber, Forward)

// NetworkOfGroup returns the id of the network whose GroupAddress mac is, if it is one.
func NetworkOfGroup(mac ofproto.MAC) uint32 {
	isid := uint32(mac.Uint64())
	return isid>>16&(1<<isidHighBits-1)<<isidLowBits | isid&(1<<isidLowBits-1)
}
