package pipeline

import (
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/ofproto"
)

// AudienceBits is the width of an audience's id. It stays below the top bit of an I-SID, which every network's has set.
const AudienceBits = 23

// A frame that is flooded to only some of its network's VMs has these. Locate never sets the flag.
var (
	Selective  = Declared.Flag("selective", Target, 63, "it is for an audience")
	AudienceID = Declared.Alias("audience", Target.Range(0, AudienceBits), HoldsNumber, Broadcast, Flood, Members, FanOut)
)

// ForAudience marks a frame for an audience.
func ForAudience(id uint32) ofproto.Action { return Target.Set(Selective.Bit(true) | uint64(id)) }

// AudienceAddress is GroupAddress for an audience. IsGroupAddress matches it too.
func AudienceAddress(id uint32) ofproto.MAC { return ofproto.MACFrom(groupBase | uint64(id)) }

// AudienceAt returns the id of the audience whose address mac is, or 0.
func AudienceAt(mac ofproto.MAC) uint32 {
	if mac.Uint64()>>AudienceBits != groupBase>>AudienceBits {
		return 0
	}
	return uint32(mac.Uint64()) & (1<<AudienceBits - 1)
}

// LoadAudienceAddress loads Where with the address of the frame's audience.
func LoadAudienceAddress() []ofproto.Action {
	return []ofproto.Action{NextHop.Set(groupBase), AudienceID.CopyTo(NextHop.Range(0, AudienceBits))}
}

// HasAudiences reports whether some of a network's frames may be Selective.
func HasAudiences(network *location.Network) bool { return network.Multicast == location.Snoop }
