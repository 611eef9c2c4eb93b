package e2e

import (
	"fmt"
	"net/http"
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// firstVMAddress is the last byte of the lowest address of a VM.
const firstVMAddress = 11

// vmEvents are what an operator or an orchestrator does all day.
func vmEvents(s *storm) stormPart {
	registered := (*modelVM).registered
	prepared := func(vm *modelVM) bool { return vm.to != nil }
	return stormPart{agrees: s.sameVMs, kinds: []eventKind{
		{"register", 40, s.onVM(func(vm *modelVM) bool { return vm.at == nil }, s.put)},
		{"delete", 18, s.onVM(registered, s.remove)},
		{"replace", 18, s.onVM(registered, s.put)},
		{"move", 20, s.onVM(registered, s.move)},
		// A prepared move ends by itself if the old port is gone.
		{"prepare", 24, s.onVM(func(vm *modelVM) bool { return vm.registered() && !vm.at.doubtful }, s.prepare)},
		{"migrate", 8, s.onVM(prepared, s.migrate)},
		{"cancel", 4, s.onVM(prepared, s.cancel)},
		{"mode", 16, func() string { return s.setFormat(oneOf(s.Rand, s.networks), oneOf(s.Rand, everyFormat)) }},
		{"convert", 12, s.convert},
	}}
}

func (s *storm) populate() {
	for tenant := 1; tenant <= modelTenants; tenant++ {
		for subnet := 1; subnet <= modelSubnets; subnet++ {
			n := &modelNetwork{tenant: tenant, subnet: subnet}
			s.networks = append(s.networks, n)
			// In mat the tenants' addresses compete for delegates.
			s.setFormat(n, []lab.Format{lab.MAT, lab.MPLS}[subnet-1])
			for i := range modelHosts {
				vm := &modelVM{network: n, host: i + 1, mac: byte(firstVMAddress + i), ip: byte(firstVMAddress + i)}
				s.vms = append(s.vms, vm)
				s.put(vm)
			}
		}
	}
}

// onVM makes an event that befalls one of some VMs.
func (s *storm) onVM(may func(*modelVM) bool, do func(*modelVM) string) func() string {
	return func() string {
		if vms := s.vmsThat(func(vm *modelVM) bool { return !vm.announcing && may(vm) }); len(vms) > 0 {
			return do(oneOf(s.Rand, vms))
		}
		return ""
	}
}

// elsewhere takes a jack for a VM, other than the one that it is at and those to avoid. It may find none.
func (s *storm) elsewhere(vm *modelVM, avoid func(*jack) bool) *jack {
	jacks := slices.DeleteFunc(s.jacksFor(vm.network), func(j *jack) bool { return j == vm.at || avoid != nil && avoid(j) })
	if len(jacks) == 0 {
		return nil
	}
	j := oneOf(s.Rand, jacks)
	s.take(j, vm.network)
	return j
}

func (vm *modelVM) goTo(j *jack) string {
	if vm.at != nil {
		vm.left, vm.former = append(vm.left, vm.at), append(vm.former, vm.at.outlet)
	}
	if j == nil {
		vm.former = nil
	}
	vm.at, vm.to = j, nil
	return vm.String()
}

// declare stores a VM as the model has it. No move may be prepared.
func (s *storm) declare(vm *modelVM) string {
	body := vm.at.place()
	body["network"], body["mac"] = vm.network.String(), vm.peer(false).MAC.String()
	body["ips"] = []netip.Addr{vm.peer(false).IP, vm.peer(true).IP}
	for _, part := range s.parts {
		if part.vm != nil {
			part.vm(vm, body)
		}
	}
	s.write(http.MethodPut, "/v1/vms/"+vm.name(), body)
	return vm.String()
}

// put avoids the ports that the VM has left. While one is not up, Locus takes such a declaration for a stale one, and refuses it.
func (s *storm) put(vm *modelVM) string {
	j := s.elsewhere(vm, func(j *jack) bool { return slices.Contains(vm.former, j.outlet) })
	if j == nil {
		return ""
	}
	vm.goTo(j)
	return s.declare(vm)
}

func (s *storm) remove(vm *modelVM) string {
	s.write(http.MethodDelete, "/v1/vms/"+vm.name(), nil)
	return vm.goTo(nil)
}

func (s *storm) askMove(vm *modelVM, j *jack, now bool) {
	body := j.place()
	body["now"] = now
	s.write(http.MethodPost, "/v1/vms/"+vm.name()+"/move", body)
}

func (s *storm) move(vm *modelVM) string {
	j := s.elsewhere(vm, nil)
	if j == nil {
		return ""
	}
	s.askMove(vm, j, true)
	return vm.goTo(j)
}

// prepare avoids where the VM has just been: a frame that still waits at a slow switch there would pass for its arrival.
func (s *storm) prepare(vm *modelVM) string {
	j := s.elsewhere(vm, func(j *jack) bool { return j.doubtful || slices.Contains(vm.left, j) })
	if j == nil {
		return ""
	}
	vm.to = j
	s.askMove(vm, j, false)
	return fmt.Sprint(vm, " to ", j)
}

func (s *storm) cancel(vm *modelVM) string {
	s.askMove(vm, vm.at, false)
	vm.to = nil
	return vm.String()
}

func (s *storm) migrate(vm *modelVM) string {
	defer s.announce(vm, vm.peer(false))
	vm.announcing = true
	return vm.goTo(vm.to)
}

func (s *storm) announce(vm *modelVM, as craft.Peer) {
	check(s.t, vm.at.send(craft.Mark(craft.Announce(as), stamp(vm.network, 0))))
}

func (s *storm) setFormat(n *modelNetwork, format lab.Format) string {
	if n.format == format {
		return ""
	}
	n.format = format
	s.declareNetwork(n)
	return fmt.Sprint(n, " to ", format)
}

func (s *storm) declareNetwork(n *modelNetwork) {
	body := n.format.Network()
	body["tenant"], body["subnets"] = fmt.Sprint("tenant", n.tenant), lab.Subnets(n.subnet)
	for _, part := range s.parts {
		if part.network != nil {
			part.network(n, body)
		}
	}
	s.write(http.MethodPut, "/v1/networks/"+n.String(), body)
}

func (s *storm) convert() string {
	hop, forwarding := oneOf(s.Rand, modelHops), "bridged"
	if s.routed[hop] = !s.routed[hop]; s.routed[hop] {
		forwarding = "routed"
	}
	s.write(http.MethodPatch, "/v1/switches/"+hop, lab.Object{"forwarding": forwarding})
	return fmt.Sprint(hop, " to ", forwarding)
}

func (s *storm) sameVMs() error {
	type place struct {
		Port string
		VLAN int
	}
	type shown struct {
		Name, State string
		place
		Destination place
	}
	var want []shown
	for _, vm := range s.vmsThat((*modelVM).registered) {
		entry := shown{Name: vm.name(), State: "active", place: place{vm.at.name, vm.at.vlan}}
		if vm.to != nil {
			entry.Destination = place{vm.to.name, vm.to.vlan}
		}
		if s.unplugged(vm.at.outlet) {
			entry.State = "pending"
		}
		if want = append(want, entry); vm.announcing {
			s.announce(vm, vm.peer(false))
		}
	}
	got, err := lab.List[shown](s.ctl, "/v1/vms")
	if err == nil && !slices.Equal(got, want) {
		err = fmt.Errorf("the API has the VMs\n%v, and the model\n%v", got, want)
	}
	return err
}
