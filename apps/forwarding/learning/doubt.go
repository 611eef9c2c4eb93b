package learning

import (
	"net/netip"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// trusted is how long an address that has answered is not asked again on a neighbor's account.
const trusted = time.Second

// doubtAnswers checks a learned or claimed address whenever someone asks for it. Its host may have given it up
// without a word, and the switch would then answer with the wrong MAC until the entry expires.
func (l *learner) doubtAnswers(r *engine.Registry) {
	asked := r.Punt("asked", "it asks for an address that may be a learned or claimed one, and Locus checks that its host still has it", l.asked)
	r.Network(func(site *engine.Site, network *location.Network, out *controller.Output) {
		if !network.Learn && len(site.ClaimablePrefixes(network)) == 0 || !site.Hosts(site.Self.Name, network.Name) {
			return
		}
		known, solicitation := When(In(network), Known.On(), IsMulticast), IsND(NeighborSolicitation)
		report := ofproto.Clone{Actions: asked.Punt()}
		if network.Learn {
			out.Add(Resolve.Flow(controller.Normal+2, And(known, IsARP, ofproto.ARPSPA.Is(0)), asked.Punt()...))
		} else {
			known = And(known, TargetClaimed.On())
		}
		out.Add(
			Resolve.Flow(controller.Low+1, known, report, Answer.Goto()),
			// A wrong answer to a duplicate check cannot be taken back, so that one waits for the host.
			Resolve.Flow(controller.Normal+2, And(And(known, solicitation...), ofproto.IPv6Src.IsIP(netip.IPv6Unspecified())), asked.Punt()...),
		)
		if !site.Bridge.Supports(NDResponder) {
			out.Add(Resolve.Flow(controller.Normal+1, And(known, solicitation...), report, TargetMAC.CopyTo(ofproto.EthDst.All()), Lookup.Goto()))
		}
	})
}

func (l *learner) asked(e *engine.Engine, punt *engine.Punt) {
	if punt.Sender == nil || punt.Kind != frame.Request {
		return
	}
	var owner *location.VM
	e.Read(func(s engine.State) { owner = s.Resolve(punt.Sender, punt.TargetIP) })
	if owner == nil || owner.Name == punt.Sender.Name {
		return
	}
	duplicateCheck := punt.SenderIP.IsUnspecified()
	conclude := func(present bool) {
		if !present && duplicateCheck {
			l.claim(e, punt)
		}
		e.Read(func(s engine.State) {
			switch site := s.Site(punt.At.Switch); {
			case !present:
				// The entry stays, since a busy host can miss a check. A new holder that replies takes it over.
				if l.searches.start(punt, netip.Addr{}) {
					l.spread(s, punt, punt.Frame, true)
				}
			case duplicateCheck && site != nil:
				site.Answer(punt, owner)
			}
		})
	}
	a := address{owner.Name, punt.TargetIP}
	switch {
	case !mayLose(owner, a.ip):
		conclude(true)
	case duplicateCheck || !l.hosts.heardWithin(a, trusted):
		l.check(e, a, conclude)
	}
}
