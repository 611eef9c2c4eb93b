package lab_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

var check = labtest.Check

func reaches(t *testing.T, from, to *lab.Host) {
	t.Helper()
	for _, ip := range to.IPs {
		labtest.Eventually(t, func() error { return from.PingSize(ip, lab.HostMTU, time.Second) })
	}
}

func TestTrafficAndFaults(t *testing.T) {
	t.Parallel()
	l := labtest.New(t, lab.Options{})
	check(t, l.Add(lab.Topology{
		Switches: []lab.SwitchSpec{{Name: "s1", Unmanaged: true}, {Name: "s2", Instance: "far", Unmanaged: true}},
		Links:    []lab.LinkSpec{{A: "s1", B: "s2"}},
		Hosts: []lab.HostSpec{
			{Name: "a", Switch: "s1", VLAN: 7, Addresses: []string{"10.0.0.1/24", "fd00::1/64"}},
			{Name: "b", Switch: "s2", VLAN: 7, Addresses: []string{"10.0.0.2/24", "fd00::2/64"}},
		},
	}))
	a, b, link := l.Host("a"), l.Host("b"), l.Link("s2", "s1")
	tap, err := link.A.Tap()
	check(t, err)
	reaches(t, a, b)
	if !slices.ContainsFunc(tap.Received(), func(f lab.Frame) bool {
		tag, ok := f.Decode().Layer(layers.LayerTypeDot1Q).(*layers.Dot1Q)
		return ok && tag.VLANIdentifier == 7 && bytes.Equal(f.Src(), a.MAC)
	}) {
		t.Error("the capture has no frame from a with its VLAN tag")
	}
	for _, ip := range b.IPs {
		check(t, a.Transfer(b, ip, 1<<20))
	}

	for name, fault := range map[string][2]func() error{
		"cut":      {link.Cut, link.Restore},
		"silenced": {link.Silence, link.Unsilence},
	} {
		check(t, fault[0]())
		stop, err := a.StartPing(b.IPv4(), 10*time.Millisecond)
		check(t, err)
		time.Sleep(50 * time.Millisecond)
		if stats := stop(100 * time.Millisecond); stats.Lost != stats.Sent {
			t.Errorf("a %s link carried pings: %+v", name, stats)
		}
		check(t, fault[1]())
		reaches(t, a, b)
	}

	check(t, link.Cut())
	check(t, b.Plug("s1"))
	reaches(t, b, a)
	check(t, l.Switch("s1").OVS.Restart())
	reaches(t, b, a)
}

func TestDummyDatapath(t *testing.T) {
	t.Parallel()
	l := labtest.New(t, lab.Options{Datapath: lab.Dummy})
	check(t, l.Add(lab.LeafSpine(0, 1, 1)))
	hv, tor := l.Switch("hv1"), l.Switch("tor1")
	check(t, tor.AddIdlePorts("p1", "p2"))
	for _, command := range [][2]string{
		{"add-meter", "meter=1,pktps,band=type=drop,rate=1000"},
		{"add-group", "group_id=1,type=all,bucket=output:p2"},
		{"add-flow", "actions=group:1"},
	} {
		_, err := tor.Ofctl(command[0], command[1])
		check(t, err)
	}
	state, err := tor.State()
	check(t, err)
	number, err := tor.OVS.Vsctl("get", "Interface", "p2", "ofport")
	check(t, err)
	want := []string{"actions=group:1", "group_id=1,type=all,bucket=actions=output:" + strings.TrimSpace(number), "meter=1 pktps bands= type=drop rate=1000"}
	if !slices.Equal(state, want) {
		t.Errorf("state is %q, want %q", state, want)
	}
	labtest.Eventually(t, func() error {
		_, err := hv.Ofctl("packet-out", fmt.Sprintf("in_port=controller,packet=%x,actions=output:hv1-tor1", bytes.Repeat([]byte{0xff}, 60)))
		check(t, err)
		sent, err := tor.Sent()
		if sent["p2"] == 0 || sent["p1"] != 0 {
			return errors.Join(err, fmt.Errorf("sent %v, want frames on p2 only", sent))
		}
		return nil
	})
}

func TestCloseLeavesNothing(t *testing.T) {
	t.Parallel()
	l := labtest.New(t, lab.Options{})
	topology := lab.LeafSpine(2, 2, 2)
	for i := range 20 {
		topology.Hosts = append(topology.Hosts, lab.HostSpec{Name: fmt.Sprint("vm", i), Switch: fmt.Sprint("hv", i%4+1)})
	}
	check(t, l.Add(topology))
	l.Close()
	if l.Switch("hv1").OVS.Vswitchd.Exited() == nil {
		t.Error("ovs-vswitchd still runs")
	}
	if _, err := os.Stat(l.Dir); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("%s is still there: %v", l.Dir, err)
	}
	if _, err := l.Host("vm1").Run("true"); err == nil {
		t.Error("a host can still be entered")
	}
}
