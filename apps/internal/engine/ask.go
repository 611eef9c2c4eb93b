package engine

import (
	"net/netip"

	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/location"
)

// Probe returns a unicast question for one of a VM's addresses. For a VM with
// none it tries the link-local one. An ARP probe leaves the host's cache alone.
func Probe(vm *location.VM, ip netip.Addr) []byte {
	if !ip.IsValid() {
		ip = location.LinkLocal(vm.MAC)
	}
	from := netip.IPv4Unspecified()
	if ip.Is6() {
		from = location.LinkLocal(location.ServerMAC)
	}
	question := frame.Question(location.ServerMAC, from, ip)
	question.Destination = vm.MAC
	return question.Bytes()
}

// Ask probes a VM at its port for ip, or without one for all its IPs. It reports whether there is a way to the VM.
func (s State) Ask(vm *location.VM, ip netip.Addr) bool {
	if !s.Up(vm) || !s.Topology.Switch(vm.Switch).Connected() {
		return false
	}
	ips := []netip.Addr{ip}
	if !ip.IsValid() && len(vm.IPs) > 0 {
		ips = vm.IPs
	}
	for _, ip := range ips {
		s.Site(vm.Switch).Send(Probe(vm, ip), s.OutletOf(vm))
	}
	return true
}
