package meaning

import (
	"encoding/binary"
	"fmt"
	"slices"

	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/ofproto"
)

// inBuckets returns some actions as a chain of buckets has them.
func inBuckets(actions ...ofproto.Action) []ofproto.Action {
	before, sets := ofproto.ActionSets(actions)
	return append(before, slices.Concat(sets...)...)
}

// header tells the runs of actions that put on a header or take one off. It returns how many it has told, or 0.
func (r *reader) header(actions []ofproto.Action) (step, int) {
	switch a := actions[0].(type) {
	case ofproto.Encap:
		return r.wrap(a, actions)
	case ofproto.EncapNSH:
		if data := a.Data[min(len(a.Data), 2):]; runs(actions, Prepend(data)) > 0 {
			return say("prepend %s", prepended(data)), runs(actions, Prepend(data))
		}
	case ofproto.Decap:
		for _, known := range []struct {
			words   string
			actions []ofproto.Action
		}{
			{"strip the first 14 bytes", Strip},
			{"unwrap", RemoveMPLS},
			{"unwrap", RemoveNSH},
			{"read what follows the ethertype as a VLAN tag", []ofproto.Action{a, ofproto.EncapMPLS{}, ofproto.PopMPLS{EthType: TypeVLAN}}},
		} {
			if n := runs(actions, known.actions); n > 0 {
				return step{verb: known.words}, n
			}
		}
	}
	return step{}, 0
}

// runs returns how many actions at the start of a list are the given ones, as a flow or as buckets have them.
func runs(actions, first []ofproto.Action) int {
	for _, form := range [][]ofproto.Action{first, inBuckets(first...)} {
		if startsWith(actions, form...) {
			return len(form)
		}
	}
	return 0
}

// wrap tells a header, the id that goes into it, and the Ethernet header around it.
func (r *reader) wrap(first ofproto.Encap, actions []ofproto.Action) (step, int) {
	name, id, field := "nsh", "path", ofproto.NSHSPI
	switch first.Header {
	case ofproto.HeaderEthernet:
		return say("add an Ethernet header"), 1
	case ofproto.HeaderMPLS:
		name, id, field = "mpls", "label", ofproto.MPLSLabel
	}
	used := 1
	if set, ok := at[ofproto.SetField](actions, 1); ok && field.Set(set.Value.Lo) == ofproto.Action(set) {
		name, used = fmt.Sprintf("%s with %s %d", name, id, set.Value.Lo), 2
	} else if move, ok := at[ofproto.Move](actions, 1); ok && move.Dst == field.All() {
		name, used = fmt.Sprintf("%s with %s as its %s", name, r.bitsName(move.Src), id), 2
	}
	if startsWith(actions[used:], AddEthernet) {
		return say("wrap in %s", name), used + 1
	}
	return say("add a header of %s", name), used
}

// prepended names the start of a frame.
func prepended(data []byte) string {
	const typeAt, isidAt, isidMask = 12, 14, 1<<24 - 1
	if len(data) >= isidAt+4 {
		switch binary.BigEndian.Uint16(data[typeAt:]) {
		case TypePBB:
			return fmt.Sprintf("an 802.1ah header with I-SID %#x", binary.BigEndian.Uint32(data[isidAt:])&isidMask)
		case TypeARP:
			return "an ARP message"
		case TypeIPv6:
			return "an IPv6 packet"
		}
	}
	return fmt.Sprintf("%d bytes", len(data))
}
