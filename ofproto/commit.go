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
func (c *Conn) Commit(ctx context.Context, b *Batch) error {
	if b.err != nil {
		return b.err
	}
	// OVS commits a bundle even if it refused some of its messages, so those refusals have to be awaited first.
	if err := c.apply(ctx, &b.meters, &b.bundled); err != nil {
		return err
	}
	// Deleting a meter deletes the flows that use it, so it waits until they are known to be gone.
	return c.apply(ctx, &b.meterDeletes, &messages{})
}

// apply sends plain, and then bundled as one bundle. It takes one round trip, and one more to commit the bundle.
func (c *Conn) apply(ctx context.Context, plain, bundled *messages) error {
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

	err := c.sendEach(ctx, plain, k.first, func(b, msg []byte, _ uint32) []byte { return append(b, msg...) })
	if err == nil && bundled.count > 0 {
		err = c.sendBundle(ctx, bundled, id, control+open, k.first+uint32(plain.count))
	}
	if err == nil {
		err = c.exchange(ctx, k, control+barrier, newMessage(typeBarrierRequest, nil))
	}
	if bundled.count == 0 {
		return err
	}
	if err == nil {
		err = c.exchange(ctx, k, control+commit, bundleControl(id, bundleCommit, 0))
	}
	if err != nil {
		// Nobody awaits the answer. Should this be lost, the switch drops the bundle when it has lain idle.
		_ = c.post(bundleControl(id, bundleDiscard, control+open), controlQueueLimit)
	}
	return err
}

func (c *Conn) sendBundle(ctx context.Context, m *messages, id, openXID, firstXID uint32) error {
	if err := c.send(ctx, bundleControl(id, bundleOpen, openXID)); err != nil {
		return err
	}
	return c.sendEach(ctx, m, firstXID, func(b, msg []byte, xid uint32) []byte {
		out := append(appendBundleHeader(b, onfBundleAdd, id, 0), msg...)
		setXID(out[len(b)+bundleHeaderSize:], xid)
		return setLength(out, len(b))
	})
}

// sendEach sends each message as wrap appends it, with consecutive xids. It queues a chunk at a time, so that a large
// batch is never copied whole, and packet-outs and echoes get through in between.
func (c *Conn) sendEach(ctx context.Context, m *messages, xid uint32, wrap func(b, msg []byte, xid uint32) []byte) error {
	chunk := getBuffer()
	defer putBuffer(chunk)
	for wire := m.wire; len(wire) > 0; xid++ {
		n, start := messageLength(wire), len(*chunk)
		*chunk, wire = wrap(*chunk, wire[:n], xid), wire[n:]
		setXID((*chunk)[start:], xid)
		if len(*chunk) >= chunkSize || len(wire) == 0 {
			if err := c.send(ctx, *chunk); err != nil {
				return err
			}
			*chunk = (*chunk)[:0]
		}
	}
	return nil
}

func appendBundleHeader(b []byte, kind, id uint32, control uint16) []byte {
	b = be.AppendUint32(be.AppendUint32(appendHeader(b, typeExperimenter), experimenterONF), kind)
	return be.AppendUint16(be.AppendUint16(be.AppendUint32(b, id), control), bundleAtomicOrdered)
}

func bundleControl(id uint32, control uint16, xid uint32) []byte {
	msg := setLength(appendBundleHeader(nil, onfBundleControl, id, control), 0)
	setXID(msg, xid)
	return msg
}
