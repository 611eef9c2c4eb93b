package rest

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/locus-sdn/locus/apps/internal/endpoint"
	"github.com/locus-sdn/locus/apps/internal/request"
	"github.com/locus-sdn/locus/apps/internal/stale"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

type pruneRequest struct {
	request.Write
	DryRun bool   `query:"dry_run" doc:"Say what would be removed, and remove nothing"`
	Away   string `query:"away" doc:"How long a switch must have been gone, such as 30s. The default is 10m, or 15s if its machine is known to be up"`
}

func (s *server) pruneRoutes() {
	route(s, http.MethodPost, "/v1/prune", "prune", "Remove the switches and VMs that an earlier topology left", s.prune)
}

func (s *server) prune(ctx context.Context, in *pruneRequest) (*endpoint.Reply[api.Pruned], error) {
	away, err := time.ParseDuration(in.Away)
	if in.Away != "" && (err != nil || away <= 0) {
		return nil, location.Refuse(location.Invalid, "away", "%q is not a time above zero, such as 30s or 1h", in.Away)
	}
	asking, cancel := context.WithTimeout(ctx, dumpTimeout)
	defer cancel()
	silent, _ := stale.SilentVMs(asking, s.engine) // The VMs of a switch that does not tell are kept.
	var result api.Pruned
	err = s.Write(ctx, &in.Write, func(tx endpoint.Tx) (err error) {
		if result, err = stale.Prune(tx.State, tx.Tx, silent, away); err == nil && (in.DryRun || in.Bare("dry_run")) {
			return errDryRun
		}
		return err
	})
	if err == nil {
		for _, gone := range result.Removed {
			s.engine.Log.WithField(gone.Kind, gone.Name).Info("pruned: ", gone.Why)
		}
	} else if errors.Is(err, errDryRun) {
		err = nil
	}
	return &endpoint.Reply[api.Pruned]{Status: http.StatusOK, Body: result}, err
}
