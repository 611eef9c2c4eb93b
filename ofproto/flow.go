package ofproto

import "time"

// Flow is one entry of a flow table. With no Actions it drops.
type Flow struct {
	Table                    uint8
	Priority                 uint16
	Cookie                   uint64
	IdleTimeout, HardTimeout uint16 // seconds; 0 is never
	Match                    Match
	Actions                  []Action
}

// FlowStats is a flow as a switch reports it.
type FlowStats struct {
	Flow
	Duration       time.Duration
	Packets, Bytes uint64
}

// AppendKey appends what identifies the flow in a switch: its table, priority and match.
// Adding a flow replaces the one with the same key.
func (f Flow) AppendKey(b []byte) []byte {
	b, _ = f.Match.appendTo(be.AppendUint16(append(b, f.Table), f.Priority)) // Commit reports a bad match.
	return b
}

// AppendCanonical appends everything but the cookie. The bytes are the same for a flow and for that flow read back from
// OVS. They are meant for comparing, not for storing.
func (f Flow) AppendCanonical(b []byte) []byte {
	b = be.AppendUint16(be.AppendUint16(f.AppendKey(b), f.IdleTimeout), f.HardTimeout)
	return appendInstructions(b, f.Actions)
}

// Commands of a flow-mod.
const (
	flowAdd          = 0
	flowDelete       = 3
	flowDeleteStrict = 4
)

func (f *Flow) appendMod(b []byte, command uint8, cookieMask uint64) ([]byte, error) {
	start := len(b)
	b = be.AppendUint64(be.AppendUint64(appendHeader(b, typeFlowMod), f.Cookie), cookieMask)
	b = append(b, f.Table, command)
	b = be.AppendUint16(be.AppendUint16(be.AppendUint16(b, f.IdleTimeout), f.HardTimeout), f.Priority)
	b = be.AppendUint32(be.AppendUint32(be.AppendUint32(b, noBuffer), PortAny), anyGroup)
	b, err := f.Match.appendTo(appendZeros(b, 4))
	if err == nil {
		err = checkActions(f.Actions, true)
	}
	return setLength(appendInstructions(b, f.Actions), start), err
}

func (r *reader) flowMod() (f Flow, command uint8) {
	f.Cookie = r.u64()
	r.skip(8)
	f.Table, command = r.u8(), r.u8()
	f.IdleTimeout, f.HardTimeout, f.Priority = r.u16(), r.u16(), r.u16()
	r.skip(16)
	f.Match, f.Actions = r.match(), r.instructions()
	return f, command
}

// flowStats reuses the slices of spare.
func (r *reader) flowStats(spare Flow) (s FlowStats) {
	body := r.record(0)
	body.skip(2)
	s.Table = body.u8()
	body.skip(1)
	s.Duration = body.duration()
	s.Priority, s.IdleTimeout, s.HardTimeout = body.u16(), body.u16(), body.u16()
	body.skip(6)
	s.Cookie, s.Packets, s.Bytes = body.u64(), body.u64(), body.u64()
	s.Match, s.Actions = body.appendMatch(spare.Match[:0]), body.appendInstructions(spare.Actions[:0])
	r.join(body)
	return s
}

func (r *reader) duration() time.Duration {
	return time.Duration(r.u32())*time.Second + time.Duration(r.u32())
}
