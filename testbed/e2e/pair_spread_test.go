package e2e

import (
	"fmt"
	"maps"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

func TestOneNetworkUsesBothToRs(t *testing.T) {
	t.Parallel()
	topology := lab.PairedRack()
	names := []string{"v1", "v2", "v3", "v4"}
	for i, name := range names {
		topology.Hosts = append(topology.Hosts, host(name, "hv1", i+1))
	}
	topology.Hosts = append(topology.Hosts, host("far", "hv3", 9), host("late", "hv1", 10))
	f := newFabric(t, lab.NSH, topology)
	hosts, far := f.join(t, "blue", append(names, "far")...)[:len(names)], f.Host("far")
	// The VMs are there before the pair is.
	check(t, f.ctl.Pair("tor1", "tor2"))
	f.synced(t)
	homes := func() map[string]string {
		tors, found := map[string]string{}, map[string]string{}
		for _, name := range []string{"tor1", "tor2"} {
			tor, err := f.ctl.Switch(name)
			check(t, err)
			tors[tor.Prefix] = name
		}
		for _, h := range hosts {
			found[h.Name] = tors[f.location(t, h.Name)[:4].String()]
		}
		return found
	}
	before := homes()
	if before["v1"] == before["v2"] || before["v1"] != before["v3"] || before["v2"] != before["v4"] {
		t.Fatalf("the VMs are at %v", before)
	}

	for _, format := range []lab.Format{lab.NSH, lab.MAT} {
		f.format = format
		f.network(t, "blue")
		f.synced(t)
		eachFamily(t, fmt.Sprint("each VM uses its ToR both ways in ", format), func(t *testing.T, of family) {
			for _, h := range hosts {
				up, down := f.tapLink(t, "hv1", before[h.Name]), f.tapLink(t, before[h.Name], "hv1")
				arrives(t, sendMarked(t, f, h, far, of), up)
				arrives(t, sendMarked(t, f, far, h, of), down)
			}
		})
		floods(t, hosts[0], tapHosts(t, hosts[1], hosts[2], far))
		floods(t, hosts[1], tapHosts(t, hosts[0], hosts[3], far))
	}

	// A VM that leaves moves no other, and the next one takes its place.
	check(t, f.ctl.Delete("/v1/vms/v2"))
	for _, h := range []*lab.Host{hosts[0], hosts[2]} {
		f.update(t, h, "blue", func(vm *lab.VM) { vm.IPs = vm.IPs[:1] })
	}
	hosts[1] = f.join(t, "blue", "late")[0]
	before["late"] = before["v2"]
	if delete(before, "v2"); !maps.Equal(homes(), before) {
		t.Errorf("the VMs are at %v, want %v", homes(), before)
	}

	check(t, f.ctl.Stop())
	check(t, f.Link("hv1", before["late"]).Cut())
	for _, h := range hosts {
		reaches(t, h, far.IPv4())
	}
}
