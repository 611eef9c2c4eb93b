package trace

import (
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// findVM takes a name, an IP, a MAC, or a port as PORT or SWITCH:PORT. Among several VMs it prefers one in network.
func findVM(s engine.State, field, text, network string) (*location.VM, error) {
	if vm := s.VM(text); vm != nil {
		return vm, nil
	}
	found := withAddress(s, text)
	if i := slices.IndexFunc(found, func(vm *location.VM) bool { return vm.Network == network }); i >= 0 {
		return found[i], nil
	}
	switch len(found) {
	case 0:
		return onPort(s, field, text, network)
	case 1:
		return found[0], nil
	}
	return nil, location.Refuse(location.Invalid, field, "%d VMs have the address %s, such as %q and %q; give a name", len(found), text, found[0].Name, found[1].Name)
}

func withAddress(s engine.State, text string) (found []*location.VM) {
	ip, ipErr := netip.ParseAddr(text)
	mac, macErr := ofproto.ParseMAC(text)
	for n := range s.Networks() {
		if ipErr == nil {
			found = append(found, s.Owners(n.Name, ip)...)
		} else if vm := s.VMByMAC(n.Name, mac); macErr == nil && vm != nil {
			found = append(found, vm)
		}
	}
	return found
}

// place is a port that a switch has, or that a VM waits for.
type place struct {
	sw, name string
	port     *controller.Port
	vms      []*location.VM
}

func (p place) String() string { return p.sw + ":" + p.name }

// placesNamed returns the ports that text can mean, in order. After a switch's name, a port's number will do.
func placesNamed(s engine.State, text string) (places []place) {
	for sw := range s.Switches() {
		bridge := s.Topology.Switch(sw.Name)
		name, qualified := strings.CutPrefix(text, sw.Name+":")
		p := place{sw: sw.Name, name: name, port: bridge.PortNamed(name)}
		if number, err := strconv.ParseUint(name, 10, 32); qualified && err == nil && p.port == nil {
			if p.port = bridge.Port(uint32(number)); p.port != nil {
				p.name = p.port.Name
			}
		}
		for _, seat := range s.SeatsAt(sw.Name, p.name) {
			if !seat.Arriving && !seat.VM.IsGateway() {
				p.vms = append(p.vms, seat.VM)
			}
		}
		if p.port != nil || len(p.vms) > 0 {
			places = append(places, p)
		}
	}
	slices.SortFunc(places, func(a, b place) int { return strings.Compare(a.sw, b.sw) })
	return places
}

// onPort returns the one host behind a port.
func onPort(s engine.State, field, text, network string) (*location.VM, error) {
	places := placesNamed(s, text)
	switch {
	case len(places) == 0:
		return nil, location.Refuse(location.NotFound, field, "no VM has the name or address %q, and no switch has such a port", text)
	case len(places) > 1:
		return nil, location.Refuse(location.Invalid, field, "%d switches have a port %q; give SWITCH:PORT, such as %q or %q", len(places), text, places[0], places[1])
	}
	p := places[0]
	if near := slices.DeleteFunc(slices.Clone(p.vms), func(vm *location.VM) bool { return vm.Network != network }); len(near) == 1 {
		return near[0], nil
	}
	switch {
	case len(p.vms) == 1:
		return p.vms[0], nil
	case len(p.vms) > 1:
		return nil, location.Refuse(location.Invalid, field, "%d VMs are on port %q of switch %q, such as %q and %q; give a name", len(p.vms), p.name, p.sw, p.vms[0].Name, p.vms[1].Name)
	case p.port.Linked():
		return nil, location.Refuse(location.Invalid, field, "port %q of switch %q is a link to switch %q; give a host's port", p.name, p.sw, p.port.Far.Switch)
	}
	advice := "register it with: locus vm add NAME --network NETWORK --mac MAC --ip IP --switch " + engine.ShellWord(p.sw) + " --port " + engine.ShellWord(p.name)
	if len(s.Learning()) > 0 {
		advice = "it is learned once it sends, so ping from it, or " + advice
	}
	return nil, location.Refuse(location.NotFound, field, "no host is known on port %q of switch %q yet; %s", p.name, p.sw, advice)
}
