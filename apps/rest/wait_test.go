package rest_test

import (
	"net"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/mock"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/controller"
)

// connectSwitch attaches a mock switch as s1. It answers until stalled is set.
func (f *fixture) connectSwitch() (stalled *atomic.Bool, conn net.Conn) {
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
	conn, err = net.Dial("tcp", listener.Addr().String())
	if err != nil {
		f.t.Fatal(err)
	}
	sw := &mock.Switch{DPID: 1}
	go sw.Serve(conn)
	for deadline := time.Now().Add(time.Minute); !decode[api.Switch](f.t, f.send("GET /v1/switches/s1", nil)).Synced; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			f.t.Fatal("the switch did not connect")
		}
	}
	return &sw.Stalled, conn
}

// flowPerNetwork gives a switch something to confirm.
var flowPerNetwork = engine.App{
	ID: 1, Name: "test",
	Setup: func(r *engine.Registry) {
		r.Network(func(_ *engine.Site, n *location.Network, out *controller.Output) {
			out.Add(pipeline.Classify.Flow(controller.Priority(n.ID), nil))
		})
	},
}

func TestWaitNamesTheSwitchThatDidNotConfirm(t *testing.T) {
	f := start(t, flowPerNetwork)
	stalled, _ := f.connectSwitch()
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

func TestARepairFailsIfItsSwitchLeaves(t *testing.T) {
	f := start(t, flowPerNetwork)
	stalled, conn := f.connectSwitch()
	stalled.Store(true)
	time.AfterFunc(100*time.Millisecond, func() { conn.Close() })
	f.want(http.StatusConflict, "POST /v1/switches/s1/repair", "")
}

func TestDoctorSaysHowToConnectTheSwitchOfAVM(t *testing.T) {
	f := start(t)
	f.want(http.StatusCreated, "PUT /v1/networks/blue", "")
	f.want(http.StatusCreated, "PUT /v1/vms/web", `{"network":"blue","mac":"020000000001","switch":"br0","port":"p1"}`)
	if got := f.want(http.StatusOK, "GET /v1/doctor", ""); !strings.Contains(got, "set-controller br0 tcp:") {
		t.Errorf("got %s", got)
	}
}
