package rest

import (
	"context"
	"errors"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/locus-sdn/locus/apps/internal/endpoint"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/request"
	"github.com/locus-sdn/locus/apps/internal/resource"
	"github.com/locus-sdn/locus/apps/internal/tenancy"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

func (s *server) manifestRoutes() {
	export := get(s, "/v1/export", "export", "Show all that was declared", func(ctx context.Context, _ *struct{}) (manifest any, _ error) {
		s.engine.Read(func(state engine.State) { manifest = s.kinds.Export(tenancy.Of(ctx), state.Directory).Wire() })
		return manifest, nil
	})
	apply := route(s, http.MethodPost, "/v1/apply", "apply", "Make the directory agree with a manifest, all or none", s.apply)
	schema := s.kinds.NewManifest().Schema(s.Server)
	endpoint.DescribeReply(export, schema)
	endpoint.DescribeBody(apply, schema, true)
}

type applyInput struct {
	request.Write
	request.Labels
	DryRun bool `query:"dry_run" doc:"Check all and reply with the differences, but change nothing"`
	Prune  bool `query:"prune" doc:"Delete the declared objects that the manifest's lists leave out, and that have each label"`
	Brief  bool `query:"brief" doc:"Reply with the counts alone"`
}

// Resolve implements huma.Resolver.
func (in *applyInput) Resolve(ctx huma.Context) []error {
	return append(in.Write.Resolve(ctx), in.ReadSelector(ctx)...)
}

var errDryRun = errors.New("a dry run is rolled back")

func (s *server) apply(ctx context.Context, in *applyInput) (*endpoint.Reply[api.Applied], error) {
	options := resource.Options{
		Prune: in.Prune || in.Bare("prune"), Selector: in.Selector(), Brief: in.Brief || in.Bare("brief"), Spared: map[string]string{"network": s.OwnNetwork},
	}
	if len(options.Selector) > 0 && !options.Prune {
		return nil, location.Refuse(location.Invalid, "label", "selects what is pruned, so it needs prune")
	}
	if in.Conditional() {
		return nil, api.NewProblem(http.StatusUnprocessableEntity, "If-Match and If-None-Match are about one object, and this is a manifest")
	}
	manifest := s.kinds.NewManifest()
	if err := request.DecodeBulk(&in.Write, manifest.Wire(), manifest.Len); err != nil {
		return nil, err
	}
	dryRun := in.DryRun || in.Bare("dry_run")
	var result api.Applied
	err := s.Write(ctx, &in.Write, func(tx endpoint.Tx) (err error) {
		if result, err = s.kinds.Apply(tx, manifest, options); err == nil && dryRun {
			return errDryRun
		}
		return err
	})
	if result.DryRun = errors.Is(err, errDryRun); result.DryRun {
		err = nil
	}
	return &endpoint.Reply[api.Applied]{Status: http.StatusOK, Body: result}, err
}
