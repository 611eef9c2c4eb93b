package e2e

import (
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

func TestMulticastOverUplinks(t *testing.T) {
	t.Parallel()
	f := newOverSegment(t, servers(3, host("src", "hv1", 1), host("a", "hv2", 2), host("deaf", "hv3", 3)))
	f.plug(t, "hv1", "hv2", "hv3")
	hosts, groups := f.snooping(t, "blue", "src", "a", "deaf"), bothGroups(1)
	f.listen(t, hosts[1], groups...)
	reaches(t, hosts[0], hosts[1].IPv4(), hosts[2].IPv4())
	f.settled(t)
	streams(t, hosts[0], groups, tapHosts(t, hosts[1]), tapHost(t, hosts[2]), tap(t, "hv3's uplink", f.cables["hv3"].A.Interface))
}

// The district has a member in one of its two racks. The network drops broadcast, which no stream minds.
func TestMulticastIntoADistrict(t *testing.T) {
	t.Parallel()
	l := labtest.New(t, lab.Options{Binary: labtest.Binary(t)})
	ctl, err := l.StartController(lab.ControllerSpec{})
	check(t, err)
	topology := lab.Topology{
		Hosts: []lab.HostSpec{host("src", "tor3", 1), host("a", "tor1", 2), host("deaf", "tor2", 3)},
		Links: []lab.LinkSpec{{A: "tor1", B: "east"}, {A: "tor2", B: "east"}, {A: "east", B: "core1"}, {A: "tor3", B: "core1"}},
	}
	for _, s := range [][3]string{{"core1", "core", ""}, {"east", "boundary", "east"}, {"tor1", "tor", "east"}, {"tor2", "tor", "east"}, {"tor3", "tor", ""}} {
		check(t, ctl.Put("/v1/switches/"+s[0], lab.Object{"role": s[1], "district": s[2]}))
		topology.Switches = append(topology.Switches, lab.SwitchSpec{Name: s[0]})
	}
	check(t, ctl.Adopt(t.Context(), topology))
	f := &fabric{l, ctl, lab.NSH}
	hosts, groups := f.join(t, "blue", "src", "a", "deaf"), bothGroups(1)
	f.network(t, "blue", "multicast", "snoop", "broadcast", "drop")
	f.listen(t, hosts[0], groups...)
	f.listen(t, hosts[1], groups...)
	f.settled(t)
	streams(t, hosts[0], groups, tapHosts(t, hosts[1]), f.tapLink(t, "east", "tor2"))
	streams(t, hosts[2], groups, tapHosts(t, hosts[:2]...))
}
