package bench

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

var check = labtest.Check

// workload is a fabric of real bridges on the dummy datapath, with one port for each VM.
type workload struct {
	tors, hypervisors, tenants, vms int
}

// vm is number i/tenants of tenant i%tenants. Every tenant has the same
// addresses, and is spread over the hypervisors.
func (w workload) vm(i int) lab.VM {
	tenant, n := i%w.tenants, i/w.tenants+2
	name := fmt.Sprint("vm", i)
	return lab.VM{
		Name:    name,
		Network: fmt.Sprint("tenant", tenant),
		MAC:     net.HardwareAddr{0x52, 0x54, 0, byte(i >> 16), byte(i >> 8), byte(i)}.String(),
		IPs:     []netip.Addr{netip.AddrFrom4([4]byte{10, 0, byte(n >> 8), byte(n)})},
		Switch:  fmt.Sprint("hv", (tenant+i/w.tenants)%w.hypervisors+1),
		Port:    name,
	}
}

// build makes the fabric and its networks, with ports for spare VMs more, and registers no VM.
// Each switch has an ovs-vswitchd of its own, as it would in a data center.
func (w workload) build(b *testing.B, format lab.Format, spare int) (*lab.Lab, *lab.Controller, []lab.VM) {
	l := labtest.New(b, lab.Options{Binary: labtest.Binary(b), Datapath: lab.Dummy})
	ctl, err := l.StartController(lab.ControllerSpec{})
	check(b, err)
	topology := lab.LeafSpine(2, w.tors, w.hypervisors/w.tors)
	for i := range topology.Switches {
		topology.Switches[i].Instance = topology.Switches[i].Name
	}
	check(b, ctl.Adopt(b.Context(), topology))

	var vms []lab.VM
	ports := map[string][]string{}
	for i := range w.vms + spare {
		vm := w.vm(i)
		vms, ports[vm.Switch] = append(vms, vm), append(ports[vm.Switch], vm.Port)
	}
	for name, names := range ports {
		check(b, l.Switch(name).AddIdlePorts(names...))
	}
	for _, vm := range vms[:w.tenants] {
		check(b, ctl.Put("/v1/networks/"+vm.Network, format.Network()))
	}
	check(b, ctl.WaitReady(b.Context()))
	return l, ctl, vms
}

// timed runs a write once the work before it has died down.
func timed(b *testing.B, pause time.Duration, write func() error) time.Duration {
	time.Sleep(pause)
	start := time.Now()
	check(b, write())
	return time.Since(start)
}

func milliseconds(samples []time.Duration, percentile int) float64 {
	slices.Sort(samples)
	return samples[(len(samples)-1)*percentile/100].Seconds() * 1000
}

// BenchmarkRegister times writes with ?wait=true, from the request until it is
// on disk and every switch has confirmed: 1,024 VMs in one request, then one more at a time.
func BenchmarkRegister(b *testing.B) {
	const singles = 100
	w := workload{tors: 2, hypervisors: 4, tenants: 64, vms: 1024}
	for _, format := range lab.Formats {
		b.Run(string(format), func(b *testing.B) {
			var all, one []time.Duration
			var flows []string
			for b.Loop() {
				l, ctl, vms := w.build(b, format, singles)
				all = append(all, timed(b, time.Second, func() error { return ctl.Register(vms[:w.vms]...) }))
				var err error
				flows, err = l.Switch("hv1").Flows()
				check(b, err)
				for _, vm := range vms[w.vms:] {
					one = append(one, timed(b, 20*time.Millisecond, func() error { return ctl.PutVM(vm) }))
				}

				// The times count only if the last reply meant that the work was done.
				for _, s := range l.Switches() {
					check(b, ctl.InSync(s.Name))
				}
				for _, vm := range vms {
					if status, err := ctl.VM(vm.Name); err != nil || status.State != "active" {
						b.Fatalf("%s is %q: %v", vm.Name, status.State, err)
					}
				}
				l.Close()
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(milliseconds(all, 50), "all-ms")
			b.ReportMetric(milliseconds(one, 50), "one-p50-ms")
			b.ReportMetric(milliseconds(one, 99), "one-p99-ms")
			b.ReportMetric(float64(len(flows)), "flows/hypervisor")
		})
	}
}
