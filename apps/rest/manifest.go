package rest

import (
	"cmp"
	"context"
	"errors"
	"net/http"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/request"
	"github.com/locus-sdn/locus/apps/internal/tenancy"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/apps/rest/internal/declare"
)

func (s *server) manifestRoutes() {
	get(s, "/v1/export", "export", "Show all that was declared",
		func(ctx context.Context, _ *struct{}) (manifest api.Manifest, _ error) {
			s.engine.Read(func(state engine.State) {
				manifest = tenancy.Of(ctx).Filter(state.Directory, declare.Export(state.Directory))
			})
			return manifest, nil
		})
	apply := route(s, http.MethodPost, "/v1/apply", "apply", "Make the directory agree with a manifest, all or none", s.apply)
	describeBody(apply, schemaOf[api.Manifest](s), true)
}

type applyInput struct {
	request.Write
	DryRun bool `query:"dry_run" doc:"Check all and reply with the differences, but change nothing"`
	Prune  bool `query:"prune" doc:"Delete the declared objects that the manifest's lists leave out"`
	Brief  bool `query:"brief" doc:"Reply with the counts alone"`
}

var errDryRun = errors.New("a dry run is rolled back")

func (s *server) apply(ctx context.Context, in *applyInput) (*reply[api.Applied], error) {
	manifest, err := request.DecodeBulk(&in.Write, func(m api.Manifest) int { return len(m.VMs) })
	if err != nil {
		return nil, err
	}
	scope := tenancy.Of(ctx)
	options := declare.Options{Scope: scope, Prune: in.Prune || in.Bare("prune"), Brief: in.Brief || in.Bare("brief"), OwnNetwork: s.OwnNetwork}
	dryRun := in.DryRun || in.Bare("dry_run")
	var result api.Applied
	err = s.write(ctx, &in.Write, func(tx *location.Tx) (err error) {
		if result, err = declare.Apply(tx, manifest, options); err == nil && dryRun {
			return cmp.Or(scope.Confine(tx, s.engine.Displaced), errDryRun)
		}
		return err
	})
	if result.DryRun = errors.Is(err, errDryRun); result.DryRun {
		err = nil
	}
	return &reply[api.Applied]{http.StatusOK, result}, err
}
