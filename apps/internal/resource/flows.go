package resource

import (
	"iter"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

// Flows describes the flows of a kind's records.
type Flows[R any] struct {
	// On yields the records that have flows on a switch, and Build gives the flows of one.
	On    func(*engine.Site) iter.Seq[*R]
	Build func(*engine.Site, *R, *controller.Output)
	// Reads is what they depend on beside their own record. See engine.Objects.
	Reads []engine.Dep
}

// AddFlows registers the flows of the kind's records. A change of a record rebuilds its own.
func (k *Kind[R, S, T]) AddFlows(r *engine.Registry, flows Flows[R]) *engine.ObjectSet {
	set := r.Objects(k.noun(), engine.Objects{
		On: func(site *engine.Site) iter.Seq[string] {
			return func(yield func(string) bool) {
				for record := range flows.On(site) {
					if !yield(k.NameOf(record)) {
						return
					}
				}
			}
		},
		Build: func(site *engine.Site, name string, out *controller.Output) {
			flows.Build(site, k.Find(site.Directory, name), out)
		},
		Reads: flows.Reads,
	})
	r.Observe(func(u *engine.Update, changes location.Changes) {
		for _, change := range k.Changes(changes) {
			set.Touch(u, k.NameOf(change.Versions()[0]))
		}
	})
	return set
}
