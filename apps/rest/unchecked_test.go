package rest_test

import (
	"net"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/locus-sdn/locus/apps/internal/mock"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// refusing turns a switch's replies to multipart requests into errors, once it is on.
type refusing struct {
	net.Conn
	on atomic.Bool
}

func (c *refusing) Write(msg []byte) (int, error) {
	const typeError, typeMultipartReply = 1, 19
	if c.on.Load() && len(msg) > 1 && msg[1] == typeMultipartReply {
		refusal := slices.Clone(msg)
		refusal[1] = typeError
		return c.Conn.Write(refusal)
	}
	return c.Conn.Write(msg)
}

func TestACheckThatCannotRunIsAFinding(t *testing.T) {
	f := start(t)
	_, first := f.connectSwitch()
	f.want(http.StatusCreated, "PUT /v1/switches/s2", `{"dpid":"2"}`)
	socket, err := net.Dial("tcp", first.RemoteAddr().String())
	if err != nil {
		t.Fatal(err)
	}
	conn := &refusing{Conn: socket}
	go (&mock.Switch{DPID: 2}).Serve(conn)
	for deadline := time.Now().Add(time.Minute); !decode[api.Switch](t, f.send("GET /v1/switches/s2", nil)).Synced; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the switch did not connect")
		}
	}
	conn.on.Store(true)
	if got := f.want(http.StatusOK, "GET /v1/doctor", ""); !strings.Contains(got, `"severity":"error","subject":"switch s2","problem":"its flows could not be checked`) {
		t.Errorf("got %s", got)
	}
}
