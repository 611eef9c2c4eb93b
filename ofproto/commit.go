package ofproto

import (
	"context"
	"fmt"
)

// Bundles are an ONF extension in OpenFlow 1.3.
const (
	onfBundleControl = 2300
	onfBundleAdd     = 2301

	bundleOpen    = 0
	bundleCommit  = 4
	bundleDiscard = 6

	bundleAtomicOrdered = 1<<0 | 1<<1
	bundleHeaderSize    = 24
)

// Commit applies a batch, and returns once the switch has. It leaves the batch as it is.
//
// Groups and flows change together or not at all, in the order given. Meters cannot take part in that: they are added
// and changed first, which stands even if the rest fails, and deleted last. A refusal wraps an [*Error] with the text of
// the change at fault. After any other error, the switch may or may not have applied the batch.
func (c *Conn) Commit(ctx context.Context, b *Batch) error { return c.commit(ctx, b, true) }

// CommitAtOnce is [Conn.Commit] in one round trip instead of two. The price is that when the switch refuses one
// change, it may still apply the others.
func (c *Conn) CommitAtOnce(ctx context.Context, b *Batch) error { return c.commit(ctx, b, false) }

func (c *Conn) commit(ctx context.Context, b *Batch, wary bool) error {
	if b.err != nil {
		return b.err
	}
	if err := c.apply(ctx, &b.meters, &b.bundled, wary); err != nil {
		return err
	}
	// Deleting a meter deletes the flows that use it, so it waits until they are known to be gone.
	return c.apply(ctx, &b.meterDeletes, &messages{}, wary)
}

// apply sends plain, and then bundled as one bundle. OVS commits a bundle even if it refused some of its messages, so
// a wary caller spends a round trip on awaiting those refusals first.
func (c *Conn) apply(ctx context.Context, plain, bundled *messages, wary bool) error {
	changes := plain.count + bundled.count
	if changes == 0 {
		return nil
	}
	// The call's xids go to the changes, and then to these.
	const open, barrier, commit, controls = 0, 1, 2, 3
	var refused error
	k := &call{count: uint32(changes + controls)}
	k.receive = func(index int, kind uint8, r *reader) (bool, error) {
		if kind == typeError && refused == nil {
			switch refused = r.refusal(); {
			case index < plain.count:
				refused = fmt.Errorf("%s: %w", plain.describe(index), refused)
			case index < changes:
				refused = fmt.Errorf("%s: %w", bundled.describe(index-plain.count), refused)
			}
		}
		return index >= changes+barrier, refused
	}
	c.begin(k)
	defer c.end(k)
	id, control := k.first, k.first+uint32(changes)

	// All that precedes a reply goes out in one write if it fits, so that the switch wakes only once.
	out := chunks{conn: c, ctx: ctx, wire: getBuffer()}
	defer putBuffer(out.wire)
	out.addEach(plain, k.first, func(b, msg []byte, _ uint32) []byte { return append(b, msg...) })
	if bundled.count > 0 {
		out.add(bundleControl(id, bundleOpen, control+open))
		out.addEach(bundled, k.first+uint32(plain.count), func(b, msg []byte, xid uint32) []byte {
			wrapped := append(appendBundleHeader(b, onfBundleAdd, id, 0), msg...)
			setXID(wrapped[len(b)+bundleHeaderSize:], xid)
			return setLength(wrapped, len(b))
		})
	}
	if wary || bundled.count == 0 {
		out.add(withXID(newMessage(typeBarrierRequest, nil), control+barrier))
		out.await(k)
	}
	if bundled.count == 0 {
		return out.err
	}
	out.add(bundleControl(id, bundleCommit, control+commit))
	if out.await(k); out.err != nil {
		// Nobody awaits the answer. Should this be lost, the switch drops the bundle when it has lain idle.
		_ = c.post(bundleControl(id, bundleDiscard, control+open), controlQueueLimit)
	}
	return out.err
}

// chunks queues messages a chunk at a time, so that a large batch is never copied whole, and packet-outs and echoes
// get through in between. After an error it sends nothing more.
type chunks struct {
	conn *Conn
	ctx  context.Context
	wire *[]byte
	err  error
}

func (out *chunks) add(msg []byte) { *out.wire = append(*out.wire, msg...) }

// addEach adds each message as wrap appends it, with consecutive xids.
func (out *chunks) addEach(m *messages, xid uint32, wrap func(b, msg []byte, xid uint32) []byte) {
	for i, msg := range m.all {
		if out.err != nil {
			return
		}
		start := len(*out.wire)
		*out.wire = wrap(*out.wire, msg, xid+uint32(i))
		if setXID((*out.wire)[start:], xid+uint32(i)); len(*out.wire) >= chunkSize {
			out.flush()
		}
	}
}

func (out *chunks) flush() {
	if out.err == nil {
		out.err = out.conn.send(out.ctx, *out.wire)
	}
	*out.wire = (*out.wire)[:0]
}

// await sends what is left, and waits for k's next result.
func (out *chunks) await(k *call) {
	if out.flush(); out.err == nil {
		out.err = out.conn.await(out.ctx, k)
	}
}

func appendBundleHeader(b []byte, kind, id uint32, control uint16) []byte {
	b = be.AppendUint32(be.AppendUint32(appendHeader(b, typeExperimenter), experimenterONF), kind)
	return be.AppendUint16(be.AppendUint16(be.AppendUint32(b, id), control), bundleAtomicOrdered)
}

func bundleControl(id uint32, control uint16, xid uint32) []byte {
	return withXID(setLength(appendBundleHeader(nil, onfBundleControl, id, control), 0), xid)
}
