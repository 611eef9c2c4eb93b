package manage

import (
	"context"
	"fmt"

	"github.com/locus-sdn/locus/apps/rest/api"
)

// Move prepares a VM's migration, or carries it out.
func (s Session) Move(ctx context.Context, name string, move api.Move) error {
	vm, err := s.Client.Move(ctx, name, move)
	if err != nil {
		return err
	}
	return s.Out.Result(vm, func() {
		outcome := fmt.Sprintf("is on %s port %s", vm.Switch, vm.Port)
		if to := vm.Destination; to != nil {
			outcome = fmt.Sprintf("moves to %s port %s when it announces itself there", to.Switch, to.Port)
		}
		s.Out.Linef("VM %s %s", name, outcome)
	})
}
