package core

import (
	"context"
	"net/http"
	"slices"

	"github.com/danielgtaylor/huma/v2"

	"github.com/locus-sdn/locus/apps/internal/endpoint"
	"github.com/locus-sdn/locus/apps/internal/request"
	"github.com/locus-sdn/locus/apps/internal/resource"
	"github.com/locus-sdn/locus/apps/internal/tenancy"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

type vmServer struct {
	*endpoint.Server
	vms *vmKind
}

func vmRoutes(server *endpoint.Server, kind *vmKind) {
	s := vmServer{server, kind}
	register := endpoint.Route(server, http.MethodPost, kind.Path(), "register-vms", "Create or replace one VM or many, all or none", s.register)
	one, _ := kind.WriteSchema(server)
	endpoint.DescribeBody(register, &huma.Schema{OneOf: []*huma.Schema{one, {Type: huma.TypeArray, Items: one}}}, true)
	endpoint.DescribeReply(register, &huma.Schema{OneOf: []*huma.Schema{endpoint.SchemaOf[api.VM](server), endpoint.SchemaOf[api.Registered](server)}})
	endpoint.DescribeCreated(register)

	path := kind.Path() + "/{name}/move"
	move := endpoint.Route(server, http.MethodPost, path, "move-vm", "Prepare a VM's migration, or carry it out", s.move)
	endpoint.DescribeBody(move, endpoint.SchemaOf[api.Move](server), true)
	server.TenantPaths = append(server.TenantPaths, path)
}

// remarks is what few items of a bulk registration have beside their settings.
type remarks struct {
	labels    map[string]string
	automatic []string
	basis     string
}

type registration struct {
	items   []location.NamedVM
	remarks map[int]remarks
}

func (r *registration) body(i int) api.VM {
	more := r.remarks[i]
	return api.VM{VMSpec: r.items[i].VMSpec, Labels: more.labels, Automatic: more.automatic, Basis: more.basis}
}

// register replies to one object with the VM, and to an array with counts.
func (s vmServer) register(ctx context.Context, in *request.Write) (*resource.Reply[any], error) {
	r := registration{remarks: map[int]remarks{}}
	array, err := request.DecodeItems(in, func(vm *api.VM) string { return vm.Name }, func(vm *api.VM) {
		if vm.Labels != nil || vm.Automatic != nil || vm.Basis != "" {
			r.remarks[len(r.items)] = remarks{vm.Labels, vm.Automatic, vm.Basis}
		}
		if len(r.items) == cap(r.items) {
			r.items = slices.Grow(r.items, len(r.items)) // append grows a long list by only a quarter
		}
		r.items = append(r.items, location.NamedVM{Name: vm.Name, VMSpec: vm.VMSpec})
	})
	switch {
	case err != nil:
		return nil, err
	case !array:
		one, err := s.vms.Put(ctx, s.Server, in, r.items[0].Name, r.body(0))
		if err != nil {
			return nil, err
		}
		return &resource.Reply[any]{Status: one.Status, ETag: one.ETag, Body: one.Body}, nil
	case in.Conditional():
		return nil, api.NewProblem(http.StatusUnprocessableEntity, "If-Match and If-None-Match are about one VM, and this is an array")
	}
	var result api.Registered
	err = s.Write(ctx, in, func(tx endpoint.Tx) (err error) {
		result.Created, err = s.registerAll(tx, r)
		result.Replaced = len(r.items) - result.Created
		return err
	})
	return &resource.Reply[any]{Status: endpoint.Written(result.Created > 0), Body: result}, err
}

func (s vmServer) registerAll(tx endpoint.Tx, r registration) (created int, _ error) {
	refused := func(i int, err error) error { return &location.ItemError{Index: i, Name: r.items[i].Name, Err: err} }
	assigned := map[int][]string{}
	for i := range r.items {
		vm := &r.items[i]
		tx.About(s.vms.ID(), vm.Name)
		if tx.VM(vm.Name) == nil {
			if created++; tx.Scope == tenancy.All {
				continue
			}
		}
		item, err := s.vms.Accept(tx, vm.Name, r.body(i))
		if err != nil {
			return 0, refused(i, err)
		}
		if vm.VMSpec = item.Spec; item.Automatic != nil {
			assigned[i] = item.Automatic
		}
	}
	if err := tx.PutVMs(r.items); err != nil {
		return 0, err
	}
	for i, vm := range r.items {
		err := restoreAssigned(tx.Tx, vmItem{Name: vm.Name, Spec: vm.VMSpec, Automatic: assigned[i]})
		if err == nil {
			err = s.vms.Label(tx.Tx, vm.Name, r.remarks[i].labels)
		}
		if err != nil {
			return 0, refused(i, err)
		}
	}
	return created, nil
}

func (s vmServer) move(ctx context.Context, in *request.ConditionalWrite) (*resource.Reply[api.VM], error) {
	move, err := request.Decode[api.Move](&in.Write)
	if err != nil {
		return nil, err
	}
	return s.vms.Change(ctx, s.Server, &in.Write, in.Name, func(tx endpoint.Tx, vm *location.VM) error {
		vlan := int(vm.VLAN)
		if move.VLAN != nil {
			vlan = *move.VLAN
		}
		to, err := location.ParseAttachment(move.Switch, move.Port, vlan)
		if err == nil {
			err = admitPlace(tx, in.Name, to)
		}
		if err != nil {
			return err
		}
		if err := tx.PrepareMove(in.Name, to); err != nil || !move.Now {
			return err
		}
		if vm.Port != "" {
			tx.State.NoteMigration(vm)
		}
		return tx.FinishMove(in.Name)
	})
}
