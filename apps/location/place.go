package location

import (
	"bytes"
	"cmp"
	"net/netip"
	"slices"
	"strings"
)

// These suffixes are never a delegate's.
const (
	// CopySuffix marks the copy of a frame that goes to a migration's destination.
	CopySuffix = 0xfffe
	// RedirectSuffix marks a frame that was sent on from a stale location.
	RedirectSuffix = 0xffff
)

// place gives a checked VM its id, link VLANs and location, and stores it.
func (tx *Tx) place(vm *VM, network *Network) error {
	if err := tx.checkTunnel(vm, network); err != nil {
		return err
	}
	old := tx.VM(vm.Name)
	vm.followPortSecurity(old, network)
	tx.dropVoidClaims(vm)
	if old != nil {
		vm.ID = old.ID
	} else {
		for tx.VMByID(tx.lowestFreeVM) != nil {
			tx.lowestFreeVM++
		}
		if vm.ID = tx.lowestFreeVM; vm.ID > MaxVMs {
			return Refuse(Conflict, "name", "the limit of %d VMs is reached", MaxVMs)
		}
	}
	for _, seat := range vm.Seats() {
		if err := tx.allocateTag(seat.At(), network); err != nil {
			return err
		}
	}
	vm.Location, vm.Translated, vm.DistrictLocation = MAC{}, false, 0
	if home := tx.homeOf(vm, old, vm.Switch, network); home != nil {
		vm.Location, vm.Translated = home.Prefix.Base(), network.Mode == MAT
		vm.DistrictLocation = tx.DistrictLocation(home.District)
	} else if network.Mode == VXLAN {
		vm.Location = tx.tunnelLocation(vm)
	}
	firstHop := tx.Switch(vm.Switch)
	vm.Routed = firstHop != nil && firstHop.Forwarding == Routed
	if vm.Translated {
		if err := tx.allocateDelegate(vm, old.heldAt(vm.Location)); err != nil {
			return err
		}
	}
	if err := tx.reserveDelegate(vm, old, network); err != nil {
		return err
	}
	vm.compact()
	vm.Extra = tx.extras.share(vm.Extra)
	tx.vms.set(vm.Name, vm)
	if old != nil {
		tx.vacate(old, vm)
	}
	return nil
}

// relocate places VMs again after their switch or network changed. It goes in
// order of id, so that delegates follow the order of registration.
func (tx *Tx) relocate(vms []*VM) error {
	slices.SortFunc(vms, func(a, b *VM) int { return cmp.Compare(a.ID, b.ID) })
	for _, vm := range vms {
		if err := tx.place(tx.VM(vm.Name).Edit(), tx.Network(vm.Network)); err != nil {
			return err
		}
	}
	return nil
}

// allocateTag finds the network's VLAN id on a hypervisor's links. The search
// starts from the network's id, so a freed tag is seldom reused soon.
func (tx *Tx) allocateTag(at *Attachment, network *Network) error {
	at.Tag = 0
	if s := tx.Switch(at.Switch); s == nil || s.ActsAs() != Hypervisor || network.Mode == VXLAN {
		return nil
	}
	for _, seat := range tx.SeatsIn(at.Switch, network.Name) {
		if at.Tag = seat.At().Tag; at.Tag != 0 {
			return nil
		}
	}
	var taken [maxVLAN + 1]bool
	for _, seat := range tx.SeatsOn(at.Switch) {
		taken[seat.At().Tag] = true
	}
	for i := range uint32(maxVLAN) {
		if tag := (network.ID-1+i)%maxVLAN + 1; !taken[tag] {
			at.Tag = uint16(tag)
			return nil
		}
	}
	return Refuse(Conflict, "switch", "hypervisor %q already hosts the limit of %d networks", at.Switch, maxVLAN)
}

// lease is the use of a delegate by a VM, or by the vacancy that it left.
type lease struct {
	delegate MAC
	ips      []netip.Addr
	whole    bool // no one else may use the suffix
	holder   holder
}

type holder struct {
	vm      string
	vacancy *Vacancy
}

func (vm *VM) lease() lease {
	return lease{vm.Location, vm.OwnIPs(), vm.OwnsSuffix(), holder{vm: vm.Name}}
}

// delegates indexes the leases of one location.
type delegates struct {
	byIP  []ipLease
	whole []ipLease // with no ip
	users map[uint16]int
}

type ipLease struct {
	ip     [16]byte
	suffix uint16
	holder
}

func byLease(a, b ipLease) int {
	return cmp.Or(bytes.Compare(a.ip[:], b.ip[:]), cmp.Compare(a.suffix, b.suffix),
		strings.Compare(a.vm, b.vm), compareVacancies(a.vacancy, b.vacancy))
}

func (d *Directory) indexDelegate(l lease, add bool) {
	location, suffix := PrefixOf(l.delegate), suffixOf(l.delegate)
	index := entry(d.delegates, location)
	if index.users == nil {
		index.users = map[uint16]int{}
	}
	if l.whole {
		edit(&index.whole, add, ipLease{suffix: suffix, holder: l.holder}, byLease)
	}
	for _, ip := range l.ips {
		edit(&index.byIP, add, ipLease{ip.As16(), suffix, l.holder}, byLease)
	}
	if add {
		index.users[suffix]++
	} else if index.users[suffix]--; index.users[suffix] == 0 {
		delete(index.users, suffix)
	}
	if len(index.users) == 0 {
		delete(d.delegates, location)
	}
}

// allocateDelegate turns vm.Location from a base address into the VM's
// delegate: the one it had, or the lowest on which none of its IPs is taken.
// In a district that holds for all of its racks.
func (tx *Tx) allocateDelegate(vm, old *VM) error {
	location := PrefixOf(vm.Location)
	index, district := peek(tx.delegates, location), peek(tx.delegates, vm.DistrictLocation)
	taken := map[uint16]bool{}
	mark := func(leases []ipLease) {
		for _, l := range leases {
			if l.blocks(vm, tx.Network(vm.Network)) {
				taken[l.suffix] = true
			}
		}
	}
	mark(index.whole)
	mark(district.whole)
	for _, ip := range vm.OwnIPs() {
		key := ip.As16()
		same := func(l ipLease) int { return bytes.Compare(l.ip[:], key[:]) }
		mark(span(index.byIP, same))
		mark(span(district.byIP, same))
	}

	if old.near(vm) {
		if !taken[suffixOf(old.Location)] && tx.keepsSuffix(vm, old) {
			vm.Location = location.Delegate(suffixOf(old.Location))
			return nil
		}
		taken[suffixOf(old.Location)] = true // it becomes a vacancy
	}
	for suffix := range uint16(CopySuffix) {
		if !taken[suffix] && (!vm.OwnsSuffix() || suffix != 0 && index.users[suffix]+district.users[suffix] == 0) {
			vm.Location = location.Delegate(suffix)
			return nil
		}
	}
	return Refuse(Conflict, "ips", "location %s has no delegate left for these addresses", location)
}

// blocks reports whether the holder keeps vm off its suffix. A vacancy lets in
// the VM that left it, and once it no longer redirects, any VM of its network.
func (h holder) blocks(vm *VM, network *Network) bool {
	if v := h.vacancy; v != nil {
		return v.Network != network.ID || v.VM != vm.Name && v.Redirects()
	}
	return h.vm != vm.Name
}
