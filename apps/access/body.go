package access

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"time"

	"github.com/locus-sdn/locus/apps/rest/api"
)

const (
	// A body up to smallBody is always taken. The larger ones under way share maxBodiesBytes.
	smallBody      = 64 << 10
	maxBodiesBytes = 256 << 20
	// leastShare is what a large body counts as at least, for the memory that it takes once decoded.
	leastShare = 8 << 20
	// largestBody is the most that any route reads, and what a large body of unstated length counts as.
	largestBody = 128 << 20

	bodyPause = 20 * time.Second
	bodyTime  = 2 * time.Minute
)

// pace is how long a body may pause, and how long it may take in all.
type pace struct{ pause, total time.Duration }

// pacedBody fails when the client is too slow.
type pacedBody struct {
	io.ReadCloser
	pace
	control *http.ResponseController
	began   time.Time
	err     error
}

// watch starts the clock at once, because the server itself reads a body that no handler wants.
func (p pace) watch(w http.ResponseWriter, r *http.Request) io.ReadCloser {
	if r.ContentLength == 0 {
		return r.Body
	}
	body := &pacedBody{ReadCloser: r.Body, pace: p, control: http.NewResponseController(w), began: time.Now()}
	body.extend()
	return body
}

func (b *pacedBody) extend() {
	_ = b.control.SetReadDeadline(time.Now().Add(min(b.pause, b.total-time.Since(b.began)))) // Read reports a closed socket better.
}

func (b *pacedBody) Read(buffer []byte) (n int, _ error) {
	// A deadline that is set after the end would cancel a request that waits for the switches.
	if b.err == nil {
		b.extend()
		if n, b.err = b.ReadCloser.Read(buffer); errors.Is(b.err, os.ErrDeadlineExceeded) {
			b.err = fmt.Errorf("it came too slowly; it may pause for %v and take %v in all", b.pause, b.total)
		}
	}
	return n, b.err
}

// reserve gives r its body, and holds room for it until release.
func (g *Guard) reserve(r *http.Request, body io.ReadCloser) (release func(), _ *api.Problem) {
	size := r.ContentLength
	if r.Body = body; size < 0 {
		start, err := io.ReadAll(io.LimitReader(body, smallBody+1))
		if err != nil {
			return nil, api.NewProblem(http.StatusBadRequest, "the body could not be read: %v", err)
		}
		r.Body = io.NopCloser(io.MultiReader(bytes.NewReader(start), body))
		if size = int64(len(start)); size > smallBody {
			size = largestBody
		}
	}
	switch {
	case size <= smallBody:
		return func() {}, nil
	case size > largestBody:
		return nil, api.NewProblem(http.StatusRequestEntityTooLarge, "the body is larger than the limit of %d MiB", largestBody>>20)
	case !g.bodies.TryAcquire(max(size, leastShare)):
		return nil, api.NewProblem(http.StatusServiceUnavailable, "the large requests under way have reached the limit of %d MiB together; try again", maxBodiesBytes>>20)
	}
	return func() { g.bodies.Release(max(size, leastShare)) }, nil
}
