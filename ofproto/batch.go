package ofproto

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// Batch is a list of changes for [Conn.Commit]. The zero value is empty and ready.
//
// Each change is encoded at once, so its argument can be reused. If one cannot be encoded, Commit fails and sends nothing.
type Batch struct {
	meters, bundled, meterDeletes messages
	err                           error
}

// messages is a run of encoded messages that have no xids yet.
type messages struct {
	// full holds the earlier ones of a long run, which is thus never copied to grow.
	full  [][]byte
	wire  []byte
	count int
}

var errTooLong = errors.New("it does not fit in an OpenFlow message of 64 KiB")

// Len returns the number of changes.
func (b *Batch) Len() int { return b.meters.count + b.bundled.count + b.meterDeletes.count }

// Err returns the error of the first change that could not be encoded.
func (b *Batch) Err() error { return b.err }

// Reset empties the batch, and keeps some of its memory.
func (b *Batch) Reset() {
	*b = Batch{bundled: messages{wire: b.bundled.wire[:0]}}
}

// AddFlow adds f, or replaces the flow with the same table, priority and match.
func (b *Batch) AddFlow(f Flow) { b.flow(&f, flowAdd, 0) }

// DeleteFlow deletes the flow with the table, priority and match of f, whatever its cookie.
func (b *Batch) DeleteFlow(f Flow) {
	b.flow(&Flow{Table: f.Table, Priority: f.Priority, Match: f.Match}, flowDeleteStrict, 0)
}

// DeleteCookie deletes the flows with exactly this cookie from every table.
func (b *Batch) DeleteCookie(cookie uint64) {
	b.flow(&Flow{Table: allTables, Cookie: cookie}, flowDelete, 1<<64-1)
}

// AddGroup adds a group whose ID is free.
func (b *Batch) AddGroup(g Group) { b.group(g, commandAdd) }

// ModifyGroup replaces a group that exists.
func (b *Batch) ModifyGroup(g Group) { b.group(g, commandModify) }

// DeleteGroup deletes a group, if it exists, and the flows that use it.
func (b *Batch) DeleteGroup(id uint32) { b.group(Group{ID: id}, commandDelete) }

// AddMeter adds a meter whose ID is free.
func (b *Batch) AddMeter(m Meter) { b.meters.add(m.appendMod(b.meters.wire, commandAdd)) }

// ModifyMeter replaces a meter that exists.
func (b *Batch) ModifyMeter(m Meter) { b.meters.add(m.appendMod(b.meters.wire, commandModify)) }

// DeleteMeter deletes a meter, if it exists, and the flows that use it.
func (b *Batch) DeleteMeter(id uint32) {
	b.meterDeletes.add(Meter{ID: id}.appendMod(b.meterDeletes.wire, commandDelete))
}

func (b *Batch) flow(f *Flow, command uint8, cookieMask uint64) {
	if err := b.bundle(f.appendMod(b.bundled.spacious(), command, cookieMask)); err != nil && b.err == nil {
		b.err = fmt.Errorf("flow %s: %w", abridge(f.String()), err)
	}
}

func (b *Batch) group(g Group, command uint16) {
	if err := b.bundle(g.appendMod(b.bundled.spacious(), command)); err != nil && b.err == nil {
		b.err = fmt.Errorf("group %s: %w", abridge(g.String()), err)
	}
}

// bundle accepts the message at the end of wire. A bad one still counts, so that the batch does not look empty.
func (b *Batch) bundle(wire []byte, err error) error {
	if len(wire)-len(b.bundled.wire) > maxMessage-bundleHeaderSize {
		err = cmp.Or(err, errTooLong)
	}
	b.bundled.add(wire)
	return err
}

// add takes wire, which is m.wire and one more message.
func (m *messages) add(wire []byte) { m.wire, m.count = wire, m.count+1 }

// spacious returns m.wire with room for a usual message.
func (m *messages) spacious() []byte {
	const usual = 512
	switch {
	case cap(m.wire)-len(m.wire) >= usual:
	case len(m.wire) >= chunkSize/2:
		m.full, m.wire = append(m.full, m.wire), make([]byte, 0, chunkSize)
	default:
		m.wire = slices.Grow(m.wire, max(len(m.wire), 2*usual))
	}
	return m.wire
}

// all yields each message with its index.
func (m *messages) all(yield func(int, []byte) bool) {
	i := 0
	for _, wire := range append(slices.Clip(m.full), m.wire) {
		for ; len(wire) > 0; i++ {
			n := messageLength(wire)
			if !yield(i, wire[:n]) {
				return
			}
			wire = wire[n:]
		}
	}
}

// describe returns the text of the i'th message.
func (m *messages) describe(i int) string {
	var wire []byte
	for index, msg := range m.all {
		if wire = msg; index == i {
			break
		}
	}
	r := reader{rest: wire[headerSize:]}
	verbs := [...]string{commandAdd: "add", commandModify: "modify", commandDelete: "delete"}
	switch wire[1] {
	case typeGroupMod:
		return verbs[r.u16()] + " group " + abridge(r.group().String())
	case typeMeterMod:
		return verbs[r.u16()] + " " + r.meter().String()
	}
	f, command := r.flowMod()
	if command == flowAdd {
		return "add flow " + abridge(f.String())
	}
	return "delete flow " + abridge(f.String())
}

func abridge(s string) string {
	const limit = 1000
	if len(s) > limit {
		return s[:limit] + "..."
	}
	return s
}
