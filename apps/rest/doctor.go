package rest

import (
	"context"
	"fmt"
	"net"
	"net/http"

	"github.com/locus-sdn/locus/apps/doctor"
	"github.com/locus-sdn/locus/apps/internal/request"
	"github.com/locus-sdn/locus/apps/rest/api"
)

func (s *server) doctorRoutes() {
	get(s, "/v1/doctor", "doctor", "List what is wrong, and the fix for each", func(ctx context.Context, _ *struct{}) (api.Page[api.Finding], error) {
		ctx, cancel := context.WithTimeout(ctx, dumpTimeout)
		defer cancel()
		return api.Page[api.Finding]{Items: doctor.Examine(ctx, s.engine, s.target())}, nil
	})
	route(s, http.MethodPost, switchesPath+"/{name}/repair", "repair-switch", "Read a switch back now, and put right what differs",
		func(ctx context.Context, in *request.Name) (*struct{}, error) {
			return ask(ctx, s, in.Name, func(ctx context.Context, name string) (*struct{}, error) {
				return nil, s.engine.Controller.Repair(ctx, name)
			})
		})
}

// target returns the controller's address as ovs-vsctl takes it, as far as the listener tells it.
func (s *server) target() string {
	method := "tcp:"
	if s.SwitchTLS {
		method = "ssl:"
	}
	address, ok := s.OpenFlow.(*net.TCPAddr)
	switch {
	case !ok:
		return method + "CONTROLLER:PORT"
	case address.IP.IsUnspecified():
		return fmt.Sprint(method, "CONTROLLER:", address.Port)
	}
	return method + address.String()
}
