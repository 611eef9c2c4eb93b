package ofproto

import "slices"

// Header is what an [Encap] puts on.
type Header uint8

// The headers.
const (
	HeaderEthernet Header = iota
	HeaderMPLS
	HeaderNSH // of metadata type 1
)

// Encap puts one header on the packet. An Encap of [HeaderMPLS] is only for
// buckets, where [ActionSets] makes it from an [EncapMPLS].
type Encap struct{ Header Header }

func (a Encap) String() string {
	return "encap(" + nameOf(int(a.Header), "ethernet", "mpls", "nsh(md_type=1)") + ")"
}

func (a Encap) appendTo(b []byte) []byte {
	switch a.Header {
	case HeaderMPLS:
		return appendRetype(b, nxEncap, packetMPLS)
	case HeaderNSH:
		return endAction(be.AppendUint64(appendRetype(b, nxEncap, packetNSH), nshMetadataType1), len(b))
	}
	return appendRetype(b, nxEncap, packetEthernet)
}

// encapByWire has each Encap by what follows its subtype.
var encapByWire = func() map[string]Encap {
	const upToOperands = 10
	all := map[string]Encap{}
	for header := range HeaderNSH + 1 {
		all[string(Encap{header}.appendTo(nil)[upToOperands:])] = Encap{header}
	}
	return all
}()

func isSetting(a Action) bool {
	switch a.(type) {
	case SetField, Move:
		return true
	}
	return false
}

func endsInGroup(actions []Action) bool {
	i := slices.IndexFunc(actions, func(a Action) bool { return !isSetting(a) })
	if i < 0 || i != len(actions)-1 {
		return false
	}
	_, is := actions[i].(ToGroup)
	return is
}

// ActionSets splits a list of actions so that buckets can run it, each calling the next.
// Open vSwitch runs a bucket as a set: one change of headers, then the settings, then a group or a resubmit.
//
// before is all up to the first encap or decap. What follows must be changes of
// headers and settings, and end in a [Goto], a [Resubmit] or a [ToGroup].
// The settings that follow an [EncapMPLS] are for its Ethernet header, except for a [Move] to [MPLSLabel].
func ActionSets(actions []Action) (before []Action, sets [][]Action) {
	extend := func(set int, a Action) { sets[len(sets)-set] = append(sets[len(sets)-set], a) }
	for _, action := range actions {
		switch a := action.(type) {
		case EncapMPLS:
			sets = append(sets, []Action{Encap{HeaderMPLS}}, []Action{Encap{HeaderEthernet}})
			if a.Label != 0 {
				extend(2, MPLSLabel.Set(uint64(a.Label)))
			}
		case Encap, EncapNSH, Decap, DecapEthernet:
			sets = append(sets, []Action{a})
		default:
			move, _ := a.(Move)
			jump, jumps := a.(Goto)
			_, pops := a.(PopMPLS)
			switch {
			case len(sets) == 0:
				before = append(before, a)
			case pops:
				sets = append(sets, []Action{a})
			case move.Dst.Field == MPLSLabel && len(sets) > 1 && sets[len(sets)-2][0] == Action(Encap{HeaderMPLS}):
				extend(2, a)
			case jumps:
				extend(1, Resubmit(jump))
			default:
				extend(1, a)
			}
		}
	}
	return before, sets
}
