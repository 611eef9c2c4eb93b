// Package request reads what routes have in common: JSON bodies, the wait
// parameters, preconditions, selectors and paging. A route's input embeds these types.
//
// It may import apps/location, apps/rest/api and records.
package request

import (
	"io"
	"strconv"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/locus-sdn/locus/apps/location"
)

const (
	defaultTimeout = 10 * time.Second
	timeoutPerItem = time.Millisecond
	maxTimeout     = time.Hour
)

// Name is the input of a route about one object.
type Name struct {
	Name string `path:"name" doc:"Percent-encoded"`
}

// Write is the input of a route that changes the directory. It leaves the body
// to Decode and DecodeItems, since huma would parse it twice and through maps.
type Write struct {
	Wait    bool   `query:"wait" doc:"Reply once every connected switch that the write affects has confirmed it"`
	Timeout string `query:"timeout" doc:"How long to wait, such as 500ms or 30s. The default is 10s, and 1ms more for each VM of a bulk write"`

	timeout time.Duration
	items   int
	ctx     huma.Context
}

// NamedWrite is the input of a route that changes one object.
type NamedWrite struct {
	Name string `path:"name" doc:"Percent-encoded"`
	Write
}

// Resolve implements huma.Resolver.
func (w *Write) Resolve(ctx huma.Context) []error {
	w.ctx = ctx
	w.Wait = w.Wait || w.Bare("wait")
	if w.Timeout == "" {
		return nil
	}
	text := w.Timeout
	if _, err := strconv.ParseFloat(text, 64); err == nil {
		text += "s"
	}
	var err error
	if w.timeout, err = time.ParseDuration(text); err != nil || w.timeout <= 0 || w.timeout > maxTimeout {
		return []error{location.Refuse(location.Invalid, "timeout", "%q is not a time such as 500ms or 30s, of at most 1h", w.Timeout)}
	}
	return nil
}

// Bare reports whether a parameter is given with no value, which turns it on.
func (w *Write) Bare(name string) bool {
	target := w.ctx.URL()
	return w.ctx.Query(name) == "" && target.Query().Has(name)
}

// Patience returns how long to wait for the switches.
func (w *Write) Patience() time.Duration {
	if w.timeout != 0 {
		return w.timeout
	}
	return defaultTimeout + time.Duration(w.items)*timeoutPerItem
}

// read runs decode on the body, within its limits.
func (w *Write) read(limit int64, decode func(io.Reader) error) error {
	if length, _ := strconv.ParseInt(w.ctx.Header("Content-Length"), 10, 64); length > limit {
		return tooLarge(limit)
	}
	body, err := inTurn(w.ctx.Context(), bounded(w.ctx.BodyReader(), limit))
	if err != nil {
		return err
	}
	return decode(body)
}
