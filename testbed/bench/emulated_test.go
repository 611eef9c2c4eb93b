package bench

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/locus-sdn/locus/testbed/internal/emulator"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// campus is Locus with emulated switches, which run in the benchmark's process.
// Its ToRs stand in pods. Each pod has two cores, and two more join the pods.
type campus struct {
	deployment
	tors, all []*emulator.Switch
	links     int
	// cables are sockets at which a real ToR can join the first pod.
	cables []string
	start  cost
}

const (
	torsPerPod    = 50
	vmPortsPerToR = 4
	peerPort      = "peers"
	firstEmulated = 0xe0000 // dpid
)

func newCampus(b *testing.B, tors int) *campus {
	c := &campus{deployment: deploy(b)}
	add := func(name string, role lab.Role, uplinks []*emulator.Switch) *emulator.Switch {
		s := emulator.New(name, firstEmulated+uint64(len(c.all)))
		for _, uplink := range uplinks {
			emulator.Link(s, uplink)
		}
		c.declare(name, role)
		c.all, c.links = append(c.all, s), c.links+len(uplinks)
		return s
	}
	pair := func(name string, uplinks []*emulator.Switch) []*emulator.Switch {
		return []*emulator.Switch{add(name+"a", lab.Core, uplinks), add(name+"b", lab.Core, uplinks)}
	}
	spines := pair("spine", nil)
	var pods [][]*emulator.Switch
	for i := range tors {
		if i%torsPerPod == 0 {
			pods = append(pods, pair(fmt.Sprint("pod", len(pods)+1), spines))
		}
		tor := add(fmt.Sprint("tor", i+1), lab.ToR, pods[len(pods)-1])
		for n := range vmPortsPerToR {
			tor.AddPort(fmt.Sprint("p", n))
		}
		tor.AddPort(peerPort)
		c.tors = append(c.tors, tor)
	}
	for _, core := range pods[0] {
		path := filepath.Join(c.lab.Dir, core.Name+".sock")
		listener, err := net.Listen("unix", path)
		check(b, err)
		b.Cleanup(func() { listener.Close() })
		core.AddCable("real", listener)
		c.cables = append(c.cables, path)
	}

	var dialing sync.Mutex // each dial holds a thread
	dial := func(ctx context.Context) (net.Conn, error) {
		dialing.Lock()
		defer dialing.Unlock()
		return c.lab.NS.Dial(ctx, "tcp", c.OpenFlow)
	}
	c.start = c.stopwatch().measure(func() {
		for _, s := range c.all {
			go s.Run(b.Context(), dial)
		}
		c.awaitFabric(c.links)
	})
	return c
}

// held returns how many flows each switch holds.
func (c *campus) held() map[string]int {
	counts := c.realFlows()
	for _, s := range c.all {
		counts[s.Name] = s.Flows()
	}
	return counts
}

func (c *campus) sum(count func(*emulator.Switch) int) (total int) {
	for _, s := range c.all {
		total += count(s)
	}
	return total
}

// BenchmarkEmulated has two parts, which share one fabric of emulated switches.
func BenchmarkEmulated(b *testing.B) {
	c := newCampus(b, sized(2500, 250))
	b.Run("million", func(b *testing.B) { c.b = b; c.fill() })
	b.Run("entries", func(b *testing.B) { c.b = b; c.addRealRack() })
}

// fill plugs VMs into the ToRs, and restarts Locus.
func (c *campus) fill() {
	const vmsPerToR, vmsPerTenant, racksPerTenant, samples = 400, 100, 4, 51
	vms := make([]lab.VM, vmsPerToR*len(c.tors))
	for i := range vms {
		tenant, nth := i/vmsPerTenant, i%vmsPerTenant
		vm, place := member(i, tenant, nth), tenant*racksPerTenant+nth%racksPerTenant
		slot := place / len(c.tors)
		vm.Switch, vm.Port, vm.VLAN = c.tors[place%len(c.tors)].Name, fmt.Sprint("p", slot%vmPortsPerToR), slot+1
		vms[i] = vm
	}
	c.addNetworks(vms)
	bulk := c.stopwatch().measure(func() { c.register(vms) })
	one := c.putEach(newcomers(vms, len(vms), samples))
	filled, filledPeak := c.mebibytes(resident), c.mebibytes(peak)

	c.Kill()
	before, start := c.sum((*emulator.Switch).Changes), time.Now()
	check(c.b, c.Start())
	ready, readyCPU := time.Since(start), processes{c.Process}.cpu(c.b)
	c.awaitFabric(c.links)
	synced, syncedCPU := time.Since(start), processes{c.Process}.cpu(c.b)
	changes := c.sum((*emulator.Switch).Changes) - before
	restarted, restartedPeak := c.mebibytes(resident), c.mebibytes(peak)
	c.verify(c.held, len(c.all)/20)

	const gibibyte, readyTarget = 1024, 10 * time.Second
	spent := func(wall, cpu time.Duration) string {
		return text("%.1f s, with %.1f s of CPU in Locus", wall.Seconds(), cpu.Seconds())
	}
	memory := func(figure string, now, most float64) []string {
		return row(figure, text("%.0f MiB, and %.0f MiB at its peak", now, most), verdict("1 GiB", most <= gibibyte))
	}
	printTable(c.b, text("%d VMs in %d tenants, on %d **emulated** ToRs with %d emulated cores and %d links:",
		len(vms), len(vms)/vmsPerTenant, len(c.tors), len(c.all)-len(c.tors), c.links),
		row("figure", "measured", "target"),
		row("all switches connected, links found and routes installed", spent(c.start.wall, c.start.control), ""),
		row("all VMs registered and installed", spent(bulk.wall, bulk.control), ""),
		row("flows on all switches", text("%d", c.sum((*emulator.Switch).Flows)), ""),
		row("add one VM, median", text("%.1f ms", one.wall(median)), ""),
		memory("Locus's memory", filled, filledPeak),
		row("restart after `kill -9`, to `/readyz`", spent(ready, readyCPU), verdict("10 s", ready <= readyTarget)),
		row("restart, until every switch is read back", spent(synced, syncedCPU), ""),
		row("flows that the restart changed", text("%d", changes), ""),
		memory("Locus's memory after the restart", restarted, restartedPeak),
	)
}

// addRealRack joins a real ToR and its hypervisor to the fabric, and counts
// their entries. Each of their VMs has a network of its own, with its peers on emulated ToRs.
func (c *campus) addRealRack() {
	const tor, hypervisor, port, peers, firstSerial = "realtor", "realhv", "vms", 10, 1 << 21
	local := sized(2560, 256)
	c.declare(hypervisor, lab.Hypervisor)
	c.declare(tor, lab.ToR)
	check(c.b, c.lab.Add(lab.Topology{
		Switches: []lab.SwitchSpec{{Name: tor}, {Name: hypervisor}},
		Links:    []lab.LinkSpec{{A: hypervisor, B: tor}},
	}))
	check(c.b, c.lab.Switch(hypervisor).AddIdlePorts(port))
	var plug []string
	for i, path := range c.cables {
		name := fmt.Sprint("uplink", i)
		plug = append(plug, "--", "add-port", tor, name,
			"--", "set", "Interface", name, "type=dummy", fmt.Sprint("mtu_request=", lab.FabricMTU), "options:stream=unix:"+path)
	}
	_, err := c.lab.Switch(tor).OVS.Vsctl(plug...)
	check(c.b, err)
	c.links += len(c.cables) + 1
	c.awaitFabric(c.links)

	var vms []lab.VM
	for network := range local {
		vm := member(firstSerial+len(vms), firstSerial+network, 0)
		vm.Switch, vm.Port, vm.VLAN = hypervisor, port, network+1
		vms = append(vms, vm)
		for n := range peers {
			peer, place := member(firstSerial+len(vms), firstSerial+network, n+1), network*peers+n
			peer.Switch, peer.Port, peer.VLAN = c.tors[place%len(c.tors)].Name, peerPort, place/len(c.tors)+1
			vms = append(vms, peer)
		}
	}
	c.addNetworks(vms)
	c.register(vms)
	c.verify(c.held, len(c.all))
	check(c.b, cmp.Or(c.InSync(tor), c.InSync(hypervisor)))

	atToR, atHypervisor := c.flowsByTable(tor), c.flowsByTable(hypervisor)
	find, route := atToR["find"], atToR["route"]
	var perNetwork []string
	var networkFlows, fixed int
	for _, table := range slices.Sorted(maps.Keys(atToR)) {
		switch n := atToR[table]; {
		case table == "find" || table == "route":
		case n >= local:
			perNetwork, networkFlows = append(perNetwork, "`"+table+"`"), networkFlows+n
		default:
			fixed += n
		}
	}
	printTable(c.b, text("A real ToR with %d VMs in as many networks, each with %d remote peers, among %d emulated ToRs:", local, peers, len(c.tors)),
		row("flows", "count"),
		row("`find` on the ToR: its own VMs", text("%d", find)),
		row("`route` on the ToR: the locations, and one for broadcast", text("%d", route)),
		row("**forwarding entries on the ToR**", text("**%d**", find+route)),
		row("with symmetric encapsulation: `route`, and all that its hypervisor has in `find`", text("%d", route+atHypervisor["find"])),
		row("also on the ToR, for its networks: "+strings.Join(perNetwork, ", "), text("%d", networkFlows)),
		row("also on the ToR, for its pipeline and ports", text("%d", fixed)),
	)
}

// flowsByTable counts a dump of a switch by the tables' names. Flows that match everything count under "".
func (d deployment) flowsByTable(name string) map[string]int {
	flows, err := lab.List[struct {
		Table string `json:"table_name"`
		Match string `json:"match"`
	}](d.Controller, "/v1/switches/"+name+"/flows")
	check(d.b, err)
	counts := map[string]int{}
	for _, f := range flows {
		if f.Match == "" {
			f.Table = ""
		}
		counts[f.Table]++
	}
	return counts
}
