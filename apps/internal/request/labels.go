package request

import (
	"github.com/danielgtaylor/huma/v2"

	"github.com/locus-sdn/locus/apps/internal/records"
	"github.com/locus-sdn/locus/apps/location"
)

// Labels is the input of a route that selects objects by their labels. What embeds it must call ReadSelector.
type Labels struct {
	Label []string `query:"label,explode" doc:"Only the objects with this label, as KEY=VALUE. If it is repeated they must have all"`

	selector records.Selector
}

// ReadSelector reads the query itself, since huma drops an empty value, and that would select everything.
func (l *Labels) ReadSelector(ctx huma.Context) []error {
	target := ctx.URL()
	var err error
	if l.selector, err = records.NewSelector(target.Query()["label"]); err != nil {
		return []error{location.Refuse(location.Invalid, "label", "%v", err)}
	}
	return nil
}

// Selector returns what ReadSelector read.
func (l *Labels) Selector() records.Selector { return l.selector }
