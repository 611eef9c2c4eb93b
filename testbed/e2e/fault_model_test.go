package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// The fault test's world is small, so that its events collide often. Each tenant has a network in each subnet.
const (
	modelTenants = 2
	modelSubnets = 2
	modelHosts   = 4
)

var (
	modelHops  = []string{"hv1", "hv2", "hv3", "tor1", "tor3"}
	modelVLANs = []int{0, 10, 20}
)

// model is what the fabric has been told, and what has been done to it.
type model struct {
	shape    stormShape
	burst    int
	networks []*modelNetwork
	routed   map[string]bool
	vms      []*modelVM
	outlets  []*outlet
	switches []*lab.Switch
	links    []*lab.Link
	outages  []*outage
	parts    []stormPart
}

// outage is a fault while it lasts.
type outage struct {
	// what describes it. No two that last have the same.
	what string
	mend func() error
	// A brief one ends after each burst, once the doctor has been asked. One that blocksAPI ends before the next request.
	brief, blocksAPI bool

	// These say what carries no frames: a link, an instance of OVS, a VM's port, or a first hop's tunnels.
	cuts     *lab.Link
	stops    *lab.OVS
	unplugs  *outlet
	isolates string
	// These carry small frames, and may lose large ones: a link, or a first hop's tunnels.
	narrows  *lab.Link
	squeezes string

	// blames are the subjects that the doctor may give an error for. shows returns the findings that it must give.
	blames []string
	shows  func() []symptom
}

func (m *model) suffers(from func(*outage) bool) bool { return slices.ContainsFunc(m.outages, from) }

func (m *model) cut(k *lab.Link) bool { return m.suffers(func(o *outage) bool { return o.cuts == k }) }

func (m *model) unplugged(at *outlet) bool {
	return m.suffers(func(o *outage) bool { return o.unplugs == at })
}

func (m *model) switchNamed(name string) *lab.Switch {
	return m.switches[slices.IndexFunc(m.switches, func(sw *lab.Switch) bool { return sw.Name == name })]
}

func (m *model) stopped(name string) bool {
	return slices.ContainsFunc(m.switches, func(sw *lab.Switch) bool {
		return sw.Name == name && m.suffers(func(o *outage) bool { return o.stops == sw.OVS })
	})
}

// modelNetwork counts its tenant and subnet from 1. Every tenant has the same IPs, and every network the same MACs.
type modelNetwork struct {
	tenant, subnet int
	format         lab.Format
}

func (n *modelNetwork) String() string {
	if n == nil {
		return "none"
	}
	return fmt.Sprintf("t%dn%d", n.tenant, n.subnet)
}

func (n *modelNetwork) ip(last byte, v6 bool) netip.Addr {
	if v6 {
		return netip.AddrFrom16([16]byte{0xfd, 3: byte(n.subnet), 15: last})
	}
	return netip.AddrFrom4([4]byte{10, byte(n.subnet), 0, last})
}

// outlet is a port with a tap.
type outlet struct {
	*lab.Tap
	hop, name string
	jacks     []*jack
	// doubtful says that Locus may take the port for gone.
	doubtful bool
}

// jack is one VLAN of an outlet.
type jack struct {
	*outlet
	vlan int
	// network is the only one whose frames may come out here. It is nil at first.
	network *modelNetwork
	// used is the last burst in which a VM was here.
	used int
}

func (j *jack) String() string { return fmt.Sprintf("%s VLAN %d", j.name, j.vlan) }

func (j *jack) send(frame []byte) error {
	if j.vlan != 0 {
		frame = craft.Tag(frame, j.vlan)
	}
	return j.Send(frame)
}

func (j *jack) place() lab.Object { return lab.Object{"switch": j.hop, "port": j.name, "vlan": j.vlan} }

// modelVM is a host of a network, counted from 1.
type modelVM struct {
	network *modelNetwork
	host    int
	// mac and ip are the last bytes of its addresses. No other VM of the network has them, registered or not.
	mac, ip byte
	// at is nil while the VM is not registered, and to while no move is prepared.
	at, to *jack
	// left is where it has been before, in this burst.
	left []*jack
	// former has the ports that it has left since it was registered.
	former []*outlet
	// announcing says that it has sent an announcement at its jack, which Locus may not have heard yet.
	announcing bool
}

func (vm *modelVM) name() string { return fmt.Sprintf("%s-h%d", vm.network, vm.host) }

func (vm *modelVM) String() string { return fmt.Sprintf("%s at %v", vm.name(), vm.at) }

func (vm *modelVM) registered() bool { return vm.at != nil }

func (vm *modelVM) peer(v6 bool) craft.Peer {
	return craft.Peer{MAC: net.HardwareAddr{0x52, 0x54, 0, 0, 0, vm.mac}, IP: vm.network.ip(vm.ip, v6)}
}

func (m *model) vmsThat(keep func(*modelVM) bool) []*modelVM {
	return slices.DeleteFunc(slices.Clone(m.vms), func(vm *modelVM) bool { return !keep(vm) })
}

// others returns the registered VMs of a VM's network that need a switch to hear it.
func (m *model) others(of *modelVM) []*modelVM {
	return m.vmsThat(func(vm *modelVM) bool { return vm.network == of.network && vm.registered() && vm.at != of.at })
}

func (m *model) apart(a, b *modelVM) bool {
	return slices.ContainsFunc(m.parts, func(p stormPart) bool { return p.apart != nil && p.apart(a, b) })
}

// sealed reports whether no frame of one VM may come out at another's jack. VMs that share a jack share a wire, and so do those on their way there.
func (m *model) sealed(from, to *modelVM) bool {
	beside := func(of *modelVM) []*modelVM {
		return m.vmsThat(func(vm *modelVM) bool { return vm.at == of.at || vm.to == of.at })
	}
	return !slices.ContainsFunc(beside(from), func(a *modelVM) bool {
		return slices.ContainsFunc(beside(to), func(b *modelVM) bool { return !m.apart(a, b) })
	})
}

// hopsOf returns a network's first hops, some more than once.
func (m *model) hopsOf(n *modelNetwork) (hops []string) {
	for _, vm := range m.vms {
		for _, j := range []*jack{vm.at, vm.to} {
			if j != nil && vm.network == n {
				hops = append(hops, j.hop)
			}
		}
	}
	for _, part := range m.parts {
		if part.hops != nil {
			hops = append(hops, part.hops(n)...)
		}
	}
	return hops
}

// jacksFor returns where a network may put a VM. It has one VLAN on a port at most.
// A jack changes hands only after a whole burst unused: until then it would be
// right for a late frame of its last network to come out there.
func (m *model) jacksFor(n *modelNetwork) (jacks []*jack) {
	for _, o := range m.outlets {
		if i := slices.IndexFunc(o.jacks, func(j *jack) bool { return j.network == n }); i >= 0 && !m.free(o.jacks[i]) {
			jacks = append(jacks, o.jacks[i])
			continue
		}
		for _, j := range o.jacks {
			if m.free(j) {
				jacks = append(jacks, j)
			}
		}
	}
	return jacks
}

func (m *model) free(j *jack) bool { return j.network == nil || j.used < m.burst-1 }

func (m *model) take(j *jack, n *modelNetwork) {
	for _, other := range j.jacks {
		if other.network == n {
			other.network = nil
		}
	}
	j.network, j.used = n, m.burst
}

func (m *model) nextBurst() {
	m.burst++
	for _, vm := range m.vms {
		vm.left = nil
		for _, j := range []*jack{vm.at, vm.to} {
			if j != nil {
				j.used = m.burst
			}
		}
	}
}

// settle notes that Locus knows all that has happened.
func (m *model) settle() {
	for _, vm := range m.vms {
		vm.announcing = false
	}
	for _, o := range m.outlets {
		o.doubtful = m.unplugged(o)
	}
}

func (m *model) situation() string {
	text := fmt.Sprint("routed: ", m.routed)
	for _, o := range m.outages {
		text += "\n" + o.what
	}
	for _, n := range m.networks {
		text += fmt.Sprintf("\n%s is %s, on %v", n, n.format, slices.Compact(slices.Sorted(slices.Values(m.hopsOf(n)))))
	}
	for _, vm := range m.vmsThat((*modelVM).registered) {
		if text += fmt.Sprint("\n", vm, " has ", vm.peer(false)); vm.to != nil {
			text += " and is going to " + vm.to.String()
		}
	}
	return text
}
