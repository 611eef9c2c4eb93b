package learning

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/ofproto"
)

// maxIPs is the most addresses that one host is learned with.
const maxIPs = 16

// plan is what a sighting would change.
type plan struct {
	// vm is the host's entry as it should be. It is nil if the sighting is to be ignored.
	vm      *location.VM
	changed bool
	// rivals must be absent from their places first.
	rivals []address
}

// refusal is why a host is not learned. Those of one format count as repeats in the log.
type refusal struct {
	format string
	args   []any
}

func (r *refusal) Error() string { return fmt.Sprintf(r.format, r.args...) }

func refuse(format string, args ...any) error { return &refusal{format, args} }

// learnsIPs reports whether a VM's addresses come from its frames.
func learnsIPs(vm *location.VM) bool { return vm.Learned || vm.LearnedIPs || len(vm.IPs) == 0 }

// mayLose reports whether a VM has an address only for as long as it answers for it.
func mayLose(vm *location.VM, ip netip.Addr) bool {
	return vm.Claims(ip) || learnsIPs(vm) && slices.Contains(vm.IPs, ip)
}

// movable reports whether a VM's place is not the operator's choice, nor a migration's.
func movable(vm *location.VM) bool { return (vm.Learned || vm.Bound) && vm.Destination == nil }

// namedByOVSDB reports whether the interface at a place says which VM is behind it.
func namedByOVSDB(s engine.State, at location.Attachment) bool {
	managed := s.Managed(at.Switch)
	return managed != nil && managed.Interfaces[at.Port].NamesVM
}

func (l *learner) plan(s engine.State, at location.Attachment, seen sighting) (p plan, err error) {
	if s.PortOf(&at) == nil || l.ports.has(seen.mac) || isFabricMAC(s, seen.mac) {
		return p, nil
	}
	network, vm, err := l.identify(s, at, seen.mac)
	if network == nil || seen.evidence == wantsRouter && vm == nil && !hasRouter(s, network) {
		return p, err
	}
	if vm == nil {
		vm = &location.VM{Name: freeName(s, seen.mac), Network: network.Name, MAC: seen.mac, Learned: true}
	}
	p.vm = vm.Edit()
	if !vm.SamePlace(at) {
		if err := l.place(s, &p, at); err != nil {
			return plan{}, err
		}
	}
	if vm.Learned && p.changed {
		p.vm.NoPortSecurity = anySeat(s, at, lendsSetting)
		p.vm.Open = p.vm.NoPortSecurity || network.NoPortSecurity
	}
	// An open host answers for its addresses itself. Its frames do not say which of its interfaces has them, or whether any has.
	if p.vm.Open && seen.evidence != granted && !seen.answersGateway(s, network) {
		return p, nil
	}
	if err := p.addIP(s, network, seen); err != nil && (!p.changed || vm.Learned) {
		return plan{}, err
	}
	return p, nil
}

func isFabricMAC(s engine.State, mac ofproto.MAC) bool {
	return location.IsOwnMAC(mac) || s.SwitchAt(location.PrefixOf(mac)) != nil
}

func hasRouter(s engine.State, network *location.Network) bool {
	return slices.ContainsFunc(s.Seats(network.Name), func(seat location.Seat) bool { return seat.VM.Router || seat.VM.Open })
}

func freeName(s engine.State, mac ofproto.MAC) string {
	base := fmt.Sprintf("learned-%012x", mac.Uint64())
	name := base
	for n := 2; s.VM(name) != nil; n++ {
		name = fmt.Sprintf("%s-%d", base, n)
	}
	return name
}

// identify returns the network of a MAC that was seen at a place, and its entry if it has one.
func (l *learner) identify(s engine.State, at location.Attachment, mac ofproto.MAC) (*location.Network, *location.VM, error) {
	seats := s.SeatsAt(at.Switch, at.Port)
	var carried *location.Network
	var registered bool
	for _, seat := range seats {
		if seat.At().VLAN == at.VLAN {
			carried, registered = s.Network(seat.VM.Network), registered || !seat.VM.Learned
		}
	}
	if carried != nil {
		if !carried.Learn && !anySeat(s, at, opens) {
			return nil, nil, nil
		}
		if vm := s.VMByMAC(carried.Name, mac); vm != nil || registered || carried.Name != DefaultNetwork {
			return carried, vm, nil
		}
	}

	known := entriesOf(s, mac)
	switch {
	case len(known) == 1:
		return s.Network(known[0].Network), known[0], nil
	case len(known) > 1:
		return nil, nil, refuse("the MAC is that of VM %q and of VM %q; give each its switch and port", known[0].Name, known[1].Name)
	case carried != nil:
		return carried, nil, nil
	case len(seats) > 0 || l.unclaimed(s) == nil:
		return nil, nil, refuse("no learning network is on this port and VLAN, or has the MAC; register the host")
	case at.VLAN != 0:
		return nil, nil, refuse("network %q takes untagged frames only; register one VM on the VLAN in a learning network", DefaultNetwork)
	}
	return l.unclaimed(s), nil, nil
}

// entriesOf returns the VMs with a MAC in learning networks: those that wait for a port if any do, or else all.
func entriesOf(s engine.State, mac ofproto.MAC) []*location.VM {
	var waiting, placed []*location.VM
	for _, network := range s.Learning() {
		if vm := s.VMByMAC(network.Name, mac); vm != nil && vm.Port == "" {
			waiting = append(waiting, vm)
		} else if vm != nil {
			placed = append(placed, vm)
		}
	}
	if len(waiting) > 0 {
		return waiting
	}
	return placed
}

// unclaimed returns the network of the ports that have no VM, or nil.
func (l *learner) unclaimed(s engine.State) *location.Network {
	if network := s.Network(DefaultNetwork); l.Unclaimed && network != nil && network.Learn {
		return network
	}
	return nil
}

func (l *learner) place(s engine.State, p *plan, at location.Attachment) error {
	vm := p.vm
	switch {
	case vm.Destination != nil || vm.VTEP.IsValid() || vm.Switch != "" && !movable(vm) && (vm.Port != "" || vm.Switch != at.Switch):
		return refuse("the MAC is that of VM %q, which is registered elsewhere; move it with: locus vm move", vm.Name)
	case vm.Bound && namedByOVSDB(s, vm.Attachment):
		return refuse("the MAC is that of VM %q, which OVSDB binds to port %q of switch %q; move its iface-id or attached-mac", vm.Name, vm.Port, vm.Switch)
	case !vm.Learned && vm.VLAN != at.VLAN:
		return refuse("VM %q is registered with VLAN %d", vm.Name, vm.VLAN)
	case vm.Learned && l.full(s, at):
		return refuse("the port has reached its cap of %d learned hosts; raise it with --learn-cap", l.Cap)
	case vm.Port != "":
		p.rivals = append(p.rivals, address{vm: vm.Name})
	}
	// A port on the switch that the operator named completes that placement, for good.
	vm.Bound = vm.Bound || !vm.Learned && vm.Switch == ""
	vm.Attachment, p.changed = at, true
	return nil
}

func (l *learner) full(s engine.State, at location.Attachment) bool {
	learned := 0
	for _, seat := range s.SeatsAt(at.Switch, at.Port) {
		if seat.VM.Learned {
			learned++
		}
	}
	return learned >= l.Cap
}

// addIP leaves the plan as it was if it fails.
func (p *plan) addIP(s engine.State, network *location.Network, seen sighting) error {
	vm, ip := p.vm, seen.ip
	switch {
	case !ip.IsValid() || slices.Contains(vm.OwnIPs(), ip) || vm.Allows(ip) || vm.Router && seen.evidence < claim:
		return nil
	case !learnsIPs(vm):
		return refuse("%s is not among the addresses that VM %q is registered with", ip, vm.Name)
	case !inSubnets(network, ip):
		return refuse("%s is outside the subnets of network %q", ip, network.Name)
	case len(vm.IPs) >= maxIPs:
		return refuse("the host already has %d addresses; if it routes for others, register it as a router", maxIPs)
	}
	for _, owner := range s.Owners(network.Name, ip) {
		if !mayLose(owner, ip) {
			return refuse("%s belongs to VM %q", ip, owner.Name)
		}
		p.rivals = append(p.rivals, address{owner.Name, ip})
	}
	vm.IPs, vm.LearnedIPs, p.changed = append(vm.IPs, ip), !vm.Learned, true
	return nil
}

// inSubnets is also true if the network has no subnet of the address's family.
func inSubnets(network *location.Network, ip netip.Addr) bool {
	return slices.ContainsFunc(network.Subnets, func(subnet netip.Prefix) bool { return subnet.Contains(ip) }) ||
		!slices.ContainsFunc(network.Subnets, func(subnet netip.Prefix) bool { return subnet.Addr().Is4() == ip.Is4() })
}
