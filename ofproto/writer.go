package ofproto

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"
)

// ErrQueueFull means that packet-outs come faster than the switch reads them.
var ErrQueueFull = errors.New("the queue to the switch is full")

const (
	// chunkSize is the length of queue at which senders that can wait do.
	chunkSize = 64 << 10
	// The lengths of queue at which those that cannot wait are refused. Packet-outs leave room for echoes.
	packetQueueLimit  = 1 << 20
	controlQueueLimit = 2 << 20
)

// Buffers are shared between connections, so that an idle one holds none.
var buffers = sync.Pool{New: func() any { return new([]byte) }}

func getBuffer() *[]byte { return buffers.Get().(*[]byte) }

func putBuffer(b *[]byte) {
	*b = (*b)[:0]
	buffers.Put(b)
}

// outbox is what waits for the writer, which runs only while there is something.
type outbox struct {
	queue    *[]byte // nil when empty
	writing  bool
	progress chan struct{} // if anyone waits, closed when the writer takes the queue or stops
}

// post queues whole messages without waiting, unless the queue is already limit bytes long.
func (c *Conn) post(msgs []byte, limit int) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.err != nil:
		return c.err
	case c.out.queue == nil:
		c.out.queue = getBuffer()
	case len(*c.out.queue) >= limit:
		return ErrQueueFull
	}
	*c.out.queue = append(*c.out.queue, msgs...)
	if !c.out.writing {
		c.out.writing = true
		go c.write()
	}
	return nil
}

// send queues whole messages, and waits for room if it must. It takes that room even if packet-outs have refilled the
// queue meanwhile, so that they cannot starve it.
func (c *Conn) send(ctx context.Context, msgs []byte) error {
	for limit := chunkSize; ctx.Err() == nil; limit = controlQueueLimit {
		if err := c.post(msgs, limit); !errors.Is(err, ErrQueueFull) {
			return err
		}
		c.awaitWriter(ctx, func() bool { return c.out.queue != nil })
	}
	return ctx.Err()
}

// flush waits until all is written, or the connection or ctx has ended.
func (c *Conn) flush(ctx context.Context) {
	for busy := true; busy; {
		busy = c.awaitWriter(ctx, func() bool { return c.out.writing })
	}
}

// awaitWriter waits for the writer's next step if needed, which runs under the lock, says so. It reports whether one came.
func (c *Conn) awaitWriter(ctx context.Context, needed func() bool) bool {
	c.mu.Lock()
	if !needed() {
		c.mu.Unlock()
		return false
	}
	if c.out.progress == nil {
		c.out.progress = make(chan struct{})
	}
	progress := c.out.progress
	c.mu.Unlock()
	select {
	case <-progress:
		return true
	case <-c.done:
	case <-ctx.Done():
	}
	return false
}

func (c *Conn) write() {
	for {
		c.mu.Lock()
		queue := c.out.queue
		if c.out.progress != nil {
			close(c.out.progress)
		}
		c.out = outbox{writing: queue != nil}
		c.mu.Unlock()
		if queue == nil {
			return
		}
		if err := c.writeAll(*queue); err != nil {
			c.fail(err)
		}
		putBuffer(queue)
	}
}

func (c *Conn) writeAll(b []byte) error {
	for len(b) > 0 {
		_ = c.socket.SetWriteDeadline(time.Now().Add(patience)) // Write reports a closed socket better.
		n, err := c.socket.Write(b[:min(len(b), 2*chunkSize)])
		if errors.Is(err, os.ErrDeadlineExceeded) {
			return fmt.Errorf("%w: it has not kept reading for %v", ErrUnresponsive, patience)
		} else if err != nil {
			return err
		}
		b = b[n:]
	}
	return nil
}
