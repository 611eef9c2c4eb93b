package saledge

import (
	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

const (
	// These cookies are foreign to the reconciler, which therefore leaves learned flows alone.
	entryCookie  = 0x65 << 56
	noticeCookie = entryCookie + 1
	// entryPriority lets any flow of the controller's win.
	entryPriority = controller.Low
	// idleSeconds is how long a flow of an entry lasts unused.
	idleSeconds = 300
)

func same(r ofproto.Range) ofproto.LearnSpec { return ofproto.LearnSpec{Src: r, Dst: r} }

func loads(r ofproto.Range) ofproto.LearnSpec {
	return ofproto.LearnSpec{Kind: ofproto.LearnLoad, Src: r, Dst: r}
}

func learn(table controller.Table, key ofproto.Range, values ...ofproto.LearnSpec) ofproto.Learn {
	return ofproto.Learn{
		Table: table.ID, Priority: uint16(entryPriority), Cookie: entryCookie, IdleTimeout: idleSeconds, DeleteLearned: true,
		Specs: append([]ofproto.LearnSpec{same(Network), same(key)}, values...),
	}
}

// learning keeps the Target as an entry like the controller's: a flow in Find, which counts toward the capacity, and one in Locate.
func (a *app) learning(site *engine.Site, out *controller.Output) {
	if !site.HasVMs() || !site.KeepsTable {
		return
	}
	// Open vSwitch refuses even to change a flow once the limit is reached, so an entry that the switch has is renewed with none.
	renew := learn(Find, Subject, loads(NextHop.All()))
	add := renew
	if capacity := site.Self.Capacity; capacity > 0 {
		add.Limit, add.Result = uint32(min(uint64(capacity), 1<<32-1)), heard.Range
	}
	out.Add(
		a.keep.Otherwise(TargetMAC.CopyTo(Subject), Find.Call(), a.weigh.Call()),
		// The two flows that renew an entry differ only in what they count.
		a.weigh.Flow(controller.Top, When(heard.On(), isNotice.Is(1)), a.way.Call(), heard.Set(), a.store.Call()),
		a.weigh.Flow(controller.Top, When(heard.On(), isNotice.Is(0)), a.way.Call(), heard.Set(), a.store.Call()),
		a.weigh.Flow(controller.Higher, When(Local.On())),
		// A ToR knows the MACs below it, but not their IPs.
		a.weigh.Flow(controller.High, When(Found.On()), a.storeIP.Call()),
		a.weigh.Flow(controller.Normal, When(isNotice.Is(0)), a.way.Call(), a.store.Call()),

		a.store.Flow(controller.High, When(Remote.On(), heard.On()), renew, a.storeIP.Call()),
		a.store.Flow(controller.Normal, When(Remote.On()), heard.Set(), add, a.stored.Call()),
		a.stored.Flow(controller.Normal, When(heard.On()), a.storeIP.Call()),
		a.stored.Otherwise(a.full.Punt()...),

		a.storeIP.Flow(controller.High, When(withIP.On(), TargetTranslated.On()), withIP.Clear(), learn(Locate, Address, loads(Target.All()), loads(TargetDelegate))),
		a.storeIP.Flow(controller.Normal, When(withIP.On()), withIP.Clear(), learn(Locate, Address, loads(Target.All()))),
	)
}
