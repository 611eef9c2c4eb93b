package location

import (
	"maps"
	"slices"
)

// maxUserGroups is how many closed user groups one VM may be in. Each costs a table of the 4,096 that a frame may visit.
const maxUserGroups = 256

func parseUserGroups(names []string) ([]string, error) {
	if len(names) > maxUserGroups {
		return nil, Refuse(Invalid, "user_groups", "has %d entries, the limit is %d; a VM with none is in every group", len(names), maxUserGroups)
	}
	return parseList("user_groups", names, func(field, name string) (string, error) { return intern(name), checkName(field, name) })
}

// Hears reports whether two VMs of a network share a closed user group. One that names none is in all.
func (vm *VM) Hears(other *VM) bool {
	return len(vm.UserGroups) == 0 || len(other.UserGroups) == 0 ||
		slices.ContainsFunc(vm.UserGroups, func(group string) bool { return slices.Contains(other.UserGroups, group) })
}

// MostUserGroups returns the most closed user groups that any VM of a network names.
func (d *Directory) MostUserGroups(network string) (most int) {
	for n := range maps.Keys(peek(d.members, network).byUserGroups) {
		most = max(most, n)
	}
	return most
}

func (m *members) indexUserGroups(vm *VM, add bool) {
	switch n := len(vm.UserGroups); {
	case n == 0:
	case add && m.byUserGroups == nil:
		m.byUserGroups = map[int]int{n: 1}
	case add:
		m.byUserGroups[n]++
	case m.byUserGroups[n] > 1:
		m.byUserGroups[n]--
	default:
		delete(m.byUserGroups, n)
	}
}

// heardBy returns those of some VMs that another hears, or all if it hears none.
func heardBy(vm *VM, others []*VM) []*VM {
	if len(vm.UserGroups) == 0 || !slices.ContainsFunc(others, vm.Hears) {
		return others
	}
	return slices.DeleteFunc(slices.Clone(others), func(other *VM) bool { return !vm.Hears(other) })
}
