package vxlan

import (
	"fmt"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pathmtu"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

var inUse = engine.OfNetworks(func(s engine.State) bool {
	for network := range s.Networks() {
		if network.Mode == location.VXLAN {
			return true
		}
	}
	return false
})

// warnings says what keeps a switch from carrying its vxlan networks.
func warnings(s engine.State, bridge *controller.Switch) []string {
	if !inUse(s) {
		return nil
	}
	name := bridge.Name
	for network := range s.NetworksOn(name) {
		switch sw := s.Switch(name); {
		case sw == nil || s.Network(network).Mode != location.VXLAN:
		case !sw.VTEP.IsValid():
			return []string{fmt.Sprintf("it has VMs of the vxlan network %q, but no VTEP; run: locus switch set %s --vtep ADDRESS", network, engine.ShellWord(name))}
		case bridge.PortNamed(location.TunnelPort) == nil:
			return []string{fmt.Sprintf("it has VMs of the vxlan network %q, but no tunnel port; run: ovs-vsctl add-port %s %s -- set Interface %[3]s "+
				"type=vxlan options:remote_ip=flow options:local_ip=flow options:key=flow%[4]s", network, bridge.Bridge, location.TunnelPort, checksumOption(sw))}
		default:
			if warning := mtuWarning(s, name, s.Network(network)); warning != "" {
				return []string{warning}
			}
		}
	}
	return nil
}

func checksumOption(sw *location.Switch) string {
	if sw.VTEP.Is6() {
		return " options:csum=true"
	}
	return ""
}

// mtuWarning names a VM whose largest packets may vanish in an underlay of unknown size.
func mtuWarning(s engine.State, name string, network *location.Network) string {
	managed := s.Managed(name)
	if managed == nil || s.Switch(name).UnderlayMTU != 0 {
		return ""
	}
	overhead := location.TunnelOverhead(s.Switch(name).VTEP)
	for _, seat := range s.SeatsIn(name, network.Name) {
		if mtu := managed.Interfaces[seat.At().Port].MTU; mtu+overhead > pathmtu.Ethernet {
			return fmt.Sprintf("the port of VM %q has an MTU of %d, which needs an underlay of %d; give the VM an MTU of %d, or run: locus switch set %s --underlay-mtu MTU",
				seat.VM.Name, mtu, mtu+overhead, pathmtu.Ethernet-overhead, engine.ShellWord(name))
		}
	}
	return ""
}
