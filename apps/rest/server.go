// Package rest serves the REST API. The declaration of each kind of object gives
// its routes. Each file here adds those of one other topic, and New lists them.
//
// It may import controller, apps/access, apps/location and the packages of apps/internal, and no forwarding app.
package rest

import (
	"cmp"
	"context"
	"net"
	"net/http"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"
	"github.com/sirupsen/logrus"

	"github.com/locus-sdn/locus/apps/access"
	"github.com/locus-sdn/locus/apps/internal/core"
	"github.com/locus-sdn/locus/apps/internal/endpoint"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/resource"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// Options adjusts the API. The zero value is usable.
type Options struct {
	// Log receives the failures that are not the client's fault.
	Log *logrus.Logger
	// Ready returns why /readyz should fail. Without it the API is ready once it answers.
	Ready func() error
	// OpenFlow is where switches connect, for the fixes that the doctor gives.
	OpenFlow net.Addr
	// SwitchTLS says that they do so with TLS.
	SwitchTLS bool
	// Store is what backups are taken from.
	Store location.Store
	// Feed, whose App the engine must run, gives /v1/events. Without it there is no such route.
	Feed *Feed
	// OwnNetwork is a network that the server made itself. Pruning spares it.
	OwnNetwork string
	// Quotas limit each tenant.
	Quotas access.Quotas
	// Handlers are served beside the API, each under its http.ServeMux pattern.
	Handlers map[string]http.Handler
}

type server struct {
	Options
	*endpoint.Server
	engine *engine.Engine
	kinds  resource.Kinds

	requests, streams tally
	turns             turns
}

// New returns the API of an engine.
func New(e *engine.Engine, options Options) http.Handler {
	options.Log = cmp.Or(options.Log, logrus.StandardLogger())
	mux := http.NewServeMux()
	kinds, err := core.Kinds(e.Kinds())
	if err != nil {
		panic(err) // Like a clash of routes, it is a fault of the program.
	}
	s := &server{Options: options, engine: e, kinds: kinds, Server: &endpoint.Server{
		Engine: e, API: humago.New(mux, config()), Log: options.Log,
		TenantPaths: []string{"/v1/summary", "/v1/events", "/v1/export", "/v1/apply"},
	}}
	s.Check, s.Quotas = s.check, options.Quotas.WithDefaults()
	s.API.UseMiddleware(s.refuseUnknownParameters, s.takeTurns)

	kinds.Routes(s.Server)
	s.manifestRoutes()
	s.linkRoutes()
	s.flowRoutes()
	s.distributionRoutes()
	s.traceRoutes()
	s.doctorRoutes()
	s.pruneRoutes()
	s.backupRoutes()
	s.summaryRoutes()
	s.eventRoutes()
	s.probeRoutes()

	for pattern, handler := range options.Handlers {
		mux.Handle(pattern, handler)
	}
	return s.refuseTenants(mux, s.limitRequests(explainUnrouted(mux)))
}

func config() huma.Config {
	c := huma.DefaultConfig("Locus", "1")
	c.Info.Description = "Switches, networks and VMs of one Open vSwitch fabric."
	// huma's docs page loads scripts from elsewhere, and its hook adds $schema to every object.
	c.DocsPath, c.SchemasPath, c.CreateHooks = "", "", nil
	c.Components.SecuritySchemes = map[string]*huma.SecurityScheme{
		"token": {Type: "http", Scheme: "bearer", Description: "Needed if the server has --tokens"},
	}
	c.Security = []map[string][]string{{"token": {}}, {}}
	return c
}

func (s *server) probeRoutes() {
	ok := api.Health{Status: "ok"}
	get(s, "/healthz", "get-health", "Check that the process answers",
		func(context.Context, *struct{}) (api.Health, error) { return ok, nil })
	get(s, "/readyz", "get-readiness", "Check that Locus takes writes",
		func(context.Context, *struct{}) (api.Health, error) {
			if s.Ready != nil {
				if err := s.Ready(); err != nil {
					return api.Health{}, api.NewProblem(http.StatusServiceUnavailable, "not ready: %v", err)
				}
			}
			return ok, nil
		})
}
