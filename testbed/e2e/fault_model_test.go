package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// The fault test's world is small, so that its events collide often.
const (
	modelTenants = 3
	modelHosts   = 4
)

var (
	modelHops  = []string{"hv1", "hv2", "hv3", "tor1", "tor3"}
	modelVLANs = []int{0, 10, 20}
)

// model is what the fabric has been told, and what has been done to it.
type model struct {
	burst   int
	formats [modelTenants]lab.Format
	routed  map[string]bool
	vms     []*modelVM
	outlets []*outlet
	links   []*lab.Link
	cut     map[*lab.Link]bool
}

// outlet is a port with a tap.
type outlet struct {
	*lab.Tap
	hop, name string
	jacks     []*jack
}

// jack is one VLAN of an outlet.
type jack struct {
	*outlet
	vlan int
	// tenant is the only one whose frames may come out here. It is 0 at first.
	tenant int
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

// modelVM is a host of a tenant. Both count from 1. Every tenant has the same MACs and IPs.
type modelVM struct {
	tenant, host int
	// at is nil while the VM is not registered, and to while no move is prepared.
	at, to *jack
	// left is where it was before, in this burst.
	left *jack
	// announcing says that it has migrated to at, which Locus may not have heard yet.
	announcing bool
}

func tenantName(tenant int) string { return fmt.Sprint("tenant", tenant) }

func (vm *modelVM) name() string { return fmt.Sprintf("t%d-h%d", vm.tenant, vm.host) }

func (vm *modelVM) String() string { return fmt.Sprintf("%s at %v", vm.name(), vm.at) }

func (vm *modelVM) peer(v6 bool) craft.Peer {
	n := byte(vm.host)
	p := craft.Peer{MAC: net.HardwareAddr{0x52, 0x54, 0, 0, 0, n}, IP: netip.AddrFrom4([4]byte{10, 1, 0, n})}
	if v6 {
		p.IP = netip.AddrFrom16([16]byte{0xfd, 15: n})
	}
	return p
}

func (m *model) vmsThat(keep func(*modelVM) bool) []*modelVM {
	return slices.DeleteFunc(slices.Clone(m.vms), func(vm *modelVM) bool { return !keep(vm) })
}

// jacksFor returns where a tenant may put a VM. It has one VLAN on a port at most.
// A jack changes hands only after a whole burst unused: until then it would be
// right for a late frame of its last tenant to come out there.
func (m *model) jacksFor(tenant int) (jacks []*jack) {
	for _, o := range m.outlets {
		if i := slices.IndexFunc(o.jacks, func(j *jack) bool { return j.tenant == tenant }); i >= 0 && !m.free(o.jacks[i]) {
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

func (m *model) free(j *jack) bool { return j.tenant == 0 || j.used < m.burst-1 }

func (m *model) take(j *jack, tenant int) {
	for _, other := range j.jacks {
		if other.tenant == tenant {
			other.tenant = 0
		}
	}
	j.tenant, j.used = tenant, m.burst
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

// reached returns the switches that whole links lead to from one. No path leads through a hypervisor.
func (m *model) reached(from *lab.Switch) map[string]bool {
	found := map[string]bool{from.Name: true}
	for next := []*lab.Switch{from}; len(next) > 0; next = next[1:] {
		for _, k := range m.links {
			far := map[*lab.Switch]*lab.Switch{k.A.Switch: k.B.Switch, k.B.Switch: k.A.Switch}[next[0]]
			if far == nil || m.cut[k] || found[far.Name] {
				continue
			}
			if found[far.Name] = true; far.Role != lab.Hypervisor {
				next = append(next, far)
			}
		}
	}
	return found
}

// mainland is the largest part of the fabric that hangs together around a core.
func (m *model) mainland() (largest map[string]bool) {
	for _, k := range m.links {
		if k.B.Switch.Role != lab.Core {
			continue
		}
		if part := m.reached(k.B.Switch); len(part) > len(largest) {
			largest = part
		}
	}
	return largest
}

// connects reports whether a frame from one VM must reach another. Two that share a jack need no switch.
func (m *model) connects(from, to *modelVM) bool {
	if from.tenant != to.tenant || from.at == nil || to.at == nil || from.at == to.at {
		return false
	}
	mainland := m.mainland()
	return m.formats[from.tenant-1] == lab.VXLAN || from.at.hop == to.at.hop || mainland[from.at.hop] && mainland[to.at.hop]
}
