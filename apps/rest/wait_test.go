package rest_test

import (
	"encoding/binary"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/controller"
)

// The OpenFlow 1.3 messages that an empty switch has to answer.
const (
	ofHello        = 0
	ofEcho         = 2
	ofExperimenter = 4
	ofFeatures     = 5
	ofMultipart    = 18
	ofBarrier      = 20

	ofHeaderSize    = 8
	ofBundleControl = 2300
)

// answer returns the reply of a switch with datapath id 1 that holds nothing and accepts everything, or nil.
func answer(msg []byte) []byte {
	reply := slices.Clone(msg)
	switch body := reply[ofHeaderSize:]; msg[1] {
	case ofHello:
	case ofEcho, ofBarrier:
		reply[1]++
	case ofFeatures:
		reply = append(binary.BigEndian.AppendUint64(reply, 1), make([]byte, 16)...)
		reply[1]++
	case ofMultipart:
		fixedSize := map[uint16]int{0: 1056, 11: 16}[binary.BigEndian.Uint16(body)] // description, meter features
		reply = append(reply[:2*ofHeaderSize], make([]byte, fixedSize)...)
		reply[1]++
	case ofExperimenter:
		if binary.BigEndian.Uint32(body[4:]) != ofBundleControl {
			return nil
		}
		body[13]++ // from a request to its reply
	default:
		return nil
	}
	binary.BigEndian.PutUint16(reply[2:], uint16(len(reply)))
	return reply
}

// connectSwitch attaches a mock switch as s1. It answers until stalled is set.
func (f *fixture) connectSwitch() (stalled *atomic.Bool) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		f.t.Fatal(err)
	}
	f.want(http.StatusCreated, "PUT /v1/switches/s1", `{"dpid":"1"}`)
	done := make(chan error)
	go func() { done <- f.engine.Run(f.t.Context(), listener) }()
	f.t.Cleanup(func() {
		if err := <-done; err != nil {
			f.t.Error(err)
		}
	})
	conn, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		f.t.Fatal(err)
	}
	stalled = new(atomic.Bool)
	go func() {
		defer conn.Close()
		for buffer := make([]byte, 1<<16); ; {
			if _, err := io.ReadFull(conn, buffer[:ofHeaderSize]); err != nil {
				return
			}
			msg := buffer[:binary.BigEndian.Uint16(buffer[2:])]
			if _, err := io.ReadFull(conn, msg[ofHeaderSize:]); err == nil && !stalled.Load() {
				_, _ = conn.Write(answer(msg)) // The next read fails too.
			}
		}
	}()
	for deadline := time.Now().Add(time.Minute); !decode[api.Switch](f.t, f.send("GET /v1/switches/s1", nil)).Synced; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			f.t.Fatal("the switch did not connect")
		}
	}
	return stalled
}

// flowPerNetwork gives a switch something to confirm.
var flowPerNetwork = engine.App{
	ID: 1, Name: "test",
	Network: func(_ *engine.Site, n *location.Network, out *controller.Output) {
		out.Add(pipeline.Classify.Flow(controller.Priority(n.ID), nil))
	},
}

func TestWaitNamesTheSwitchThatDidNotConfirm(t *testing.T) {
	f := start(t, flowPerNetwork)
	stalled := f.connectSwitch()
	f.want(http.StatusCreated, "PUT /v1/networks/blue", "")
	f.want(http.StatusCreated, "PUT /v1/networks/red", "")
	f.want(http.StatusCreated, "PUT /v1/vms/a?wait=true&timeout=1m", `{"network":"blue","mac":"020000000001","switch":"s1","port":"p1"}`)
	if drift := decode[api.Drift](t, f.send("GET /v1/switches/s1/drift", nil)); len(drift.Missing) == 0 || drift.Unexpected == nil {
		t.Errorf("the mock forgets its flows, but its drift is %+v", drift)
	}

	stalled.Store(true)
	response := f.send("PUT /v1/vms/b?wait=true&timeout=50ms", strings.NewReader(`{"network":"red","mac":"020000000002","switch":"s1","port":"p2"}`))
	problem := decode[api.Problem](t, response)
	if response.Code != http.StatusGatewayTimeout || !problem.Stored ||
		!slices.Equal(problem.Unconfirmed, []api.Unconfirmed{{Switch: "s1", Reason: "no reply within 50ms"}}) {
		t.Errorf("got %d %s", response.Code, response.Body)
	}
	f.want(http.StatusOK, "GET /v1/vms/b", "")
	f.want(http.StatusNoContent, "DELETE /v1/vms/b", "")
}
