package e2e

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

var (
	check      = labtest.Check
	eventually = labtest.Eventually
	ip         = netip.MustParseAddr
)

// fabric is a lab under a controller.
type fabric struct {
	*lab.Lab
	ctl *lab.Controller
	// format is that of the networks which join creates.
	format lab.Format
}

// eachFormat runs a test once for each wire format, in parallel with all others.
func eachFormat(t *testing.T, test func(*testing.T, lab.Format)) {
	t.Parallel()
	for _, format := range lab.Formats {
		t.Run(string(format), func(t *testing.T) {
			t.Parallel()
			test(t, format)
		})
	}
}

// family picks a host's IPv4 or IPv6 address.
type family func(*lab.Host) netip.Addr

func eachFamily(t *testing.T, name string, test func(*testing.T, family)) {
	t.Run(name+" IPv4", func(t *testing.T) { test(t, (*lab.Host).IPv4) })
	t.Run(name+" IPv6", func(t *testing.T) { test(t, (*lab.Host).IPv6) })
}

// host is a dual-stack host at 10.1.0.N and fd00:1::N.
func host(name, at string, n int) lab.HostSpec {
	return lab.HostSpec{Name: name, Switch: at, Addresses: []string{fmt.Sprintf("10.1.0.%d/24", n), fmt.Sprintf("fd00:1::%d/64", n)}}
}

// twoRacks is core1 and core2, tor1 over hv1 and hv2, and tor2 over hv3 and hv4.
func twoRacks(hosts ...lab.HostSpec) lab.Topology {
	topology := lab.LeafSpine(2, 2, 2)
	topology.Hosts = hosts
	return topology
}

// addTrunk puts hosts behind one port of a switch, each under the tag of its VLAN.
func addTrunk(topology *lab.Topology, name, at string, hosts map[int]lab.HostSpec) {
	topology.Switches = append(topology.Switches, lab.SwitchSpec{Name: name, Unmanaged: true})
	topology.Links = append(topology.Links, lab.LinkSpec{A: name, B: at})
	for vlan, h := range hosts {
		h.Switch, h.VLAN = name, vlan
		topology.Hosts = append(topology.Hosts, h)
	}
}

// newFabric starts `locus serve` with flags, and waits until it has found the topology.
func newFabric(t *testing.T, format lab.Format, topology lab.Topology, flags ...string) *fabric {
	t.Helper()
	return newFabricOn(t, "", format, topology, flags...)
}

func newFabricOn(t *testing.T, datapath lab.Datapath, format lab.Format, topology lab.Topology, flags ...string) *fabric {
	t.Helper()
	l := labtest.New(t, lab.Options{Binary: labtest.Binary(t), Datapath: datapath})
	ctl, err := l.StartController(lab.ControllerSpec{Flags: flags})
	check(t, err)
	check(t, ctl.Adopt(t.Context(), topology))
	return &fabric{l, ctl, format}
}

// network creates or changes a network of the fabric's format. Settings are pairs of field and value.
func (f *fabric) network(t *testing.T, name string, settings ...string) {
	t.Helper()
	body := f.format.Network()
	for pair := range slices.Chunk(settings, 2) {
		body[pair[0]] = pair[1]
	}
	check(t, f.ctl.Put("/v1/networks/"+name, body))
	check(t, f.Settle())
}

// join creates a network and registers the named hosts in it.
func (f *fabric) join(t *testing.T, network string, names ...string) []*lab.Host {
	t.Helper()
	f.network(t, network)
	var hosts []*lab.Host
	var vms []lab.VM
	for _, name := range names {
		hosts = append(hosts, f.Host(name))
		vms = append(vms, f.Host(name).VM(network))
	}
	f.register(t, vms...)
	for _, name := range names {
		f.awaitState(t, name, "active")
	}
	return hosts
}

// register adds VMs. Afterwards the very next frame sees them.
func (f *fabric) register(t *testing.T, vms ...lab.VM) {
	t.Helper()
	check(t, f.ctl.Register(vms...))
	check(t, f.Settle())
}

// update changes a host's registration.
func (f *fabric) update(t *testing.T, h *lab.Host, network string, change func(*lab.VM)) {
	t.Helper()
	vm := h.VM(network)
	change(&vm)
	check(t, f.ctl.PutVM(vm))
	check(t, f.Settle())
}

func (f *fabric) awaitState(t *testing.T, name, state string) {
	t.Helper()
	eventually(t, func() error {
		vm, err := f.ctl.VM(name)
		if err == nil && vm.State != state {
			err = fmt.Errorf("%s is %s, want %s", name, vm.State, state)
		}
		return err
	})
}

// synced waits until every switch holds what a fresh computation gives.
func (f *fabric) synced(t *testing.T) {
	t.Helper()
	check(t, f.ctl.WaitSynced(t.Context()))
}

func (f *fabric) location(t *testing.T, name string) net.HardwareAddr {
	t.Helper()
	vm, err := f.ctl.VM(name)
	check(t, err)
	mac, err := net.ParseMAC(vm.Location)
	check(t, err)
	return mac
}

// answerFor is the MAC that ARP gives for a host: its own, or in mat its delegate.
func (f *fabric) answerFor(t *testing.T, h *lab.Host) net.HardwareAddr {
	t.Helper()
	if f.format != lab.MAT {
		return h.MAC
	}
	vm, err := f.ctl.VM(h.Name)
	check(t, err)
	mac, err := net.ParseMAC(cmp.Or(vm.DistrictLocation, vm.Location))
	check(t, err)
	return mac
}

// hushHosts comes before a count of packet-ins. A host that has answered Locus would ask for it in turn 5 s later.
func (f *fabric) hushHosts(t *testing.T) {
	t.Helper()
	for _, h := range f.Hosts() {
		check(t, h.ForgetNeighbors())
	}
}

func (f *fabric) packetIns(t *testing.T) (total int) {
	t.Helper()
	for _, s := range f.Switches() {
		status, err := f.ctl.Switch(s.Name)
		check(t, err)
		total += status.PacketIns
	}
	return total
}

// state is every switch's flows, groups and meters, as OVS prints them.
func (f *fabric) state(t *testing.T) map[string][]string {
	t.Helper()
	state := map[string][]string{}
	for _, s := range f.Switches() {
		lines, err := s.State()
		check(t, err)
		state[s.Name] = lines
	}
	return state
}

// unchanged compares two results of state on the named switches, or on all.
func unchanged(before, after map[string][]string, names ...string) error {
	var problems []error
	for name := range before {
		if len(names) > 0 && !slices.Contains(names, name) {
			continue
		}
		if gone, added := without(before[name], after[name]), without(after[name], before[name]); len(gone)+len(added) > 0 {
			problems = append(problems, fmt.Errorf("%s lost %d entries and gained %d:\n- %s\n+ %s", name, len(gone), len(added),
				strings.Join(gone[:min(len(gone), 5)], "\n- "), strings.Join(added[:min(len(added), 5)], "\n+ ")))
		}
	}
	return errors.Join(problems...)
}

func without(lines, others []string) []string {
	drop := map[string]bool{}
	for _, line := range others {
		drop[line] = true
	}
	return slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return drop[line] })
}

func containing(lines []string, text string) []string {
	return slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return !strings.Contains(line, text) })
}

// runIP runs ip(8) on a host, once for each command.
func runIP(t *testing.T, h *lab.Host, commands ...string) {
	t.Helper()
	for _, command := range commands {
		_, err := h.Run("ip", strings.Fields(command)...)
		check(t, err)
	}
}

// reaches waits until a ping is answered.
func reaches(t *testing.T, from *lab.Host, to ...netip.Addr) {
	t.Helper()
	for _, address := range to {
		eventually(t, func() error { return from.Ping(address, time.Second) })
	}
}

// crowd makes n IPv4 VMs with no host behind them. Each batch number gives other names and addresses.
func crowd(batch byte, n int, place func(i int, vm *lab.VM)) []lab.VM {
	vms := make([]lab.VM, n)
	for i := range vms {
		high, low := byte(i/250), byte(i%250+1)
		vms[i] = lab.VM{
			Name: fmt.Sprintf("crowd%d-%d", batch, i),
			MAC:  net.HardwareAddr{0x52, 0x54, 0xcc, batch, high, low}.String(),
			IPs:  []netip.Addr{netip.AddrFrom4([4]byte{10, 100 + batch, high, low})},
		}
		place(i, &vms[i])
	}
	return vms
}
