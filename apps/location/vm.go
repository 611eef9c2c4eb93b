package location

import (
	"iter"
	"net/netip"
	"reflect"
	"slices"
)

// Attachment is where a VM is plugged in.
type Attachment struct {
	Switch string `json:"switch"`
	Port   string `json:"port"`
	VLAN   uint16 `json:"vlan,omitempty"` // the VM's own tag; 0 is untagged
	// Tag is the VLAN id that names the network between a hypervisor and its ToR.
	Tag uint16 `json:"tag,omitempty"`
}

// SamePlace reports whether both are the same VLAN of the same port.
func (a Attachment) SamePlace(b Attachment) bool {
	return a.Switch == b.Switch && a.Port == b.Port && a.VLAN == b.VLAN
}

// VM is any endpoint: a MAC and its IPs, in a network, behind a switch port.
type VM struct {
	Name    string
	Network string
	Attachment
	IPs []netip.Addr
	// Extra is never nil in a record of the directory.
	*Extra
	ID  uint32
	MAC MAC
	// Location is the VM's delegate in a mat network, and else its ToR's base
	// address. It is zero while the VM has no ToR. For a vxlan network see VTEPOf.
	Location MAC
	// Translated says that Location is a delegate.
	Translated bool
	// Routed says that the first hop is routed.
	Routed     bool
	Router     bool
	DHCPServer bool
	// Learned marks an entry that came from the host's frames, not from the operator.
	Learned bool
	// Assigned marks IPs that Locus chose.
	Assigned bool
	// Bound marks an Attachment that came from OVSDB or from the VM's frames, not from the operator.
	Bound bool
	// Open says that port security is off, by the VM's setting or its network's.
	Open bool
}

// Extra is what few VMs have. All the others share one empty Extra, and VMs with equal ones may share theirs.
type Extra struct {
	Shared      []netip.Addr   `json:"shared,omitempty"`
	AllowedIPs  []netip.Prefix `json:"allowed_ips,omitempty"`
	AllowedMACs []MAC          `json:"allowed_macs,omitempty"`
	// HeldIPs and HeldMACs are the allowed addresses that this VM announced last.
	HeldIPs  []Binding `json:"held_ips,omitempty"`
	HeldMACs []MAC     `json:"held_macs,omitempty"`
	// Claimed are the IPv6 addresses that the VM formed itself, and was the first to use.
	Claimed []netip.Addr `json:"claimed,omitempty"`
	// LearnedIPs says that the operator gave no IPs, and that those of the VM came from its frames.
	LearnedIPs bool `json:"learned_ips,omitempty"`
	// Picks are the owners that this VM was given for its network's shared IPs.
	Picks []Pick `json:"picks,omitempty"`
	// Destination is where a prepared migration will take the VM.
	Destination *Attachment `json:"destination,omitempty"`
	// Reserved is the delegate that the VM will have there, if that is at another location.
	Reserved MAC `json:"reserved,omitzero"`
	// DistrictLocation is the location of the district that the VM's ToR is in, if any. ReservedIn is the same for Reserved.
	DistrictLocation Prefix `json:"district_location,omitempty"`
	ReservedIn       Prefix `json:"reserved_in,omitempty"`
	// VTEP is the unmanaged VXLAN endpoint that the VM is behind.
	VTEP netip.Addr `json:"vtep,omitzero"`
	// Gateway names the gateway whose member this entry stands for.
	Gateway string `json:"gateway,omitempty"`
	// UserGroups are its closed user groups. With none it is in all.
	UserGroups []string `json:"user_groups,omitempty"`
	// NoPortSecurity is the VM's own setting. Open is what holds.
	NoPortSecurity bool `json:"no_port_security,omitempty"`
}

var noExtra = &Extra{}

// Binding is an IP and the MAC that answers for it.
type Binding struct {
	IP  netip.Addr `json:"ip"`
	MAC MAC        `json:"mac"`
}

// Pick is the owner of a shared IP that one client reaches.
type Pick struct {
	IP    netip.Addr `json:"ip"`
	Owner string     `json:"owner"`
}

// Edit returns a deep copy, to be changed and given to SetVM.
func (vm *VM) Edit() *VM {
	next, extra := *vm, Extra{}
	if vm.Extra != nil {
		extra = *vm.Extra
	}
	next.IPs, next.Extra = slices.Clone(vm.IPs), &extra
	extra.Shared, extra.AllowedIPs = slices.Clone(extra.Shared), slices.Clone(extra.AllowedIPs)
	extra.AllowedMACs, extra.HeldMACs = slices.Clone(extra.AllowedMACs), slices.Clone(extra.HeldMACs)
	extra.HeldIPs, extra.Picks = slices.Clone(extra.HeldIPs), slices.Clone(extra.Picks)
	extra.Claimed = slices.Clone(extra.Claimed)
	extra.UserGroups = slices.Clone(extra.UserGroups)
	if extra.Destination != nil {
		destination := *extra.Destination
		extra.Destination = &destination
	}
	return &next
}

// compact gives equal VMs equal records, and lets them share what they can.
func (vm *VM) compact() {
	emptyToNil(&vm.IPs)
	emptyToNil(&vm.Shared)
	emptyToNil(&vm.HeldIPs)
	emptyToNil(&vm.HeldMACs)
	emptyToNil(&vm.Picks)
	emptyToNil(&vm.UserGroups)
	emptyToNil(&vm.Claimed)
	if reflect.ValueOf(vm.Extra).Elem().IsZero() {
		vm.Extra = noExtra
	}
}

func emptyToNil[T any](list *[]T) {
	if len(*list) == 0 {
		*list = nil
	}
}

// OwnIPs returns the VM's IPs and those that it has claimed. If it has IPv6 but
// no link-local address among its IPs, the one that follows from its MAC is added.
func (vm *VM) OwnIPs() []netip.Addr {
	if vm.Extra == nil || len(vm.Claimed) == 0 {
		return vm.registeredIPs()
	}
	return slices.Concat(vm.registeredIPs(), vm.Claimed)
}

func (vm *VM) registeredIPs() []netip.Addr {
	if !slices.ContainsFunc(vm.IPs, netip.Addr.Is6) || slices.ContainsFunc(vm.IPs, LinkLocalPrefix.Contains) {
		return vm.IPs
	}
	return append(slices.Clip(vm.IPs), LinkLocal(vm.MAC))
}

// Bindings yields each IP that leads to the VM: its own, and the allowed ones that it holds.
func (vm *VM) Bindings() iter.Seq[Binding] {
	return func(yield func(Binding) bool) {
		for _, ip := range vm.OwnIPs() {
			if !yield(Binding{ip, vm.MAC}) {
				return
			}
		}
		for _, held := range vm.HeldIPs {
			if !yield(held) {
				return
			}
		}
	}
}

// MACFor returns the MAC that answers for one of the VM's IPs.
func (vm *VM) MACFor(ip netip.Addr) MAC {
	for _, held := range vm.HeldIPs {
		if held.IP == ip {
			return held.MAC
		}
	}
	return vm.MAC
}

// Shares reports whether ip is one of the VM's shared IPs.
func (vm *VM) Shares(ip netip.Addr) bool { return slices.Contains(vm.Shared, ip) }

// Allows reports whether ip is among the VM's allowed addresses.
func (vm *VM) Allows(ip netip.Addr) bool {
	return slices.ContainsFunc(vm.AllowedIPs, func(p netip.Prefix) bool { return p.Contains(ip) })
}

// Forwards reports whether the VM may be a next hop, which frames find by its MAC, whatever their destination IP.
func (vm *VM) Forwards() bool { return vm.Router || vm.Open || len(vm.AllowedIPs) > 0 }

// OwnsSuffix reports whether the VM needs a delegate to itself, because frames
// for addresses that are not its own must find it.
func (vm *VM) OwnsSuffix() bool { return vm.Forwards() }

// Seat is a VM at one of its attachments. A migrating VM has two.
type Seat struct {
	VM *VM
	// Arriving marks the destination of a prepared migration.
	Arriving bool
}

// At returns the seat's attachment.
func (s Seat) At() *Attachment {
	if s.Arriving {
		return s.VM.Destination
	}
	return &s.VM.Attachment
}

// Seats returns the VM's own seat, and then its destination if it has one.
func (vm *VM) Seats() []Seat {
	if vm.Destination != nil {
		return []Seat{{VM: vm}, {VM: vm, Arriving: true}}
	}
	return []Seat{{VM: vm}}
}

func vmsOf(seats []Seat) []*VM {
	vms := make([]*VM, len(seats))
	for i, seat := range seats {
		vms[i] = seat.VM
	}
	return vms
}
