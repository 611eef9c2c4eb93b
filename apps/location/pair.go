package location

import "slices"

// mostCounted bounds the work of placing one VM. With more of a network's VMs on a hypervisor, their ids divide them.
const mostCounted = 256

// homeOf returns the ToR at which a VM is located on a first hop, or nil. old is its last record, and may be nil.
//
// Under a pair it takes the ToR that has fewer of the network's VMs on that hypervisor, and Home if
// they have as many. It keeps its ToR for as long as it stays under that pair.
func (tx *Tx) homeOf(vm, old *VM, firstHop string, network *Network) *Switch {
	home, s := tx.Home(firstHop, network), tx.Switch(firstHop)
	if home == nil || len(s.ToRs) < 2 {
		return home
	}
	pair := [2]*Switch{home, tx.Switch(s.ToRs[1-slices.Index(s.ToRs, home.Name)])}
	if pair[1] == nil {
		return home // it is being deleted
	}
	side := func(address MAC) int {
		return slices.IndexFunc(pair[:], func(tor *Switch) bool { return tor.Prefix == PrefixOf(address) })
	}
	// A hypervisor that has just got the pair divides the VMs that it has.
	before := tx.switches.before[firstHop]
	newPair := before != nil && !slices.Equal(before.ToRs, s.ToRs)
	if old != nil && !newPair {
		for _, address := range []MAC{old.Location, old.Reserved} {
			if i := side(address); i >= 0 {
				return pair[i]
			}
		}
	}

	seats := tx.SeatsIn(firstHop, network.Name)
	if len(seats) > mostCounted {
		return pair[vm.ID%2]
	}
	var count [2]int
	for _, seat := range seats {
		if other := seat.VM; other.ID < vm.ID || other.ID > vm.ID && !newPair {
			if i := max(side(other.Location), side(other.Reserved)); i >= 0 {
				count[i]++
			}
		}
	}
	if count[1] < count[0] {
		return pair[1]
	}
	return home
}
