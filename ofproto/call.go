package ofproto

import (
	"context"
	"fmt"
	"slices"
	"sync"
)

// Calls never get these xids: 0 is for what needs no answer, and this for packet-outs, which are answered only by errors.
const packetOutXID = 1

// call is a request, or a run of them with consecutive xids, that awaits answers.
type call struct {
	first, count uint32

	// receive runs in the reader for each answer to the index'th request. When it is done, the caller gets err.
	receive func(index int, kind uint8, r *reader) (done bool, err error)
	result  chan error

	mu    sync.Mutex // held while receive runs
	ended bool
}

func (c *Conn) begin(k *call) {
	k.result = make(chan error, 1)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.lastXID < packetOutXID || c.lastXID+k.count < c.lastXID {
		c.lastXID = packetOutXID
	}
	k.first = c.lastXID + 1
	c.lastXID += k.count
	c.calls = append(c.calls, k)
}

// end returns once k.receive can no longer run.
func (c *Conn) end(k *call) {
	c.mu.Lock()
	c.calls = slices.DeleteFunc(c.calls, func(other *call) bool { return other == k })
	c.mu.Unlock()
	k.mu.Lock()
	defer k.mu.Unlock()
	k.ended = true
}

// answer gives a message to the call that awaits it, if there is one.
func (c *Conn) answer(xid uint32, kind uint8, r reader) {
	var k *call
	c.mu.Lock()
	if i := slices.IndexFunc(c.calls, func(k *call) bool { return xid-k.first < k.count }); i >= 0 {
		k = c.calls[i]
	}
	c.mu.Unlock()
	if k == nil {
		return
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.ended || len(k.result) > 0 {
		return
	}
	done, err := k.receive(int(xid-k.first), kind, &r)
	if r.bad {
		done, err = true, fmt.Errorf("%w of type %d", ErrMalformed, kind)
	}
	if done {
		k.result <- err
	}
}

// await waits for k's next result.
func (c *Conn) await(ctx context.Context, k *call) error {
	select {
	case err := <-k.result:
		return err
	case <-ctx.Done():
		return ctx.Err()
	case <-c.done:
		if len(k.result) > 0 {
			return <-k.result
		}
		return c.Err()
	}
}

// request sends one message, and passes each reply to read until that reports the last.
func (c *Conn) request(ctx context.Context, kind, replyKind uint8, body []byte, read func(*reader) (last bool)) error {
	k := &call{count: 1, receive: func(_ int, kind uint8, r *reader) (bool, error) {
		switch kind {
		case replyKind:
			return read(r), nil
		case typeError:
			return true, r.refusal()
		}
		return true, fmt.Errorf("%w: the reply has type %d, want %d", ErrMalformed, kind, replyKind)
	}}
	c.begin(k)
	defer c.end(k)
	if err := c.send(ctx, withXID(newMessage(kind, body), k.first)); err != nil {
		return err
	}
	return c.await(ctx, k)
}
