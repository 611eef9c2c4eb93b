package migration

import (
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

var (
	// gate holds copies back until the VM has spoken at its destination. A
	// paused VM's port would queue them, and hand them over as duplicates.
	gate = declared.Table(87, "arrival-gate", "holds copies back until a migrating VM has spoken at its destination")
	// spoken has a flow, which the switch adds itself, for each VM that has.
	spoken = declared.Table(217, "arrival-spoken", "records that a migrating VM has spoken at its destination")
)

// spokenCookie plus a VM's id marks its flow in spoken. The reconciler takes that
// for a foreign flow, and the switch removes it with the flow that learns it.
const spokenCookie = 0x4d << 56

// sentOn matches a frame that is a copy or was redirected.
var sentOn = Suffix.Field.Range(int(Suffix.Offset)+1, location.SuffixBits-1).Is(location.CopySuffix >> 1)

// move is a prepared migration as one switch sees it.
type move struct {
	*engine.Entry
	site *engine.Site
	out  *controller.Output
	port *controller.Port // at the destination
}

func bothEnds(site *engine.Site, vm *engine.Entry, out *controller.Output) {
	port := arrivalPort(site.State, vm.VM)
	if port == nil {
		return
	}
	m := move{vm, site, out, port}
	if vm.Destination.Switch == site.Self.Name {
		m.listen()
	}
	if vm.Net.Mode == location.VXLAN {
		return // a tunnel has no suffix to mark a copy with
	}
	for _, mac := range append([]ofproto.MAC{vm.MAC}, vm.HeldMACs...) {
		toVM := When(In(vm.Net), Subject.Is(mac.Uint64()))
		m.copy(toVM)
		m.receive(toVM)
	}
}

// listen opens the gate at the VM's first frame. While the old port is down, it also tells the controller.
func (m move) listen() {
	key := func(r ofproto.Range, value uint64) ofproto.LearnSpec {
		return ofproto.LearnSpec{Kind: ofproto.LearnMatch, Dst: r, Value: ofproto.Value{Lo: value}}
	}
	actions := []ofproto.Action{ofproto.Learn{
		Table: spoken.ID, Priority: uint16(controller.Normal), Cookie: spokenCookie | uint64(m.ID), DeleteLearned: true,
		Specs: []ofproto.LearnSpec{
			key(Network, uint64(m.Net.ID)), key(Subject, m.MAC.Uint64()), key(OutPort, uint64(m.port.Number)),
			{Kind: ofproto.LearnLoad, Dst: Found.Range, Value: ofproto.Value{Lo: 1}},
		},
	}}
	if !m.site.Up(m.VM) {
		actions = append(actions, ofproto.Clone{Actions: arrived.Punt()})
	}
	from := When(ofproto.InPort.Is(uint64(m.port.Number)), In(m.Net), ofproto.EthSrc.IsMAC(m.MAC))
	m.out.Add(
		Verdict.Flow(controller.Low+1, from, append(actions, Dispatch.Goto())...),
		gate.Flow(controller.Normal, When(In(m.Net), Subject.Is(m.MAC.Uint64()), Found.On()), Deliver.Call()),
	)
}

// onward returns the actions that take a frame down to the destination, or nil if that is not on or below this switch.
func (m move) onward() []ofproto.Action {
	to := m.Destination
	if to.Switch == m.site.Self.Name {
		return []ofproto.Action{
			NextHop.Set(uint64(to.VLAN)<<OutVLAN.Offset | uint64(m.port.Number)), Subject.Load(m.MAC.Uint64()), spoken.Call(), gate.Call(),
		}
	}
	if hypervisor := m.site.Switch(to.Switch); hypervisor != nil && slices.Contains(hypervisor.ToRs, m.site.Self.Name) {
		return []ofproto.Action{ToHypervisor(hypervisor, to.Tag), AnyPort, Downlink.Call()}
	}
	return nil
}

// copy serves the old place and the new. The old ToR copies what passes through
// it, and the old hypervisor only what does not. No copy is copied, so none can loop.
func (m move) copy(toVM ofproto.Match) {
	within := m.Destination.Switch == m.Switch
	if !m.Local && (m.Below == nil || within) {
		return
	}
	original := Downlink
	if m.Local {
		original = Deliver
	}
	second := m.onward()
	if second == nil {
		home := m.site.Home(m.Destination.Switch, m.Net)
		if home == nil {
			return
		}
		if home == m.site.PeerOf(m.site.Self) {
			// While the peer cannot be reached, this ToR serves its location, and would give the old place its own copies.
			m.out.Add(Forward.Flow(controller.Higher+2, And(toVM, Suffix.Is(location.CopySuffix), ForPeer.On()), NoPath.Drop()...))
		}
		second = []ofproto.Action{NextHop.Set(m.site.LocationFrom(m.site.Self, home).Delegate(location.CopySuffix).Uint64()), AnyPort, Wrap.Goto()}
	}
	if m.site.Is(location.Hypervisor) && !within {
		toVM = And(toVM, FromFabric.Off())
	} else if !within {
		m.out.Add(Forward.Flow(controller.Higher+1, And(toVM, sentOn, Found.On()), original.Goto()))
	}
	m.out.Add(Forward.Flow(controller.Higher, And(toVM, Found.On()), Do([]ofproto.Action{ofproto.Clone{Actions: []ofproto.Action{original.Call()}}}, second...)...))
}

// receive leads copies to the destination. It does so too for the frames of
// senders that learn of the switch-over before this switch does.
func (m move) receive(toVM ofproto.Match) {
	onward := m.onward()
	if onward == nil || m.Destination.Switch == m.Switch {
		return
	}
	match := And(toVM, FromFabric.On())
	switch {
	case m.Local || m.Below != nil:
		match = And(match, Suffix.Is(location.CopySuffix))
	case len(m.Left) > 0:
		// The VM is coming back, so a frame may as well be a straggler from its last move. It goes both ways.
		m.out.Add(Forward.Flow(controller.Higher, And(match, Remote.On()),
			ofproto.Clone{Actions: onward}, NextHop.Range(0, location.SuffixBits).Load(location.RedirectSuffix), AnyPort, Wrap.Goto()))
		match = And(match, sentOn)
	}
	m.out.Add(Forward.Flow(controller.Top, match, onward...))
}
