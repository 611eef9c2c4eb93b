package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

// listedFlows is a controller.Program that gives every switch the flows in it.
type listedFlows map[controller.Object][]ofproto.Flow

func (listedFlows) Admit(_ *controller.Change, id controller.Identity) (string, error) {
	return id.Bridge, nil
}
func (listedFlows) Changed(*controller.Change, controller.Events) {}
func (listedFlows) Transit(string) bool                           { return false }
func (listedFlows) MayProbe(_, _ string) bool                     { return false }
func (listedFlows) MayLink(_, _ string) bool                      { return false }
func (listedFlows) PacketIn(string, ofproto.PacketIn)             {}
func (listedFlows) Remember(map[string][]byte) error              { return nil }

func (p listedFlows) Objects(_ *controller.Topology, _ *controller.Switch, yield func(controller.Object)) {
	for object := range p {
		yield(object)
	}
}

func (p listedFlows) Builder(*controller.Topology, *controller.Switch) func(controller.Object, *controller.Output) {
	return func(object controller.Object, out *controller.Output) { out.Add(p[object]...) }
}

// A few changes are committed without waiting for refusals, and OVS then applies those that it did not refuse.
func TestObjectWithARejectedFlowGetsNone(t *testing.T) {
	t.Parallel()
	l := labtest.New(t, lab.Options{Datapath: lab.Dummy})
	listener, err := l.NS.Listen(lab.OpenFlowAddress)
	labtest.Check(t, err)
	program := listedFlows{}
	c := controller.New(program, controller.Options{})
	go func() { _ = c.Serve(t.Context(), listener) }()
	labtest.Check(t, l.Add(lab.Topology{Switches: []lab.SwitchSpec{{Name: "s1"}}}))
	labtest.Eventually(t, func() error { return c.Repair(t.Context(), "s1") })

	const sound, faulty controller.Object = 1, 2
	drop := func(port uint64, actions ...ofproto.Action) ofproto.Flow {
		return ofproto.Flow{Match: ofproto.Match{ofproto.InPort.Is(port)}, Actions: actions}
	}
	c.Update(func(ch *controller.Change) {
		program[sound] = []ofproto.Flow{drop(4)}
		ch.Touch("s1", sound)
	}).Wait(t.Context())
	unconfirmed := c.Update(func(ch *controller.Change) {
		program[sound] = []ofproto.Flow{drop(1)}
		program[faulty] = []ofproto.Flow{drop(2), drop(3, ofproto.UDPDst.Set(1))} // it does not match UDP
		ch.Touch("s1", sound)
		ch.Touch("s1", faulty)
	}).Wait(t.Context())

	if len(unconfirmed) != 1 || !strings.Contains(fmt.Sprint(unconfirmed[0].Err), "in_port=3") {
		t.Errorf("the update did not name the flow at fault: %v", unconfirmed)
	}
	flows, err := l.Switch("s1").Flows()
	labtest.Check(t, err)
	if len(flows) != 1 || !strings.Contains(flows[0], "in_port=1") {
		t.Errorf("want only the sound object's flow, got %q", flows)
	}
}
