package e2e

import (
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// hv2 reaches the district east over an ordinary bridge, by way of the uplink of tor2, which is outside it.
func TestADistrictBeyondAnUplink(t *testing.T) {
	t.Parallel()
	topology := servers(2, host("a", "hv1", 1), host("b", "hv2", 2), host("c", "hv1", 1), host("d", "hv2", 2))
	topology.Switches = append(topology.Switches, lab.LeafSpine(1, 2, 0).Switches...)
	topology.Links = []lab.LinkSpec{{A: "hv1", B: "tor1"}, {A: "tor1", B: "core1"}, {A: "tor2", B: "core1"}}
	f := newOverSegment(t, topology)
	for _, command := range [][]string{{"tor1"}, {"core1", "--role", "boundary"}} {
		_, err := f.ctl.CLI(append(append([]string{"switch", "set"}, command...), "--district", "east")...)
		check(t, err)
	}
	f.plug(t, "tor2", "hv2")
	blue := f.join(t, "blue", "a", "b")
	f.format = lab.MAT
	red := f.join(t, "red", "c", "d")
	f.synced(t)
	talk(t, blue[1], blue[0])
	talk(t, red[1], red[0])
	f.awaitTable(t, f.addresses(t, "core1", "up-tor2"), f.addresses(t, "tor2", "up-tor2"), f.addresses(t, "hv2", "up-hv2"))
}
