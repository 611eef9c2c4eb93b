package bench

import (
	"fmt"
	"slices"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// BenchmarkGrowth fills real bridges: ToRs with one hypervisor each, and two
// cores. No two VMs of a tenant share a rack, which is the most flows that they can need.
func BenchmarkGrowth(b *testing.B) {
	const (
		cores, portsPerHypervisor, racksPerVswitchd = 2, 8, 8
		fewVMs, samples                             = 1024, 51
	)
	tors, tenants, count := sized(128, 32), sized(5000, 250), sized(81_920, 4096)

	d := deploy(b)
	topology := lab.LeafSpine(cores, tors, 1)
	for i := range topology.Switches {
		spec := &topology.Switches[i]
		if spec.Instance = "cores"; spec.Role != lab.Core {
			spec.Instance = fmt.Sprint("racks", (i-cores)%tors/racksPerVswitchd)
		}
		d.declare(spec.Name, spec.Role)
	}
	check(b, d.lab.Add(topology))
	switches, portName := d.lab.Switches(), func(hypervisor string, n int) string { return fmt.Sprint(hypervisor, "p", n) }
	together(b, switches[cores+tors:], func(s *lab.Switch) error {
		var ports []string
		for n := range portsPerHypervisor {
			ports = append(ports, portName(s.Name, n))
		}
		return s.AddIdlePorts(ports...)
	})

	vms := make([]lab.VM, count)
	for i, nth := 0, 0; i < count; i, nth = i+1, nth+1 {
		if i > 0 && i*tenants/count != (i-1)*tenants/count {
			nth = 0
		}
		vm, slot := member(i, i*tenants/count, nth), i/tors
		vm.Switch = fmt.Sprint("hv", i%tors+1)
		vm.Port, vm.VLAN = portName(vm.Switch, slot%portsPerHypervisor), slot+1
		vms[i] = vm
	}
	d.addNetworks(vms)
	d.awaitFabric(len(topology.Links))

	watch := d.stopwatch()
	first := watch.measure(func() { d.register(vms[:fewVMs]) })
	few := d.putEach(newcomers(vms[:fewVMs], count, samples))
	rest := watch.measure(func() { d.register(vms[fewVMs:]) })
	many := d.putEach(newcomers(vms, count+samples, samples))
	now, most := d.mebibytes(resident), d.mebibytes(peak)
	held := d.verify(d.realFlows, tors/8)

	total := 0
	sizes := map[lab.Role][]int{}
	for _, s := range switches {
		total, sizes[s.Role] = total+held[s.Name], append(sizes[s.Role], held[s.Name])
	}
	size := func(role lab.Role) string { return text("%d to %d", slices.Min(sizes[role]), slices.Max(sizes[role])) }
	add := func(s series) string {
		return text("%.1f ms, with %.1f ms of CPU in Locus", s.wall(median), s.control())
	}
	ratio := many.wall(median) / few.wall(median)
	printTable(b, text("%d ToRs, %d hypervisors, %d cores, %d tenants and %d VMs, on real bridges:", tors, tors, cores, tenants, count),
		row("figure", "measured", "target"),
		row("all VMs registered and installed", text("%s for %d flows", seconds(first.wall+rest.wall), total), ""),
		row("CPU for that in Locus", seconds(first.control+rest.control), ""),
		row("CPU for that in ovs-vswitchd", seconds(first.switches+rest.switches), ""),
		row("Locus's memory", text("%.0f MiB, and %.0f MiB at its peak", now, most), ""),
		row("flows on a core", size(lab.Core), ""),
		row("flows on a ToR", size(lab.ToR), ""),
		row("flows on a hypervisor", size(lab.Hypervisor), ""),
		row(text("add one VM to %d, median", fewVMs), add(few), ""),
		row(text("add one VM to %d, median", count), add(many), verdict(text("%.2fx of that, 2x allowed", ratio), ratio <= 2)),
	)
}
