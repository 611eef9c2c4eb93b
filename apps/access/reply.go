package access

import (
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/klauspost/compress/s2"
	"golang.org/x/time/rate"
)

const (
	// A reply is kept in blocks. One that fits in a single block is not counted.
	blockBytes = 64 << 10
	// maxRepliesBytes bounds the replies that the operator's clients have yet to take, and again those of all tenants.
	maxRepliesBytes = 128 << 20
	// sendingBytes is what a reply takes beside its blocks while it is sent.
	sendingBytes = 2 * blockBytes
)

// spool takes a whole reply from its handler and keeps it compressed. So a slow
// client holds none of what the reply was made from, and no turn or lock. A handler that flushes writes straight through.
type spool struct {
	http.ResponseWriter
	status, length int
	tail           []byte
	streams        bool
	held           heldReply
}

// heldReply is the full blocks of a spool. Once it is among the replies, their lock guards it.
type heldReply struct {
	tenant string
	blocks [][]byte
	bytes  int
	// waiting is since when its client has taken no block. cut says that the rest is gone.
	waiting time.Time
	cut     bool
	hangUp  func()
}

func (s *spool) Unwrap() http.ResponseWriter { return s.ResponseWriter }

func (s *spool) WriteHeader(status int) {
	if s.streams || status < http.StatusOK {
		s.ResponseWriter.WriteHeader(status)
	} else if s.status == 0 {
		s.status = status
	}
}

func (s *spool) Write(data []byte) (int, error) {
	if s.streams {
		return s.ResponseWriter.Write(data)
	}
	s.WriteHeader(http.StatusOK)
	s.length += len(data)
	for rest := data; len(rest) > 0; {
		if len(s.tail) == blockBytes {
			block := append([]byte(nil), s2.Encode(nil, s.tail)...)
			s.held.blocks, s.held.bytes, s.tail = append(s.held.blocks, block), s.held.bytes+len(block), s.tail[:0]
		}
		n := min(len(rest), blockBytes-len(s.tail))
		s.tail, rest = append(s.tail, rest[:n]...), rest[n:]
	}
	return len(data), nil
}

// FlushError serves http.ResponseController.
func (s *spool) FlushError() error {
	if !s.streams {
		s.streams = true
		if err := s.send(new(replies)); err != nil {
			return err
		}
	}
	return http.NewResponseController(s.ResponseWriter).Flush()
}

// Flush implements http.Flusher.
func (s *spool) Flush() { _ = s.FlushError() } // The next Write reports a client that has left.

// send passes on what the handler has written.
func (s *spool) send(among *replies) error {
	if s.status != 0 {
		s.ResponseWriter.WriteHeader(s.status)
	}
	var plain []byte
	for range (s.length - len(s.tail)) / blockBytes {
		block, err := among.next(&s.held)
		if err == nil {
			plain, err = s2.Decode(plain, block)
		}
		if err == nil {
			_, err = s.ResponseWriter.Write(plain)
		}
		if err != nil {
			return err
		}
	}
	if len(s.tail) == 0 {
		return nil
	}
	_, err := s.ResponseWriter.Write(s.tail)
	s.tail = nil
	return err
}

// finish sends the reply of a handler that has returned.
func (g *Guard) finish(s *spool) {
	if s.streams {
		return
	}
	if len(s.held.blocks) > 0 {
		// With this a client can tell a reply that was cut off.
		s.Header().Set("Content-Length", strconv.Itoa(s.length))
		if n := g.replies.add(&s.held, g.config.Quotas.ReplyMiB<<20); n > 0 {
			g.replies.logged.Do(func() {
				g.log.WithField("tenant", s.held.tenant).Warnf("%d slow clients were cut off, since the replies that they had not taken filled the room for those", n)
			})
		}
		defer g.replies.remove(&s.held)
	}
	if s.send(&g.replies) != nil {
		panic(http.ErrAbortHandler)
	}
}

// replies are the large ones that are being sent.
type replies struct {
	mu     sync.Mutex
	all    map[*heldReply]bool
	logged *rate.Sometimes
}

// add makes room for a reply at the cost of those whose clients have waited longest, and returns how many those are.
// A tenant's reply costs the operator nothing, and other tenants only if all together are over the limit.
func (r *replies) add(reply *heldReply, quota int) (cut int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	reply.waiting, reply.bytes = time.Now(), reply.bytes+sendingBytes
	if reply.tenant != "" {
		cut = r.trim(quota-reply.bytes, func(other *heldReply) bool { return other.tenant == reply.tenant })
	}
	cut += r.trim(maxRepliesBytes-reply.bytes, func(other *heldReply) bool { return (other.tenant == "") == (reply.tenant == "") })
	r.all[reply] = true
	return cut
}

func (r *replies) trim(room int, counts func(*heldReply) bool) (cut int) {
	for ; ; cut++ {
		var total int
		var slowest *heldReply
		for reply := range r.all {
			if counts(reply) {
				if total += reply.bytes; slowest == nil || reply.waiting.Before(slowest.waiting) {
					slowest = reply
				}
			}
		}
		if slowest == nil || total <= room {
			return cut
		}
		slowest.blocks, slowest.cut = nil, true
		slowest.hangUp()
		delete(r.all, slowest)
	}
}

func (r *replies) remove(reply *heldReply) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.all, reply)
}

// next takes a reply's first block.
func (r *replies) next(reply *heldReply) ([]byte, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if reply.cut {
		return nil, http.ErrAbortHandler
	}
	block := reply.blocks[0]
	reply.blocks[0], reply.blocks = nil, reply.blocks[1:]
	reply.bytes, reply.waiting = reply.bytes-len(block), time.Now()
	return block, nil
}
