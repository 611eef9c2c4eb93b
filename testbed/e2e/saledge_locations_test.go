package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

// crosses has a VM on each switch find a new one on each other, by every kind of miss, with Locus stopped.
func (f *askers) crosses(t *testing.T, switches ...string) {
	f.network(t, "blue", "broadcast", "drop")
	kinds := []string{"-arp", "-nd", "-ipv4", "-ipv6"}
	for _, at := range switches {
		f.add(t, "blue", at, at)
		for _, kind := range kinds {
			f.add(t, "blue", at, at+kind)
		}
	}
	f.synced(t)
	f.ctl.Kill()
	for _, from := range switches {
		for _, to := range switches {
			if from == to {
				continue
			}
			f.resolves(t, from, to+"-arp", inIPv4)
			f.resolves(t, from, to+"-nd", inIPv6)
			f.carries(t, from, to+"-ipv4", inIPv4, 1500)
			f.carries(t, from, to+"-ipv6", inIPv6, 1500)
			f.knows(t, from, to+"-arp", to+"-nd", to+"-ipv4", to+"-ipv6")
			f.knows(t, to, from)
			f.carries(t, from, to+"-nd", inIPv6, 0)
			f.carries(t, to+"-nd", from, inIPv6, 0)
		}
	}
	f.restart(t)
	// The doctor compares each learned entry with the directory, and Locus would have counted those that it removed.
	f.hasTrueEntries(t, switches...)
}

func (f *askers) hasTrueEntries(t *testing.T, switches ...string) {
	t.Helper()
	if out, _ := f.ctl.CLI("doctor"); strings.Contains(out, "learned from other first hops") {
		t.Errorf("locus doctor:\n%s", out)
	}
	for _, name := range switches {
		if usage := f.usage(t, name); usage.Messages != 0 || usage.Entries == 0 {
			t.Errorf("%s reports %+v", name, usage)
		}
	}
}

func TestSALEdgeAcrossDistricts(t *testing.T) {
	t.Parallel()
	l := labtest.New(t, lab.Options{Binary: labtest.Binary(t)})
	ctl, err := l.StartController(lab.ControllerSpec{Flags: salEdge})
	check(t, err)
	racks := []string{"tor1", "tor2", "tor3"}
	topology := lab.Topology{
		Switches: []lab.SwitchSpec{{Name: "east"}, {Name: "tor1"}, {Name: "tor2"}, {Name: "tor3"}},
		Hosts:    silentPorts(racks...),
	}
	for _, name := range racks {
		topology.Links = append(topology.Links, lab.LinkSpec{A: name, B: "east", MTU: 1500 + nshHeader})
	}
	check(t, ctl.Put("/v1/switches/east", lab.Object{"role": "boundary", "district": "east"}))
	for _, name := range racks[:2] {
		check(t, ctl.Put("/v1/switches/"+name, lab.Object{"district": "east"}))
	}
	check(t, ctl.Adopt(t.Context(), topology))
	f := askersOn(&fabric{l, ctl, lab.MAT})
	f.crosses(t, racks...)

	// Within the district an entry leads to the rack, and outside it to the boundary.
	within, outside := f.learned(t, "tor1"), f.learned(t, "tor3")
	if outside["tor1-arp"] != outside["tor2-arp"] || within["tor2-arp"] == outside["tor2-arp"] {
		t.Errorf("tor1 has learned %v, and tor3 %v", within, outside)
	}
	f.add(t, "blue", "tor3", "tor2-ipv4")
	f.synced(t)
	f.ctl.Kill()
	f.carries(t, "tor1", "tor2-ipv4", inIPv4, 0)
	eventually(t, func() error {
		if now := f.learned(t, "tor1"); now["tor2-ipv4"] != now["tor3-arp"] {
			return fmt.Errorf("tor1 has %q for a VM that has left the district", now["tor2-ipv4"])
		}
		return nil
	})
}

func TestSALEdgeOverUplinks(t *testing.T) {
	t.Parallel()
	segment := newOverSegment(t, servers(2, silentPorts("hv1", "hv2")...), salEdge...)
	segment.mtu = 1500 + nshHeader
	segment.plug(t, "hv1", "hv2")
	f := askersOn(segment.fabric)
	f.format = lab.MAT
	f.crosses(t, "hv1", "hv2")
}
