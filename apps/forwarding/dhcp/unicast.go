package dhcp

import (
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/location"
)

// addressee returns the VM that a client's unicast is for, or nil, and whether that is a DHCP server other than Locus.
func addressee(s engine.State, punt *engine.Punt) (vm *location.VM, serves bool) {
	if punt.Destination.IsMulticast() {
		return nil, false
	}
	_, to := frame.Addresses(punt.Frame)
	if vm = s.Resolve(punt.Sender, to); vm == nil || vm.IsGateway() {
		return nil, false
	}
	if _, subnet, ok := addressOf(punt.Network, punt.Sender, false); ok && vm.DHCPServer {
		server, _ := serverOf(s, punt.Network, subnet)
		return vm, server != to
	}
	return vm, vm.DHCPServer
}

// handOver delivers a unicast that the first hop took, and that is not Locus's to answer.
func handOver(s engine.State, punt *engine.Punt, to *location.VM) {
	s.HandOver(punt, slices.Concat(to.MAC[:], punt.Frame[len(to.MAC):]), to)
}
