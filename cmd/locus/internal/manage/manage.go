// Package manage is the client commands: each calls the REST API and prints the
// result. It may import the API's client and its sibling packages, and knows nothing of flags.
package manage

import (
	"crypto/x509"
	"errors"
	"fmt"
	"syscall"

	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/cmd/locus/internal/render"
)

// Session is what a command works with.
type Session struct {
	Client *api.Client
	Out    *render.Printer
}

// Advise adds the fix to an error that has a usual one.
func Advise(err error) error {
	if errors.Is(err, syscall.ECONNREFUSED) {
		return fmt.Errorf("%w\nstart it with \"locus serve\", or name its address with --api or LOCUS_API", err)
	}
	if _, unknown := errors.AsType[x509.UnknownAuthorityError](err); unknown {
		return fmt.Errorf("%w\nname the authority's certificate with --ca or LOCUS_CA", err)
	}
	return err
}

func printList[T any](s Session, items []T, header []string, row func(T) []string) error {
	return s.Out.Result(api.Page[T]{Items: items}, func() {
		rows := [][]string{header}
		for _, item := range items {
			rows = append(rows, row(item))
		}
		s.Out.Table(rows)
	})
}
