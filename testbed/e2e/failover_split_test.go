package e2e

import (
	"net/http"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// tor1 keeps an uplink, to a core that leads nowhere. Each ToR of the pair is the home of one of the two networks.
func TestAPairLeavesAToRWhoseCoreIsCutOff(t *testing.T) {
	t.Parallel()
	topology := lab.PairedRack()
	topology.Hosts = []lab.HostSpec{host("a", "hv1", 1), host("b", "hv3", 2), host("c", "hv1", 1), host("d", "hv3", 2)}
	f := newFabric(t, lab.MPLS, topology)
	check(t, f.ctl.Pair("tor1", "tor2"))
	networks := [][]*lab.Host{f.join(t, "blue", "a", "b"), f.join(t, "red", "c", "d")}
	for _, ends := range [][2]string{{"tor1", "core2"}, {"tor2", "core1"}, {"tor3", "core1"}} {
		k := f.Link(ends[0], ends[1])
		check(t, k.Cut())
		f.awaitLinkState(t, k, false)
	}
	f.synced(t)
	for _, hosts := range networks {
		reaches(t, hosts[0], hosts[1].IPs...)
	}
}

// tor2 serves the location of tor1, so it gets the copies that are meant for a destination there.
func TestAMoveToAToRThatIsCutOffDuplicatesNothing(t *testing.T) {
	t.Parallel()
	topology := lab.PairedRack()
	topology.Hosts = []lab.HostSpec{host("mover", "hv1", 1), host("near", "hv1", 2), host("far", "hv3", 3), host("next", "tor1", 4)}
	f := newFabric(t, lab.MPLS, topology)
	check(t, f.ctl.Pair("tor1", "tor2"))
	hosts := f.join(t, "blue", "mover", "near", "far")
	check(t, f.ctl.Call(http.MethodPost, "/v1/vms/mover/move", lab.Object{"switch": "tor1", "port": f.Host("next").Port.Name}, nil))
	for _, core := range []string{"core1", "core2"} {
		check(t, f.Link("tor1", core).Cut())
		f.awaitLinkState(t, f.Link("tor1", core), false)
	}
	f.synced(t)
	atMover := tapHosts(t, hosts[0])
	for _, from := range hosts[1:] {
		mark := newMark()
		check(t, tapHost(t, from).Send(craft.Datagram(peer(from, (*lab.Host).IPv4), peer(hosts[0], (*lab.Host).IPv4), mark)))
		delivered(t, mark, atMover)
	}
}
