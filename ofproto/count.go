package ofproto

import "context"

const (
	multipartAggregate = 2
	multipartTables    = 3
	multipartPortStats = 4
)

// FlowCount returns how many flows of a table a dump would show.
func (c *Conn) FlowCount(ctx context.Context, table uint8) (n uint32, err error) {
	err = c.multipart(ctx, multipartAggregate, flowsOf(table, 0, 0), func(r *reader, _ bool) {
		if r.more() {
			r.skip(16) // packets and bytes
			n = r.u32()
		}
	})
	return n, err
}

// ActiveCount returns how many flows a table has by its own statistics.
func (c *Conn) ActiveCount(ctx context.Context, table uint8) (n uint32, err error) {
	err = c.multipart(ctx, multipartTables, nil, func(r *reader, _ bool) {
		for r.more() {
			id, active := uint8(r.u32()>>24), r.u32()
			r.skip(16) // lookups and matches
			if id == table {
				n = active
			}
		}
	})
	return n, err
}

// Unsent returns how many frames a port has dropped that it was to send.
func (c *Conn) Unsent(ctx context.Context, port uint32) (n uint64, err error) {
	const unknown = 1<<64 - 1
	err = c.multipart(ctx, multipartPortStats, appendZeros(be.AppendUint32(nil, port), 4), func(r *reader, _ bool) {
		if r.more() {
			r.skip(48) // the port, its packets and bytes, and its drops in receiving
			if n = r.u64(); n == unknown {
				n = 0
			}
		}
	})
	return n, err
}

// flowsOf is the body of a request about every flow of a table.
func flowsOf(table uint8, cookie, cookieMask uint64) []byte {
	body := be.AppendUint32(be.AppendUint32([]byte{table, 0, 0, 0}, PortAny), anyGroup)
	body, _ = Match{}.appendTo(be.AppendUint64(be.AppendUint64(appendZeros(body, 4), cookie), cookieMask)) // An empty match cannot be bad.
	return body
}
