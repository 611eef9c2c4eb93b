package meaning

import (
	"fmt"
	"net/netip"
	"reflect"

	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/ofproto"
)

// at returns the i'th action, if there is one and it is a T.
func at[T ofproto.Action](actions []ofproto.Action, i int) (action T, ok bool) {
	if i < len(actions) {
		action, ok = actions[i].(T)
	}
	return action, ok
}

func startsWith(actions []ofproto.Action, first ...ofproto.Action) bool {
	return len(actions) >= len(first) && reflect.DeepEqual(actions[:len(first)], first)
}

// idiom tells as one step the first actions of a list, and some of the loads before them.
// It takes those out of set, and returns how many actions it has told, or 0.
func (r *reader) idiom(set facts, actions []ofproto.Action) (s step, used int) {
	switch a := actions[0].(type) {
	case ofproto.Resubmit:
		if s = r.call(set, a); s.verb != "" {
			return s, 1
		}
	case ofproto.Move:
		return r.move(set, a, actions)
	case ofproto.PushVLAN:
		if move, ok := at[ofproto.Move](actions, 1); ok && move.Dst == ofproto.VLANVID.All() {
			return say("tag with %s", r.bitsName(move.Src)), 2
		}
		if tag, ok := at[ofproto.SetField](actions, 1); ok && ofproto.VLANVID.Set(tag.Value.Lo) == ofproto.Action(tag) {
			return say("tag with VLAN %d", tag.Value.Lo&^ofproto.VLANPresent), 2
		}
	case ofproto.Push:
		if move, ok := at[ofproto.Move](actions, 1); ok && move.Dst == a.Src && startsWith(actions[2:], ofproto.Pop{Dst: move.Src}) {
			return say("swap %s and %s", r.bitsName(a.Src), r.bitsName(move.Src)), 3
		}
		return r.byLane(actions)
	case ofproto.OutputTruncated:
		// This output goes nowhere. It only makes the switch copy the frame.
		if set.is(whole(ofproto.InPort), 0) && startsWith(actions, OnCopy().(ofproto.Clone).Actions[1]) {
			return step{}, 1
		}
	}
	return r.header(actions)
}

// call tells a table that is run with its argument in a register.
func (r *reader) call(set facts, call ofproto.Resubmit) step {
	code, _ := set.peek(Why)
	why := r.layout.ReasonOf(code)
	next, _ := set.peek(NextHop.All())
	paths, _ := set.peek(PathSet)
	where, told := r.quietly(func(r *reader) (string, uint64) { return r.whereabouts(next) })
	switch table := call.Table; {
	case table == Dropped.ID && why.Name != "" && set.takeIf(Why, code):
		return say("drop as %s", r.reason(code))
	case table == Limit.ID && why.Name != "" && set.takeIf(Why, code):
		return say("send to the controller as %s", r.reason(code))
	case table == Downlink.ID && where != "" && next&Below.Bit(true) != 0 && next&^told == 0 && set.takeIf(NextHop.All(), next):
		return step{"send down to", fmt.Sprintf("%s by link VLAN %d", r.switchName(part(next, Hypervisor)), part(next, OutVLAN))}
	case table == ToPort.ID && set.has(NextHop.All()) && next>>(OutVLAN.Offset+OutVLAN.Bits) == 0 && set.takeIf(NextHop.All(), next):
		if vlan := part(next, OutVLAN); vlan != 0 {
			return step{"deliver to", fmt.Sprintf("%s in VLAN %d", r.port(part(next, OutPort)), vlan)}
		}
		return step{"deliver to", r.port(part(next, OutPort))}
	case table == Choose.ID && set.has(PathSet) && r.pathSets[paths] != nil && set.takeIf(PathSet, paths):
		return say("send by path set %d: %s", paths, r.ports(r.pathSets[paths]))
	case table == Down.ID && set.has(OutPort):
		port, _ := set.take(OutPort)
		return step{"send down to", r.port(port)}
	case table == Detour.ID && set.has(OutPort):
		port, _ := set.take(OutPort)
		return say("send by way of the peer ToR and %s", r.peerPort(port))
	case table == Route.ID && set.has(ofproto.EthDst.All()):
		mac, _ := set.take(ofproto.EthDst.All())
		return step{"route to", r.mac(mac)}
	}
	return step{}
}

// quietly asks for a phrase that may go unused, so it leaves no mention.
func (r *reader) quietly(ask func(*reader) (string, uint64)) (string, uint64) {
	aside := *r
	aside.Mentions = Mentions{}
	return ask(&aside)
}

func (r *reader) peerPort(number uint64) string {
	var peer *location.Switch
	if self := r.Switch(r.name); self != nil {
		peer = r.PeerOf(self)
	}
	if peer != nil {
		if port := r.Topology.Switch(peer.Name).Port(uint32(number)); port != nil {
			return aside("its port "+port.Name, port.Far.Switch)
		}
	}
	return fmt.Sprint("its port ", number)
}

var (
	// anyIPv4 is what the Address holds just before an IPv4 address is copied into it.
	anyIPv4 = AddressIs(netip.IPv4Unspecified()).Value
	// groupBase is what NextHop holds before groupMoves make it the network's group address.
	groupBase, groupMoves = loaded(LoadGroupAddress())
)

// move tells a key that is copied to its register, and the lookup that follows.
func (r *reader) move(set facts, move ofproto.Move, actions []ofproto.Action) (step, int) {
	if base, _ := groupBase.peek(NextHop.All()); startsWith(actions, groupMoves...) && set.takeIf(NextHop.All(), base) {
		return step{"set", r.bitsName(Where) + " to the network's group address"}, len(groupMoves)
	}
	if startsWith(actions, EnterByISID()...) {
		return step{"set", "the network to that of the I-SID"}, len(EnterByISID())
	}
	key := wide(move.Dst)
	if v, mask := set.some(Address); key == wide(AddressV4) && v == anyIPv4 && mask == maskOf(Address) {
		set.forget(Address)
		key = wide(Address)
	}
	if call, ok := at[ofproto.Resubmit](actions, 1); ok && (key == wide(Address) || key == wide(Subject)) {
		return step{"look up", r.bitsName(move.Src) + " in " + r.tableName(call.Table)}, 2
	}
	return r.action(move), 1
}

// byLane tells a choice among equal paths. The switch hashes the source MAC, which has the destination and the lane for that moment.
func (r *reader) byLane(actions []ofproto.Action) (step, int) {
	pick, _ := at[ofproto.PickPort](actions, 3)
	source := ofproto.EthSrc.All()
	all := []ofproto.Action{ofproto.Push{Src: source}, ofproto.EthDst.All().CopyTo(source), Lane.CopyTo(SourceSuffix), pick, ofproto.Pop{Dst: source}, ofproto.OutputField{Src: pick.Dst}}
	if pick.Fields != ofproto.HashEthSrc || !startsWith(actions, all...) {
		return step{}, 0
	}
	return say("send to %s, whichever its lane picks of those that are live", r.ports(pick.Ports)), len(all)
}
