package bench

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

// deployment is `locus serve` in a lab on the dummy datapath.
type deployment struct {
	*lab.Controller
	b   *testing.B
	lab *lab.Lab
}

func deploy(b *testing.B) deployment {
	l := labtest.New(b, lab.Options{Binary: labtest.Binary(b), Datapath: lab.Dummy, OneNamespace: true})
	ctl, err := l.StartController(lab.ControllerSpec{})
	check(b, err)
	ctl.HTTP.Timeout = 0 // the writes say how long to wait
	return deployment{ctl, b, l}
}

func (d deployment) stopwatch() stopwatch {
	return stopwatch{d.b, processes{d.Process}, vswitchds(d.lab.Switches())}
}

func (d deployment) mebibytes(figure string) float64 {
	return processes{d.Process}.mebibytes(d.b, figure)
}

func (d deployment) declare(name string, role lab.Role) {
	check(d.b, d.Put("/v1/switches/"+name, lab.Object{"role": role}))
}

// addNetworks creates the VMs' networks.
func (d deployment) addNetworks(vms []lab.VM) {
	made := map[string]bool{}
	for _, vm := range vms {
		if !made[vm.Network] {
			made[vm.Network] = true
			check(d.b, d.Call(http.MethodPut, "/v1/networks/"+vm.Network, lab.Object{}, nil))
		}
	}
}

// register returns once the VMs are on disk and every switch has confirmed their flows.
func (d deployment) register(vms []lab.VM) {
	const vmsPerRequest = 20_000
	for some := range slices.Chunk(vms, vmsPerRequest) {
		check(d.b, d.Call(http.MethodPost, "/v1/vms?wait=true&timeout=15m", some, nil))
	}
}

// putEach adds or moves one VM at a time, each after the switches' work on the last has died down.
func (d deployment) putEach(vms []lab.VM) (costs series) {
	const pause = 40 * time.Millisecond
	watch := d.stopwatch()
	for _, vm := range vms {
		time.Sleep(pause)
		costs = append(costs, watch.measure(func() { check(d.b, d.PutVM(vm)) }))
	}
	return costs
}

// switchStatus is a switch as the API lists it.
type switchStatus struct {
	lab.SwitchStatus
	Name  string
	Flows int
}

func (d deployment) switches() []switchStatus {
	all, err := lab.List[switchStatus](d.Controller, "/v1/switches?limit=100000")
	check(d.b, err)
	return all
}

// awaitFabric waits until so many links are up, and every switch has confirmed its flows.
func (d deployment) awaitFabric(links int) {
	await(d.b, func() error {
		for _, s := range d.switches() {
			if !s.Connected || !s.Synced {
				return fmt.Errorf("not ready: %+v", s)
			}
		}
		seen, err := lab.List[lab.LinkStatus](d.Controller, "/v1/links?limit=100000")
		check(d.b, err)
		if up := len(slices.DeleteFunc(seen, func(k lab.LinkStatus) bool { return !k.Up })); up != links {
			return fmt.Errorf("%d of %d links are up", up, links)
		}
		if slices.ContainsFunc(d.switches(), func(s switchStatus) bool { return !s.Synced }) {
			return fmt.Errorf("the last of %d links is not installed", links)
		}
		return nil
	})
}

// verify fails unless every VM is active, every switch holds as many flows as
// Locus believes, and one switch in so many holds exactly what a fresh computation gives.
func (d deployment) verify(count func() map[string]int, oneIn int) (held map[string]int) {
	for _, state := range []string{"pending", "down"} {
		idle, err := lab.List[lab.VMStatus](d.Controller, "/v1/vms?limit=1&state="+state)
		if err != nil || len(idle) > 0 {
			d.b.Fatalf("VMs that are %s: %v, %v", state, idle, err)
		}
	}
	// The redirection that a move leaves may end meanwhile.
	labtest.Eventually(d.b, func() error {
		held = count()
		for i, s := range d.switches() {
			if s.Flows != held[s.Name] || len(s.Warnings) > 0 {
				return fmt.Errorf("%s holds %d flows, and its status is %+v", s.Name, held[s.Name], s)
			}
			if i%oneIn != 0 {
				continue
			}
			if err := d.InSync(s.Name); err != nil {
				return err
			}
		}
		return nil
	})
	return held
}

// realFlows returns how many flows each real bridge holds.
func (d deployment) realFlows() map[string]int { return countFlows(d.b, d.lab.Switches()) }

var flowCount = regexp.MustCompile(`flow_count=(\d+)`)

// countFlows asks real bridges how many flows they hold.
func countFlows(b *testing.B, switches []*lab.Switch) map[string]int {
	counts := map[string]int{}
	for _, s := range switches {
		reply, err := s.Ofctl("dump-aggregate")
		check(b, err)
		counts[s.Name], err = strconv.Atoi(flowCount.FindStringSubmatch(reply)[1])
		check(b, err)
	}
	return counts
}

// together runs do for all the switches at once.
func together(b *testing.B, switches []*lab.Switch, do func(*lab.Switch) error) {
	var running errgroup.Group
	for _, s := range switches {
		running.Go(func() error { return do(s) })
	}
	check(b, running.Wait())
}

// member returns the VM with a serial number, as the nth of its tenant. All tenants use the same IPs.
func member(serial, tenant, nth int) lab.VM {
	return lab.VM{
		Name: fmt.Sprint("vm", serial), Network: fmt.Sprint("tenant", tenant),
		MAC: net.HardwareAddr{0x52, 0x54, 0, byte(serial >> 16), byte(serial >> 8), byte(serial)}.String(),
		IPs: []netip.Addr{netip.AddrFrom4([4]byte{10, 0, byte((nth + 2) >> 8), byte(nth + 2)})},
	}
}

// newcomers returns new VMs, from a serial number up, each beside one of the VMs that there are.
func newcomers(among []lab.VM, serial, count int) (vms []lab.VM) {
	const firstFreeIP = 1000
	for i := range count {
		vm, neighbor := member(serial+i, 0, firstFreeIP+(serial+i)%firstFreeIP), among[i*len(among)/count]
		vm.Network, vm.Switch, vm.Port, vm.VLAN = neighbor.Network, neighbor.Switch, neighbor.Port, neighbor.VLAN
		vms = append(vms, vm)
	}
	return vms
}

// sized returns full, or small under -short.
func sized[T any](full, small T) T {
	if testing.Short() {
		return small
	}
	return full
}
