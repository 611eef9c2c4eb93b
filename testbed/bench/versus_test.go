package bench

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// contest is the work that Locus and OVN both do.
type contest struct {
	workload
	// bulk are registered at once. Then added are, one by one, and become moved.
	bulk, added, moved []lab.VM
}

func newContest(w workload, samples int) contest {
	c := contest{workload: w}
	for i := range w.vms {
		c.bulk = append(c.bulk, w.vm(i))
	}
	for i := w.vms; i < w.vms+samples; i++ {
		vm := w.vm(i)
		c.added = append(c.added, vm)
		vm.Switch = w.vm(i + w.tenants*w.hypervisors/w.tors).Switch // in the next rack, so every hypervisor hears of it
		c.moved = append(c.moved, vm)
	}
	return c
}

// ports returns the names of a hypervisor's VM ports.
func (c contest) ports(hypervisor string) (names []string) {
	for _, vm := range slices.Concat(c.bulk, c.added, c.moved) {
		if vm.Switch == hypervisor {
			names = append(names, vm.Port)
		}
	}
	return names
}

// plug gives a hypervisor its VM ports, with the ids that OVN finds them by. It
// stops the export of their counters, which would else disturb a sample every 5 s.
func (c contest) plug(s *lab.Switch) error {
	if err := s.AddIdlePorts(c.ports(s.Name)...); err != nil {
		return err
	}
	args := []string{"set", "Open_vSwitch", ".", "other_config:stats-update-interval=3600000"}
	for _, port := range c.ports(s.Name) {
		args = append(args, "--", "set", "Interface", port, "external_ids:iface-id="+port)
	}
	_, err := s.OVS.Vsctl(args...)
	return err
}

// score is how one controller did.
type score struct {
	bulk      cost
	add, move series
	flows     int // on the hypervisor that has most
	mebibytes float64
}

// BenchmarkVersusOVN gives Locus and OVN the same work, one after the other.
func BenchmarkVersusOVN(b *testing.B) {
	c := newContest(
		sized(workload{tors: 2, hypervisors: 8, tenants: 256, vms: 4096}, workload{tors: 2, hypervisors: 4, tenants: 32, vms: 256}),
		sized(21, 5))
	caption := text("%d hypervisors, %d tenants and %d VMs. Locus also has %d ToRs and 2 cores.", c.hypervisors, c.tenants, c.vms, c.tors)
	var locus, ovn score
	b.Run("locus", func(b *testing.B) { locus = c.runLocus(b, caption) })
	b.Run("ovn", func(b *testing.B) { ovn = c.runOVN(b) })
	if locus.flows == 0 || ovn.flows == 0 {
		return // only one was asked for
	}
	compare := func(figure, format string, theirs, ours, target float64) []string {
		cells := row(figure, text(format, theirs), text(format, ours), text("%.1fx", theirs/ours), "")
		if target > 0 {
			cells[len(cells)-1] = verdict(text("%.0fx", target), theirs/ours >= target)
		}
		return cells
	}
	printTable(b, caption,
		row("figure", "OVN "+versionOf("ovn-northd", "--version"), "Locus", "ratio", "target"),
		compare("all VMs registered and installed", "%.2f s", ovn.bulk.wall.Seconds(), locus.bulk.wall.Seconds(), 25),
		compare("add one VM, median", "%.1f ms", ovn.add.wall(median), locus.add.wall(median), 50),
		compare("move one VM, median", "%.1f ms", ovn.move.wall(median), locus.move.wall(median), 50),
		compare("flows on a hypervisor", "%.0f", float64(ovn.flows), float64(locus.flows), 5),
		compare("control-plane memory", "%.0f MiB", ovn.mebibytes, locus.mebibytes, 15),
		compare("control-plane CPU, all VMs", "%.2f s", ovn.bulk.control.Seconds(), locus.bulk.control.Seconds(), 0),
		compare("control-plane CPU, add one VM", "%.1f ms", ovn.add.control(), locus.add.control(), 0),
		compare("control-plane CPU, move one VM", "%.1f ms", ovn.move.control(), locus.move.control(), 0),
	)
}

func (c contest) runLocus(b *testing.B, caption string) (s score) {
	d := deploy(b)
	topology := lab.LeafSpine(2, c.tors, c.hypervisors/c.tors)
	for i := range topology.Switches {
		topology.Switches[i].Instance = topology.Switches[i].Name
	}
	check(b, d.Adopt(b.Context(), topology))
	switches := d.lab.Switches()
	together(b, switches, func(s *lab.Switch) error {
		if s.Role != lab.Hypervisor {
			return nil
		}
		return c.plug(s)
	})
	d.addNetworks(c.bulk)
	check(b, d.WaitReady(b.Context()))
	empty := dumpFlows(b, switches)

	watch := d.stopwatch()
	watch.switches.settle(b, time.Second)
	s.bulk = watch.measure(func() { d.register(c.bulk) })
	full := dumpFlows(b, switches)
	time.Sleep(3 * time.Second) // both controllers are weighed at rest
	s.mebibytes = d.mebibytes(resident)
	s.add, s.move = d.putEach(c.added), d.putEach(c.moved)
	s.mebibytes = max(s.mebibytes, d.mebibytes(resident))
	most := d.mebibytes(peak)
	d.verify(d.realFlows, 1)
	for _, sw := range switches {
		if sw.Role == lab.Hypervisor {
			s.flows = max(s.flows, len(full[sw]))
		}
	}

	check(b, d.Stop())
	floor, flows := loadWithOfctl(b, switches, empty, full)
	ratio := s.bulk.wall.Seconds() / floor.wall.Seconds()
	ms := func(figure string, of series) []string {
		return row(figure, text("%.1f ms", of.wall(median)), text("%.1f ms", of.control()), text("%.1f ms", of.switches()), "")
	}
	printTable(b, text("%s Its time by process, with %.0f MiB (%.0f MiB at its peak) and %d flows on a hypervisor:", caption, s.mebibytes, most, s.flows),
		row("operation", "time", "CPU in Locus", "CPU in ovs-vswitchd", "target"),
		row("all VMs registered and installed", seconds(s.bulk.wall), seconds(s.bulk.control), seconds(s.bulk.switches),
			verdict(text("%.2fx of the next row, 1.5x allowed", ratio), ratio <= 1.5)),
		row(text("`ovs-ofctl --bundle` loading the same %d flows", flows), seconds(floor.wall), "", seconds(floor.switches), ""),
		ms("add one VM, median", s.add),
		ms("move one VM, median", s.move),
	)
	return s
}

func seconds(d time.Duration) string { return text("%.2f s", d.Seconds()) }

// dumps is the flows of each switch, as sorted lines that ovs-ofctl can load.
type dumps map[*lab.Switch][]string

func dumpFlows(b *testing.B, switches []*lab.Switch) dumps {
	all := dumps{}
	for _, s := range switches {
		out, err := s.Ofctl("dump-flows", "--no-stats", "--no-names")
		check(b, err)
		all[s] = slices.Sorted(strings.Lines(out))
	}
	return all
}

// loadWithOfctl takes all the switches from one dump to the other at once, with
// nothing but ovs-ofctl. It returns the median of three runs, and the number of flows.
func loadWithOfctl(b *testing.B, switches []*lab.Switch, from, to dumps) (floor cost, flows int) {
	dir := b.TempDir()
	path := func(s *lab.Switch, kind string) string { return filepath.Join(dir, s.Name+kind) }
	for _, s := range switches {
		added := slices.DeleteFunc(slices.Clone(to[s]), func(flow string) bool {
			_, had := slices.BinarySearch(from[s], flow)
			return had
		})
		flows += len(added)
		check(b, os.WriteFile(path(s, ".before"), []byte(strings.Join(from[s], "")), 0o600))
		check(b, os.WriteFile(path(s, ".added"), []byte(strings.Join(added, "")), 0o600))
	}
	load := func(kind string) {
		together(b, switches, func(s *lab.Switch) error {
			_, err := s.Ofctl("add-flows", "--bundle", "--no-names", path(s, kind))
			return err
		})
	}

	var runs []cost
	for range 3 {
		together(b, switches, func(s *lab.Switch) error {
			_, err := s.Ofctl("del-flows")
			return err
		})
		load(".before")
		time.Sleep(time.Second)
		runs = append(runs, stopwatch{b: b, switches: vswitchds(switches)}.measure(func() { load(".added") }))
	}
	held := countFlows(b, switches)
	for _, s := range switches {
		if held[s.Name] != len(to[s]) {
			check(b, fmt.Errorf("ovs-ofctl left %d flows on %s, not %d", held[s.Name], s.Name, len(to[s])))
		}
	}
	slices.SortFunc(runs, func(a, b cost) int { return int(a.wall - b.wall) })
	return runs[len(runs)/2], flows
}
