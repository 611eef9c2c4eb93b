package fabric

import (
	"fmt"
	"hash/crc32"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// Equal paths are chosen by a frame's lane, and not by a select group. The
// datapath's hash cannot see into a header, leaves out UDP ports in userspace,
// and is the same at every switch, so that a second tier repeats the choice of the first.

// lanes takes the low byte of each port. So however many connections go to one
// service, the datapath caches at most 256 flows for them.
func lanes(out *controller.Output) {
	const half, isFragment = 8, 1
	from := func(source, destination ofproto.Field) []ofproto.Action {
		return []ofproto.Action{
			source.Range(0, half).CopyTo(Lane.Field.Range(int(Lane.Offset)+half, half)),
			destination.Range(0, half).CopyTo(Lane.Field.Range(int(Lane.Offset), half)),
		}
	}
	for _, v := range []struct {
		is          ofproto.Cond
		byAddresses []ofproto.Action
	}{{IsIPv4, from(ofproto.IPv4Src, ofproto.IPv4Dst)}, {IsIPv6, from(ofproto.IPv6Src, ofproto.IPv6Dst)}} {
		out.Add(
			Spread.Flow(controller.High, When(v.is, ofproto.IPFrag.Masked(isFragment, isFragment)), v.byAddresses...),
			Spread.Flow(controller.Normal, When(v.is, ofproto.IPProto.Is(ProtoTCP)), from(ofproto.TCPSrc, ofproto.TCPDst)...),
			Spread.Flow(controller.Normal, When(v.is, ofproto.IPProto.Is(ProtoUDP)), from(ofproto.UDPSrc, ofproto.UDPDst)...),
			Spread.Flow(controller.Low, When(v.is), v.byAddresses...),
		)
	}
	out.Add(
		// In a pair, markBroadcast has another use for these bits.
		Spread.Flow(controller.Higher, When(IsMulticast), Lane.Load(0)),
		Spread.Otherwise(SourceSuffix.CopyTo(Lane)),
	)
}

// choices holds one flow for each set of equal paths of a switch, so that a location's flow only has to name its set.
type choices struct {
	site *engine.Site
	out  *controller.Output
	// sets has the ports of each number.
	sets map[uint64][]uint32
}

// anyOf returns the actions that send a frame out of one of the ports that are live.
func (c *choices) anyOf(ports []uint32) []ofproto.Action {
	number := uint64(crc32.ChecksumIEEE(fmt.Append(nil, ports))) % (1 << PathSet.Bits)
	for c.sets[number] != nil && !slices.Equal(c.sets[number], ports) {
		number = (number + 1) % (1 << PathSet.Bits)
	}
	if c.sets[number] == nil {
		c.sets[number] = ports
		// The switch hashes only whole fields, so the source MAC holds the destination's location and the lane for a moment.
		source := ofproto.EthSrc.All()
		basis := uint16(crc32.ChecksumIEEE([]byte(c.site.Self.Name)))
		c.out.Add(Choose.Flow(controller.Normal, When(PathSet.Is(number)),
			Spread.Call(), ofproto.Push{Src: source}, ofproto.EthDst.All().CopyTo(source), Lane.CopyTo(SourceSuffix),
			ofproto.PickPort{Fields: ofproto.HashEthSrc, Basis: basis, Ports: ports, Dst: OutPort},
			ofproto.Pop{Dst: source}, ofproto.OutputField{Src: OutPort}))
	}
	return []ofproto.Action{c.out.Group(ofproto.GroupIndirect, ofproto.Bucket{Actions: []ofproto.Action{PathSet.Load(number), Choose.Call()}})}
}
