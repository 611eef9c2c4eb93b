package uplink

import (
	"context"
	"slices"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// A learning switch floods frames for an address that has not sent lately. So each address
// that frames go to sends keepalives: on Locus's word, and by itself while frames come for it.

// Every switch of the segment gets each keepalive, so they come less often as there are more uplinks.
const (
	uplinksPerSecond = 50
	longestSeconds   = 20
	// A switch's own keepalives are this many times rarer. That keeps below 802.1Q's least ageing time
	// of 10 s on a small segment, and below the usual 300 s on any.
	ownRarer = 4
)

// seconds returns the time between two keepalives of an address, and between two rounds of probes.
func seconds(s engine.State) int { return min(1+len(s.Uplinked())/uplinksPerSecond, longestSeconds) }

// ownGroups has a group address for each switch. The first, which is no switch's, is the destination of keepalives.
const ownGroups = location.OwnMACs | 1<<40

var keepaliveGroup = ofproto.MACFrom(ownGroups)

func keepAlive(ctx context.Context, e *engine.Engine) {
	var tick int
	engine.Every(ctx, time.Second, func() {
		tick++
		e.Read(func(s engine.State) {
			for i, sw := range s.Uplinked() {
				if (tick+i)%seconds(s) == 0 {
					announceAll(s, sw.Name)
				}
			}
		})
	})
}

// announceAll sends a keepalive from each address that a switch speaks for.
func announceAll(s engine.State, name string) {
	for _, prefix := range locationsOf(s).behind[name] {
		for _, suffix := range slices.Compact(slices.Concat([]uint16{0}, s.SuffixesInUse(prefix), []uint16{location.CopySuffix, location.RedirectSuffix})) {
			announce(s, prefix.Delegate(suffix))
		}
	}
}

func announce(s engine.State, address ofproto.MAC) {
	if speaker := locationsOf(s).speakers[location.PrefixOf(address)]; speaker != nil {
		send(s, speaker, probeFrame(keepaliveGroup, address, 0, 0))
	}
}

const (
	// refreshCookie is foreign to the reconciler, which therefore leaves the learned flows alone.
	refreshCookie = 0x75 << 56
	mostRefreshed = 4096

	// A datapath's cache goes on making keepalives for a moment after the switch has learned that one was sent.
	// Meters hold those back. Addresses share them by the end of their suffix.
	meterBits, meterRate = 3, 2
	firstMeter           = controller.LastMeter - 128

	// keepalivePath is no network's NSH service path.
	keepalivePath = 1<<24 - 1
)

// keepalives needs no controller. A switch cannot build a frame, so it puts a header on a copy of the one that came, and cuts the rest off.
func (b builder) keepalives() {
	if b.site.Bridge.MaxMeter < controller.LastMeter {
		return
	}
	destination := ofproto.EthDst.All()
	b.out.Add(b.refresh.Otherwise(
		ofproto.Learn{
			Table: b.refresh.ID, Priority: uint16(controller.Normal), Cookie: refreshCookie, HardTimeout: uint16(ownRarer * seconds(b.site.State)),
			DeleteLearned: true, Limit: mostRefreshed, Specs: []ofproto.LearnSpec{{Src: destination, Dst: destination}},
		},
		OnCopy(b.keepalive.Call()),
	))
	isKeepalive := ofproto.EthDst.IsMAC(keepaliveGroup)
	b.out.Add(b.keepalive.Flow(controller.High, When(isKeepalive), b.firstLive(b.members())...))
	for i := range uint32(1 << meterBits) {
		b.out.Add(b.keepalive.Flow(controller.Normal, When(ofproto.EthDst.Range(0, meterBits).Is(uint64(i))), InGroups(b.out,
			b.out.Meter(ofproto.Meter{ID: firstMeter + i, Rate: meterRate, Burst: meterRate}),
			destination.CopyTo(Subject), AddNSH, ofproto.NSHSPI.Set(keepalivePath), AddEthernet,
			Subject.CopyTo(ofproto.EthSrc.All()), ofproto.EthDst.SetMAC(keepaliveGroup), b.keepalive.Call())...))
	}
	for _, port := range b.ports {
		b.out.Add(b.member.Flow(controller.High, When(isKeepalive, OutPort.Is(uint64(port))),
			ofproto.OutputTruncated{Port: port, Bytes: uint32(Overhead(location.NSH))}))
	}
}
