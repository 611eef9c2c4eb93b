package request

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"

	"github.com/locus-sdn/locus/apps/rest/api"
)

// A body with more than this many bytes or objects waits for a turn to be decoded.
const smallBytes, smallObjects = 64 << 10, 100

// Turn lets a request wait until it may decode a large body, which takes many times its size until it is stored.
type Turn struct {
	// Take returns the way to end the turn, which may be called again, or nil if the request has ended first.
	Take func() (end func())

	end func()
}

type turnKey struct{}

// WithTurn returns a context whose request uses turn.
func WithTurn(ctx context.Context, turn *Turn) context.Context {
	return context.WithValue(ctx, turnKey{}, turn)
}

// EndTurn ends that of a request, if it has one.
func EndTurn(ctx context.Context) {
	if turn, _ := ctx.Value(turnKey{}).(*Turn); turn != nil && turn.end != nil {
		turn.end()
	}
}

// inTurn reads a body to its end first, so that a slow sender holds no turn. It returns a reader that gives the same bytes and error.
func inTurn(ctx context.Context, body *shaped) (io.Reader, error) {
	turn, _ := ctx.Value(turnKey{}).(*Turn)
	if turn == nil {
		return body, nil
	}
	var chunks net.Buffers
	var size int
	var err error
	for err == nil {
		chunk, n := make([]byte, min(max(size, 512), smallBytes)), 0
		for more := 0; n < len(chunk) && err == nil; n += more {
			more, err = body.Read(chunk[n:])
		}
		chunks, size = append(chunks, chunk[:n]), size+n
	}
	if size > smallBytes || body.objects > smallObjects {
		if turn.end = turn.Take(); turn.end == nil {
			return nil, api.NewProblem(http.StatusServiceUnavailable, "the request ended while it waited for its turn")
		}
	}
	if errors.Is(err, io.EOF) {
		return &chunks, nil
	}
	return io.MultiReader(&chunks, failing{err}), nil
}

type failing struct{ err error }

func (f failing) Read([]byte) (int, error) { return 0, f.err }
