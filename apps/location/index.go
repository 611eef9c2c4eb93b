package location

import (
	"bytes"
	"cmp"
	"iter"
	"net/netip"
	"strings"
)

// members indexes the VMs of one network.
type members struct {
	seats  []Seat // by switch
	macs   []macOwner
	ips    []ipOwner
	shared int // how many of ips are shared
	// allowing has the ids of the VMs with allowed IPs.
	allowing []uint32
	// byUserGroups counts the VMs that name so many closed user groups.
	byUserGroups map[int]int
}

// guests indexes the VMs of one switch.
type guests struct {
	byPort    []Seat
	byNetwork []Seat
}

type macOwner struct {
	mac MAC
	vm  uint32
}

type ipOwner struct {
	ip [16]byte
	vm uint32
}

func byIdentity(a, b Seat) int {
	switch {
	case a.VM.ID != b.VM.ID:
		return cmp.Compare(a.VM.ID, b.VM.ID)
	case a.Arriving == b.Arriving:
		return 0
	case a.Arriving:
		return 1
	}
	return -1
}

func bySwitch(a, b Seat) int {
	return cmp.Or(strings.Compare(a.At().Switch, b.At().Switch), byIdentity(a, b))
}

func byNetwork(a, b Seat) int {
	return cmp.Or(strings.Compare(a.VM.Network, b.VM.Network), byIdentity(a, b))
}

func byPort(a, b Seat) int {
	return cmp.Or(strings.Compare(a.At().Port, b.At().Port), cmp.Compare(a.At().VLAN, b.At().VLAN), byIdentity(a, b))
}

func byMAC(a, b macOwner) int {
	return cmp.Or(bytes.Compare(a.mac[:], b.mac[:]), cmp.Compare(a.vm, b.vm))
}

func byIP(a, b ipOwner) int { return cmp.Or(bytes.Compare(a.ip[:], b.ip[:]), cmp.Compare(a.vm, b.vm)) }

// entry returns the index under key, which it creates if need be.
func entry[K comparable, V any](m map[K]*V, key K) *V {
	v := m[key]
	if v == nil {
		v = new(V)
		m[key] = v
	}
	return v
}

// peek returns the index under key, or an empty one.
func peek[K comparable, V any](m map[K]*V, key K) (v V) {
	if found := m[key]; found != nil {
		v = *found
	}
	return v
}

func (d *Directory) indexVM(vm *VM, add bool) {
	for int(vm.ID) >= len(d.vmByID) {
		d.vmByID = append(d.vmByID, nil)
	}
	if add {
		d.vmByID[vm.ID] = vm
	} else {
		d.vmByID[vm.ID] = nil
		d.lowestFreeVM = min(d.lowestFreeVM, vm.ID)
	}

	m := entry(d.members, vm.Network)
	edit(&m.macs, add, macOwner{vm.MAC, vm.ID}, byMAC)
	for _, mac := range vm.HeldMACs {
		edit(&m.macs, add, macOwner{mac, vm.ID}, byMAC)
	}
	for binding := range vm.Bindings() {
		edit(&m.ips, add, ipOwner{binding.IP.As16(), vm.ID}, byIP)
	}
	if len(vm.AllowedIPs) > 0 {
		edit(&m.allowing, add, vm.ID, cmp.Compare[uint32])
	}
	m.indexUserGroups(vm, add)
	if add {
		m.shared += len(vm.Shared)
	} else {
		m.shared -= len(vm.Shared)
	}
	for _, seat := range vm.Seats() {
		edit(&m.seats, add, seat, bySwitch)
		if firstHop := seat.At().Switch; firstHop != "" {
			g := entry(d.guests, firstHop)
			edit(&g.byPort, add, seat, byPort)
			edit(&g.byNetwork, add, seat, byNetwork)
			if len(g.byPort) == 0 {
				delete(d.guests, firstHop)
			}
		}
	}
	if len(m.seats) == 0 {
		delete(d.members, vm.Network)
	}
	if vm.Unmanaged() {
		d.indexUnmanaged(vm.VTEP, add)
	}
	if vm.Translated {
		d.indexLeases(vm, add)
	}
	if !vm.Reserved.IsZero() {
		d.indexLeases(vm.heldAt(vm.Reserved), add)
	}
}

// The slices that these methods return belong to the directory. They are valid
// until its next write.

// Seats returns every seat of a network, in order of switch. VMs with no switch come first.
func (d *Directory) Seats(network string) []Seat { return peek(d.members, network).seats }

// SeatsOn returns every seat on a switch, in order of port and VLAN.
func (d *Directory) SeatsOn(firstHop string) []Seat { return peek(d.guests, firstHop).byPort }

// SeatsIn returns the seats that a network has on a switch.
func (d *Directory) SeatsIn(firstHop, network string) []Seat {
	return span(peek(d.guests, firstHop).byNetwork, func(s Seat) int { return strings.Compare(s.VM.Network, network) })
}

// SeatsAt returns the seats behind a port, in order of VLAN.
func (d *Directory) SeatsAt(firstHop, port string) []Seat {
	return span(d.SeatsOn(firstHop), func(s Seat) int { return strings.Compare(s.At().Port, port) })
}

// Hosts reports whether a switch is a first hop of a network.
func (d *Directory) Hosts(firstHop, network string) bool {
	return len(d.SeatsIn(firstHop, network)) > 0
}

// FirstHops yields the name of each switch that hosts a network, in order.
func (d *Directory) FirstHops(network string) iter.Seq[string] {
	return func(yield func(string) bool) {
		keys(d.Seats(network), func(s Seat) string { return s.At().Switch },
			func(name string) bool { return name == "" || yield(name) })
	}
}

// NetworksOn yields the name of each network that a switch hosts, in order.
func (d *Directory) NetworksOn(firstHop string) iter.Seq[string] {
	return func(yield func(string) bool) {
		keys(peek(d.guests, firstHop).byNetwork, func(s Seat) string { return s.VM.Network }, yield)
	}
}

// VMByMAC returns the VM of a network that has or holds a MAC, or nil.
func (d *Directory) VMByMAC(network string, mac MAC) *VM {
	for _, owner := range span(peek(d.members, network).macs, func(o macOwner) int { return bytes.Compare(o.mac[:], mac[:]) }) {
		return d.vmByID[owner.vm]
	}
	return nil
}

// Owners returns the VMs of a network that an IP leads to. Only a shared IP has several.
func (d *Directory) Owners(network string, ip netip.Addr) []*VM {
	var owners []*VM
	key := ip.As16()
	for _, owner := range span(peek(d.members, network).ips, func(o ipOwner) int { return bytes.Compare(o.ip[:], key[:]) }) {
		owners = append(owners, d.vmByID[owner.vm])
	}
	return owners
}

// Resolve returns the VM that an IP leads to for one client, or nil.
func (d *Directory) Resolve(client *VM, ip netip.Addr) *VM {
	for _, pick := range client.Picks {
		if pick.IP == ip {
			return d.VM(pick.Owner)
		}
	}
	if owners := d.Owners(client.Network, ip); len(owners) == 1 {
		return owners[0]
	}
	return nil
}
