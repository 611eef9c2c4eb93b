// Package declare turns the directory into a manifest, and applies a manifest to it.
//
// It may import apps/location, apps/rest/api and tenancy.
package declare

import (
	"iter"
	"slices"
	"strings"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// kind is one list of a manifest: R in the directory, and D in the list.
type kind[R, D any] struct {
	list, noun string
	all        func(*location.Directory) iter.Seq[*R]
	// declared reports whether a record is the operator's.
	declared func(*R) bool
	show     func(*R) D
	name     func(D) string
	delete   func(*location.Tx, string) error
}

func always[R any](*R) bool { return true }

var switches = kind[location.Switch, api.DeclaredSwitch]{
	list: "switches", noun: "switch", all: (*location.Directory).Switches, delete: (*location.Tx).DeleteSwitch,
	declared: func(s *location.Switch) bool { return s.Declared },
	name:     func(s api.DeclaredSwitch) string { return s.Name },
	show: func(s *location.Switch) api.DeclaredSwitch {
		shown := api.DeclaredSwitch{Name: s.Name, SwitchSpec: s.Spec()}
		if s.Prefix != 0 && !s.Pinned {
			shown.Prefix, shown.Automatic = s.Prefix.String(), []string{"prefix"}
		}
		return shown
	},
}

var networks = kind[location.Network, api.DeclaredNetwork]{
	list: "networks", noun: "network", all: (*location.Directory).Networks, delete: (*location.Tx).DeleteNetwork,
	declared: always[location.Network],
	name:     func(n api.DeclaredNetwork) string { return n.Name },
	show: func(n *location.Network) api.DeclaredNetwork {
		shown := api.DeclaredNetwork{Name: n.Name, NetworkSpec: n.Spec()}
		if n.AllocatedVNI {
			shown.VNI, shown.Automatic = int(n.VNI), []string{"vni"}
		}
		return shown
	},
}

var vms = kind[location.VM, api.DeclaredVM]{
	list: "vms", noun: "vm", all: (*location.Directory).VMs, delete: (*location.Tx).DeleteVM,
	declared: func(vm *location.VM) bool { return !vm.Learned },
	name:     func(vm api.DeclaredVM) string { return vm.Name },
	show: func(vm *location.VM) api.DeclaredVM {
		shown := api.DeclaredVM{Name: vm.Name, VMSpec: vm.Spec()}
		if vm.Assigned {
			shown.Automatic = []string{"ips"}
		}
		return shown
	},
}

var gateways = kind[location.Gateway, api.DeclaredGateway]{
	list: "gateways", noun: "gateway", all: (*location.Directory).Gateways, delete: (*location.Tx).DeleteGateway,
	declared: always[location.Gateway],
	name:     func(g api.DeclaredGateway) string { return g.Name },
	show: func(g *location.Gateway) api.DeclaredGateway {
		return api.DeclaredGateway{Name: g.Name, GatewaySpec: g.Spec()}
	},
}

// Export returns what was declared, and what Locus allocated for it. It leaves
// out what the fabric reports by itself, such as learned VMs and bound ports.
func Export(d *location.Directory) api.Manifest {
	return api.Manifest{Switches: switches.export(d), Networks: networks.export(d), VMs: vms.export(d), Gateways: gateways.export(d)}
}

func (k kind[R, D]) export(d *location.Directory) []D {
	items := []D{}
	for record := range k.all(d) {
		if k.declared(record) {
			items = append(items, k.show(record))
		}
	}
	slices.SortFunc(items, func(a, b D) int { return strings.Compare(k.name(a), k.name(b)) })
	return items
}
