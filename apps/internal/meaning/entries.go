package meaning

import (
	"fmt"
	"strings"

	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/ofproto"
)

// entry tells a flow that records a fact, as most of a switch's do. It goes by the flow's shape and
// not by its table, and takes what it has told out of the match and the loads. For other flows it returns "".
func (r *reader) entry(match, set facts) string {
	_, addressMask := match.some(Address)
	hasIP, hasMAC, hasPort := !isZero(addressMask), match.has(Subject), match.has(whole(ofproto.InPort))
	switch {
	case hasIP && set.has(TargetMAC) && set.is(Known.Range, 1):
		return r.located(match, set)
	case hasIP && hasMAC && hasPort && (set.is(Owned.Range, 1) || set.is(Borrowed.Range, 1)):
		verb := " owns "
		if !set.takeIf(Owned.Range, 1) && set.takeIf(Borrowed.Range, 1) {
			verb = " may borrow "
		}
		return r.seat(match) + verb + r.inNetwork(match) + r.address(match, HoldsIP, Address)
	case hasMAC && hasPort && set.has(Network):
		id, _ := set.take(Network)
		set.takeIf(Origin.All(), 0)
		return r.seat(match) + " is in " + r.networkName(id)
	case hasMAC && r.flow.Table == Find.ID:
		next, _ := set.peek(NextHop.All())
		if where, told := r.whereabouts(next); where != "" {
			set.put(NextHop, value{Lo: next &^ told}, ones(NextHop.Bits()))
			set.takeIf(NextHop.All(), 0)
			return r.inNetwork(match) + r.address(match, HoldsMAC, Subject) + " is " + where
		}
	}
	return ""
}

func (r *reader) inNetwork(match facts) string {
	if id, ok := match.take(Network); ok {
		return r.networkName(id) + " "
	}
	return ""
}

// seat names a MAC on a port and VLAN.
func (r *reader) seat(match facts) string {
	port, _ := match.take(whole(ofproto.InPort))
	text := r.address(match, HoldsMAC, Subject) + " on " + r.port(port)
	if vlan, ok := match.take(InVLAN); ok && vlan == 0 {
		text += " with no tag"
	} else if ok {
		text += fmt.Sprint(" with VLAN ", vlan)
	}
	return text
}

// located tells which MAC has an IP, and where the switch's find table has that MAC.
func (r *reader) located(match, set facts) string {
	network, _ := match.peek(Network)
	mac, _ := set.peek(TargetMAC)
	if target, ok := set.peek(Target.All()); ok {
		set.put(Target, value{Lo: target &^ (mac | Known.Bit(true))}, ones(Target.Bits()))
		set.takeIf(Target.All(), 0)
	} else {
		set.forget(TargetMAC)
		set.forget(Known.Range)
	}
	set.takeIf(NextHop.All(), 0)
	r.whose(ofproto.MACFrom(mac))
	text := r.inNetwork(match) + r.address(match, HoldsIP, Address) + " is " + ofproto.MACFrom(mac).String()
	if where, _ := r.whereabouts(r.hops[macIn{network, mac}].next); where != "" {
		text += ", " + where
	}
	return text
}

func part(next uint64, bits ofproto.Range) uint64 {
	return next >> bits.Offset & ones(int(bits.Bits)).Lo
}

// whereabouts tells a value of NextHop that says where a MAC is, and returns the bits that it has told.
func (r *reader) whereabouts(next uint64) (text string, told uint64) {
	vlan := func(words string) string {
		if id := part(next, OutVLAN); id != 0 {
			return fmt.Sprint(words, id)
		}
		return ""
	}
	switch kind := next & (Found.Bit(true) | Local.Bit(true) | Below.Bit(true) | Remote.Bit(true)); kind ^ Found.Bit(true) {
	case Local.Bit(true):
		text, told = "on "+r.port(part(next, OutPort))+vlan(" with VLAN "), kind|OwnMAC.Bit(true)|maskOf(OutPort).Lo|maskOf(OutVLAN).Lo
		if next&OwnMAC.Bit(true) == 0 {
			text += " for now"
		}
	case Below.Bit(true):
		text, told = "on "+r.switchName(part(next, Hypervisor))+vlan(" by link VLAN "), kind|maskOf(Hypervisor).Lo|maskOf(OutVLAN).Lo
	case Remote.Bit(true):
		where := ofproto.MACFrom(next)
		if told = kind | maskOf(Where).Lo; r.isVTEP(next) {
			text = "behind VTEP " + r.vteps(value{Lo: part(next, WhereVTEP)}, ones(IPv4Bits), IPv4Bits)
		} else if where.IsMulticast() {
			text = "behind the IPv6 VTEP whose key is " + where.String()
		} else if prefix := location.PrefixOf(where); where == prefix.Base() {
			text, r.MACs = "at "+r.place(prefix), append(r.MACs, where)
		} else {
			text = "at " + r.mac(where.Uint64())
		}
	}
	return text, told
}

// isVTEP reports whether Where holds a VTEP. A gateway loads one with no network in the match.
func (r *reader) isVTEP(next uint64) bool {
	return part(next, Where) == part(next, WhereVTEP) && (r.network == nil || r.network.Mode == location.VXLAN)
}

// nextHop takes from a load of all of NextHop the parts that share their bits with Where.
func (r *reader) nextHop(set facts) (terms []term) {
	next, _ := set.peek(NextHop.All())
	where := ofproto.MACFrom(next)
	if text, told := r.whereabouts(next); text != "" && !where.IsZero() {
		set.put(NextHop, value{Lo: next &^ told}, ones(NextHop.Bits()))
		return []term{{name: "the next hop", yes: []string{text}}}
	}
	if prefix := location.PrefixOf(where); prefix != 0 && r.SwitchAt(prefix) != nil {
		set.forget(Where)
		return []term{{name: r.bitsName(Where), value: strings.TrimSuffix(r.mac(where.Uint64())+" as "+suffixes[part(next, WhereSuffix)], " as ")}}
	}
	if where.IsZero() || where.IsMulticast() {
		return nil
	}
	for _, register := range r.registers {
		// The hypervisor counts only with Below, and a VTEP only with Remote.
		if register.Field != NextHop || !register.Alias || register.Tables != nil || register.Holds != HoldsPort && register.Holds != HoldsNumber {
			continue
		}
		if v, _ := set.take(register.Range); v != 0 {
			terms = append(terms, term{name: spoken(register.Name), value: r.show(register.Holds, register.Range, value{Lo: v}, value{})})
		}
	}
	return terms
}
