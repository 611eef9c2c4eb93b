package rest

import (
	"context"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/locus-sdn/locus/apps/backup"
	"github.com/locus-sdn/locus/apps/rest/api"
)

func (s *server) backupRoutes() {
	route(s, http.MethodGet, api.BackupPath, "backup", "Copy the whole store, for locus restore", func(context.Context, *struct{}) (*huma.StreamResponse, error) {
		if s.Store == nil {
			return nil, api.NewProblem(http.StatusNotFound, "this server offers no backups")
		}
		b, err := backup.Take(s.Store)
		return &huma.StreamResponse{Body: func(reply huma.Context) {
			reply.SetHeader("Content-Type", "application/x-ndjson")
			_ = b.Encode(reply.BodyWriter()) // a copy that broke off has no trailer, so it is refused later
		}}, err
	})
}
