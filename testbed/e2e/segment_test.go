package e2e

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// overSegment is a fabric whose switches have uplinks to a Linux bridge.
type overSegment struct {
	*fabric
	segment *lab.Segment
	// mtu is that of the cables which are added from now on.
	mtu int
	// cables is by switch, and its B is the bridge's end.
	cables map[string]*lab.Link
	// bystander is a further port of the bridge, which gets all that is flooded.
	bystander lab.Interface
}

// servers is hypervisors hv1 onwards with no links, in one Open vSwitch.
func servers(n int, hosts ...lab.HostSpec) lab.Topology {
	topology := lab.Servers(n, hosts...)
	for i := range topology.Switches {
		topology.Switches[i].Instance = ""
	}
	return topology
}

func newOverSegment(t *testing.T, topology lab.Topology, flags ...string) *overSegment {
	t.Helper()
	f := &overSegment{fabric: newFabric(t, lab.NSH, topology, flags...), mtu: lab.FabricMTU, cables: map[string]*lab.Link{}}
	var err error
	f.segment, err = f.NewSegment()
	check(t, err)
	machine, err := f.NewNamespace("net/ipv6/conf/default/disable_ipv6=1")
	check(t, err)
	f.bystander = lab.Interface{NS: machine, Name: "bystander"}
	_, err = f.segment.Join(f.bystander, lab.FabricMTU)
	check(t, err)
	return f
}

func (f *overSegment) attach(t *testing.T, s *lab.Switch, port string) *lab.Link {
	t.Helper()
	cable, err := f.segment.Join(lab.Interface{NS: s.OVS.NS, Name: port}, f.mtu)
	check(t, err)
	vsctl(t, s.OVS, "add-port "+s.Bridge+" "+port)
	return cable
}

// plug cables switches to the segment, each by the port up-NAME, and declares that as its uplink.
func (f *overSegment) plug(t *testing.T, names ...string) {
	t.Helper()
	for _, name := range names {
		_, err := f.ctl.CLI("switch", "set", name, "--uplink", "up-"+name)
		check(t, err)
		f.cables[name] = f.attach(t, f.Switch(name), "up-"+name)
	}
	if len(f.cables) > 1 {
		f.awaitUplinks(t, "up", f.mtu, names...)
	}
}

func (f *fabric) shown(t *testing.T, name string) (sw api.Switch) {
	t.Helper()
	check(t, f.ctl.Get("/v1/switches/"+name, &sw))
	return sw
}

// awaitUplinks waits for a state, and for an MTU unless that is 0, and then for the flows that follow.
func (f *fabric) awaitUplinks(t *testing.T, state string, mtu int, names ...string) {
	t.Helper()
	for _, name := range names {
		eventually(t, func() error {
			if sw := f.shown(t, name); sw.UplinkState != state || mtu != 0 && sw.UplinkMTU != mtu {
				return fmt.Errorf("the uplink of %s is %q with an MTU of %d, want %q and %d", name, sw.UplinkState, sw.UplinkMTU, state, mtu)
			}
			return nil
		})
	}
	for _, s := range f.Switches() {
		if f.shown(t, s.Name).Connected {
			eventually(t, func() error { return f.ctl.InSync(s.Name) })
		}
	}
	check(t, f.Settle())
}

// addresses returns those that the segment needs of a location: its base, the two of migration, and further delegates.
func (f *fabric) addresses(t *testing.T, name, port string, delegates ...string) map[string]string {
	t.Helper()
	table, prefix := map[string]string{}, f.shown(t, name).Prefix
	for _, suffix := range append(delegates, "00:00", "ff:fe", "ff:ff") {
		table[prefix+":"+suffix] = port
	}
	return table
}

// awaitTable waits until the bridge has learned exactly these addresses, at these ports.
func (f *overSegment) awaitTable(t *testing.T, parts ...map[string]string) {
	t.Helper()
	want := map[string]string{}
	for _, part := range parts {
		maps.Copy(want, part)
	}
	eventually(t, func() error {
		got, err := f.segment.MACs()
		if err == nil && !maps.Equal(got, want) {
			err = fmt.Errorf("the bridge has\n%v\nwant\n%v", got, want)
		}
		return err
	})
}

// awaitProbes waits until a switch that is no witness has returned the probes of two more rounds.
func (f *overSegment) awaitProbes(t *testing.T, name string) {
	t.Helper()
	w := tap(t, "the bridge", f.cables[name].B.Interface)
	eventually(t, func() error {
		answers := slices.DeleteFunc(w.Received(), func(f lab.Frame) bool { return f.Dst()[0]&1 != 0 || !strings.HasSuffix(f.Src().String(), "ff:fe") })
		if len(answers) < 2 {
			return fmt.Errorf("%s has returned %d probes", name, len(answers))
		}
		return nil
	})
}

// floodsNoUnicast fails if the bridge floods a unicast frame, or any frame of a VM, while traffic runs.
func (f *overSegment) floodsNoUnicast(t *testing.T, traffic func()) {
	t.Helper()
	w := tap(t, "the bystander", f.bystander)
	traffic()
	// The bridge floods a frame to all its ports at once, so what has reached its destination has reached the bystander.
	for _, frame := range w.Received() {
		if frame.Dst()[0]&1 == 0 || len(frame.Data) > 60 && strings.HasPrefix(frame.Dst().String(), "0f:4c:4f") {
			t.Fatalf("the bridge flooded a frame of %d bytes from %s to %s, of type %#04x", len(frame.Data), frame.Src(), frame.Dst(), uint16(frame.Type()))
		}
	}
}

// talk has TCP and broadcast go between a host and each of some others.
func talk(t *testing.T, from *lab.Host, others ...*lab.Host) {
	t.Helper()
	for _, to := range others {
		reaches(t, from, to.IPs...)
		for _, address := range to.IPs {
			check(t, from.Transfer(to, address, 100_000))
		}
	}
	floods(t, from, tapHosts(t, others...))
}

// crossed returns the switches of a trace, which must be delivered.
func (f *fabric) crossed(t *testing.T, query string) string {
	t.Helper()
	result := f.trace(t, query)
	if !result.Delivered {
		t.Fatalf("%s: %s", query, result.Verdict)
	}
	var names []string
	for _, hop := range result.Hops {
		names = append(names, hop.Switch)
	}
	return strings.Join(names, " ")
}

// findsNothing waits until the doctor has no error, no warning, and no notice about an uplink.
func (f *fabric) findsNothing(t *testing.T) {
	t.Helper()
	eventually(t, func() error {
		findings, err := lab.List[api.Finding](f.ctl, "/v1/doctor")
		if i := slices.IndexFunc(findings, func(f api.Finding) bool {
			return f.Severity != api.SeverityNotice || strings.Contains(f.Problem, "uplink")
		}); i >= 0 {
			return fmt.Errorf("the doctor says: %+v", findings[i])
		}
		return err
	})
}
