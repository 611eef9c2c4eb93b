package e2e

import (
	"testing"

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
