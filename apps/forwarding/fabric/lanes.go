package fabric

import (
	"encoding/binary"
	"hash/crc32"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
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

// anyOf sends a frame for a location out of one of the ports that are live. The switch
// hashes only whole fields, so the source MAC holds the lane for a moment.
func anyOf(site *engine.Site, to location.Prefix, ports []uint32) []ofproto.Action {
	source := ofproto.EthSrc.All()
	basis := crc32.ChecksumIEEE(binary.BigEndian.AppendUint32([]byte(site.Self.Name), uint32(to)))
	return []ofproto.Action{
		Spread.Call(), ofproto.Push{Src: source}, Lane.CopyTo(SourceSuffix),
		ofproto.PickPort{Fields: ofproto.HashEthSrc, Basis: uint16(basis), Ports: ports, Dst: OutPort},
		ofproto.Pop{Dst: source}, ofproto.OutputField{Src: OutPort},
	}
}
