package emulator

import (
	"hash/maphash"
	"slices"
)

// tables is what a switch holds. Groups and meters are kept as they are listed.
type tables struct {
	// flows has no pointers, so that tens of millions cost the garbage collector nothing.
	flows          []flow
	bodies         []byte // each flow's match and instructions, in the order of flows
	groups, meters map[uint32][]byte
}

type flow struct {
	key, cookie uint64 // the key is a hash of table, priority and match
	size        uint16
	priority    uint16
	timeouts    [4]byte
	table       uint8
}

// Commands of a flow-mod, and the one of a group-mod or meter-mod that is not a replacement.
const (
	flowDelete       = 3
	flowDeleteStrict = 4
	resourceDelete   = 2
)

// Where a flow-mod or a flow's statistics has its match.
const matchAt = 48

var seed = maphash.MakeSeed()

// apply carries out a run of changes in order. It returns how many entries then differ.
// A delete that is not strict goes by its cookie alone.
func (t *tables) apply(msgs []byte) (changes int) {
	// A flow goes if its position is below the one noted for its key or its cookie.
	byKey, byCookie := map[uint64]int{}, map[uint64]int{}
	old := len(t.flows)
	for ; len(msgs) > 0; msgs = msgs[lengthOf(msgs):] {
		switch msg := msgs[:lengthOf(msgs)]; msg[1] {
		case typeGroupMod:
			setResource(t.groups, msg)
			changes++
		case typeMeterMod:
			setResource(t.meters, msg)
			changes++
		case typeFlowMod:
			f, command := readFlow(msg)
			if command == flowDelete {
				byCookie[f.cookie] = len(t.flows)
			} else if byKey[f.key] = len(t.flows); command != flowDeleteStrict {
				t.flows, t.bodies = append(t.flows, f), append(t.bodies, msg[matchAt:]...)
			}
		}
	}

	flows, bodies, rest := t.flows[:0], t.bodies[:0], t.bodies
	for i, f := range t.flows {
		stays := i >= byKey[f.key] && i >= byCookie[f.cookie]
		if stays {
			flows, bodies = append(flows, f), append(bodies, rest[:f.size]...)
		}
		if stays != (i < old) {
			changes++
		}
		rest = rest[f.size:]
	}
	t.flows, t.bodies = flows, bodies
	return changes
}

func readFlow(msg []byte) (f flow, command uint8) {
	f = flow{
		cookie: be.Uint64(msg[8:]), table: msg[24], timeouts: [4]byte(msg[26:]), priority: be.Uint16(msg[30:]),
		size: uint16(len(msg) - matchAt),
	}
	match := msg[matchAt:]
	f.key = maphash.Bytes(seed, match[:lengthOf(match)]) ^ uint64(f.table)<<16 ^ uint64(f.priority)
	return f, msg[25]
}

// setResource keeps a group or a meter. Its listing is its change, with the length in place of the command.
func setResource(held map[uint32][]byte, msg []byte) {
	body := slices.Clone(msg[headerSize:])
	if id := be.Uint32(body[4:]); be.Uint16(body) == resourceDelete {
		delete(held, id)
	} else {
		be.PutUint16(body, uint16(len(body)))
		held[id] = body
	}
}

// describeFlows yields each flow's statistics, which are valid during the call.
func (t *tables) describeFlows(yield func([]byte)) {
	stats, rest := make([]byte, matchAt), t.bodies
	for _, f := range t.flows {
		stats, rest = append(stats[:matchAt], rest[:f.size]...), rest[f.size:]
		be.PutUint16(stats, uint16(len(stats)))
		stats[2] = f.table
		be.PutUint16(stats[12:], f.priority)
		copy(stats[14:], f.timeouts[:])
		be.PutUint64(stats[24:], f.cookie)
		yield(stats)
	}
}
