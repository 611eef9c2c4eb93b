package rest

import (
	"context"
	"net/http"
	"slices"

	"github.com/danielgtaylor/huma/v2"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/request"
	"github.com/locus-sdn/locus/apps/internal/tenancy"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

var vms = kind[location.VM, api.VM]{
	path: "/v1/vms", id: "vm", noun: "VM", needsBody: true,
	find:    (*location.Directory).VM,
	show:    showVM,
	prepare: keepVMAutomatic,
	put:     func(tx *location.Tx, name string, body api.VM) error { return tx.PutVM(name, body.VMSpec) },
	delete:  (*location.Tx).DeleteVM,
	inScope: tenancy.Scope.HasVM,
	admit: func(scope tenancy.Scope, d *location.Directory, name string, body *api.VM) error {
		return scope.AdmitVM(d, name, body.VMSpec)
	},
}

func (s *server) vmRoutes() {
	vms.routes(s)
	get(s, vms.path, "list-vms", "List VMs", s.listVMs)

	register := route(s, http.MethodPost, vms.path, "register-vms", "Create or replace one VM or many, all or none", s.registerVMs)
	one := schemaOf[api.VM](s)
	describeBody(register, &huma.Schema{OneOf: []*huma.Schema{one, {Type: huma.TypeArray, Items: one}}}, true)
	register.Responses["200"].Content = map[string]*huma.MediaType{
		jsonType: {Schema: &huma.Schema{OneOf: []*huma.Schema{one, schemaOf[api.Registered](s)}}},
	}
	describeCreated(register)

	move := route(s, http.MethodPost, vms.path+"/{name}/move", "move-vm", "Prepare a VM's migration, or carry it out", s.moveVM)
	describeBody(move, schemaOf[api.Move](s), true)
}

func showVM(state engine.State, vm *location.VM) api.VM {
	shown := api.VM{Name: vm.Name, VMSpec: vm.Spec(), State: state.VMState(vm), Learned: vm.Learned, Held: []string{}}
	if shown.Switch, shown.Port = vm.Switch, vm.Port; vm.Bound {
		shown.Automatic = []string{"switch", "port"}
	}
	if vm.Assigned {
		shown.Automatic = append(shown.Automatic, "ips")
	}
	if vm.LearnedIPs {
		shown.Automatic = append(shown.Automatic, "ips")
		for _, ip := range vm.IPs {
			shown.IPs = append(shown.IPs, ip.String())
		}
	}
	if vtep := state.VTEPOf(vm); vtep.IsValid() {
		shown.Location = vtep.String()
	} else if !vm.Location.IsZero() {
		shown.Location = vm.Location.String()
	}
	for _, held := range vm.HeldIPs {
		shown.Held = append(shown.Held, held.IP.String())
	}
	for _, mac := range vm.HeldMACs {
		shown.Held = append(shown.Held, mac.String())
	}
	if to := vm.Destination; to != nil {
		shown.Destination = &api.Place{Switch: to.Switch, Port: to.Port, VLAN: int(to.VLAN)}
	}
	return shown
}

// keepVMAutomatic keeps a VM that was read and sent back from pinning the port and the IPs that it was found with.
func keepVMAutomatic(state engine.State, name string, body *api.VM) {
	vm := state.VM(name)
	if vm != nil && vm.Bound && slices.Contains(body.Automatic, "port") && body.Switch == vm.Switch && body.Port == vm.Port {
		body.Switch, body.Port = "", ""
	}
	if vm != nil && (vm.LearnedIPs || vm.Assigned) && slices.Contains(body.Automatic, "ips") && slices.Equal(body.IPs, showVM(state, vm).IPs) {
		body.IPs = nil
	}
}

// registerVMs replies to one object with the VM, and to an array with counts.
func (s *server) registerVMs(ctx context.Context, in *request.Write) (*reply[any], error) {
	var items []location.NamedVM
	array, err := request.DecodeItems(in, func(vm *api.VM) string { return vm.Name }, func(vm *api.VM) {
		if len(vm.Automatic) > 0 {
			s.engine.Read(func(state engine.State) { keepVMAutomatic(state, vm.Name, vm) })
		}
		items = append(items, location.NamedVM{Name: vm.Name, VMSpec: vm.VMSpec})
	})
	if err != nil {
		return nil, err
	}
	if !array {
		one, err := vms.replace(ctx, s, in, items[0].Name, api.VM{VMSpec: items[0].VMSpec})
		if err != nil {
			return nil, err
		}
		return &reply[any]{one.Status, one.Body}, nil
	}
	var result api.Registered
	err = s.write(ctx, in, func(tx *location.Tx) error {
		result = api.Registered{}
		scope := tenancy.Of(ctx)
		for i := range items {
			if err := scope.AdmitVM(tx.Directory, items[i].Name, items[i].VMSpec); err != nil {
				return &location.ItemError{Index: i, Name: items[i].Name, Err: err}
			}
			if tx.VM(items[i].Name) == nil {
				result.Created++
			}
		}
		result.Replaced = len(items) - result.Created
		return tx.PutVMs(items)
	})
	return written[any](result, result.Created > 0), err
}

func (s *server) moveVM(ctx context.Context, in *request.NamedWrite) (*reply[api.VM], error) {
	move, err := request.Decode[api.Move](&in.Write)
	if err != nil {
		return nil, err
	}
	return vms.change(ctx, s, &in.Write, in.Name, func(tx *location.Tx) error {
		scope := tenancy.Of(ctx)
		vm := vms.visible(scope, tx.Directory, in.Name)
		if vm == nil {
			return notFound(vms.noun, in.Name)
		}
		vlan := int(vm.VLAN)
		if move.VLAN != nil {
			vlan = *move.VLAN
		}
		to, err := location.ParseAttachment(move.Switch, move.Port, vlan)
		if err == nil {
			err = scope.AdmitPlace(tx.Directory, in.Name, to)
		}
		if err != nil {
			return err
		}
		if err := tx.PrepareMove(in.Name, to); err != nil || !move.Now {
			return err
		}
		return tx.FinishMove(in.Name)
	})
}
