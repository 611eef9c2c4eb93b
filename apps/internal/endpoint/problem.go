package endpoint

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"syscall"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/locus-sdn/locus/apps/internal/tenancy"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/controller"
)

var statusOfCause = map[location.Cause]int{
	location.Invalid:  http.StatusUnprocessableEntity,
	location.NotFound: http.StatusNotFound,
	location.Conflict: http.StatusConflict,
	tenancy.Forbidden: http.StatusForbidden,
}

// NotFound refuses a name that no object has.
func NotFound(noun, name string) error {
	return location.Refuse(location.NotFound, "name", "there is no %s %q", noun, name)
}

func problemOf(err error) *api.Problem {
	if item, ok := errors.AsType[*location.ItemError](err); ok {
		problem := problemOf(item.Err)
		problem.Detail = item.Error()
		for i := range problem.Errors {
			problem.Errors[i].Item = &item.Index
		}
		return problem
	}
	if problem, ok := errors.AsType[*api.Problem](err); ok {
		return problem
	}
	if refusal, ok := errors.AsType[*location.Error](err); ok {
		problem := api.NewProblem(statusOfCause[refusal.Cause], "%v", err)
		problem.Errors = []api.FieldError{{Field: refusal.Field, Message: refusal.Message}}
		return problem
	}
	if errors.Is(err, location.ErrUnavailable) {
		return api.NewProblem(http.StatusServiceUnavailable, "%v", err)
	}
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		return api.NewProblem(http.StatusInsufficientStorage, "%v", err)
	}
	return api.NewProblem(http.StatusInternalServerError, "%v", err)
}

// newHumaError gives huma's own refusals, which are about parameters, the form of all others.
func newHumaError(status int, message string, errs ...error) huma.StatusError {
	problem := api.NewProblem(status, "%s", message)
	var causes []string
	for _, err := range errs {
		if detail, ok := errors.AsType[*huma.ErrorDetail](err); ok {
			_, field, _ := strings.Cut(detail.Location, ".")
			err = location.Refuse(location.Invalid, field, "%s, got %q", detail.Message, fmt.Sprint(detail.Value))
		}
		if err != nil {
			causes = append(causes, err.Error())
			problem.Errors = append(problem.Errors, problemOf(err).Errors...)
		}
	}
	if len(causes) > 0 {
		problem.Detail = strings.Join(causes, "; ")
	}
	return problem
}

func notConfirmed(scope tenancy.Scope, switches []controller.Unconfirmed, patience time.Duration) error {
	const mostNamed = 10
	var unconfirmed []api.Unconfirmed
	var named []string
	for _, u := range switches {
		reason := u.Err.Error()
		if errors.Is(u.Err, context.DeadlineExceeded) {
			reason = fmt.Sprintf("no reply within %v", patience)
		} else if scope != tenancy.All {
			reason = "it failed" // A switch's refusal quotes a flow, which may be another tenant's.
		}
		unconfirmed = append(unconfirmed, api.Unconfirmed{Switch: u.Switch, Reason: reason})
		if len(named) < mostNamed {
			named = append(named, fmt.Sprintf("%q (%s)", u.Switch, reason))
		}
	}
	if more := len(switches) - len(named); more > 0 {
		named = append(named, fmt.Sprintf("and %d more", more))
	}
	problem := api.NewProblem(http.StatusGatewayTimeout, "the write is stored, but these switches did not confirm it: %s", strings.Join(named, ", "))
	problem.Stored, problem.Unconfirmed = true, unconfirmed
	return problem
}
