package manage

import (
	"context"
	"fmt"

	"github.com/locus-sdn/locus/apps/rest/api"
)

// Doctor prints what is wrong, and fails if that is more than notices.
func (s Session) Doctor(ctx context.Context) error {
	findings, err := s.Client.Doctor(ctx)
	if err != nil {
		return err
	}
	var grave int
	for _, f := range findings {
		if f.Severity != api.SeverityNotice {
			grave++
		}
	}
	err = s.Out.Result(api.Page[api.Finding]{Items: findings}, func() {
		for _, f := range findings {
			s.Out.Linef("%s: %s: %s", f.Severity, f.Subject, f.Problem)
			s.Out.Linef("  fix: %s", f.Fix)
		}
		if grave == 0 {
			s.Out.Linef("no problems found")
		}
	})
	if err == nil && grave > 0 {
		err = fmt.Errorf("problems found: %d", grave)
	}
	return err
}
