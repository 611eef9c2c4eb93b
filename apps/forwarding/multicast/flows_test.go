package multicast

import (
	"net/netip"
	"testing"

	"github.com/locus-sdn/locus/apps/internal/apptest"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
)

// withMembers is the app, with web in one group and db in another for one source.
func withMembers() engine.App {
	reports := map[string]record{
		"web": {toExclude, netip.MustParseAddr("239.1.1.1"), nil},
		"db":  {allowSources, netip.MustParseAddr("ff3e::1"), []netip.Addr{netip.MustParseAddr("fd00::11")}},
	}
	return engine.App{Name: "multicast", Setup: func(r *engine.Registry) {
		a := newApp(0)
		a.setup(r)
		r.Observe(func(u *engine.Update, changes location.Changes) {
			for _, change := range changes.VMs {
				a.report(u, change.New, []record{reports[change.New.Name]})
			}
		})
	}}
}

func TestFlows(t *testing.T) {
	apptest.Flows(t, apptest.WithStages(withMembers), apptest.Case{Show: []string{"hv1", "core1"}, Declare: `
		network blue {"multicast":"snoop"}
		network red {}
		vm web {"network":"blue","mac":"52:54:00:00:00:01","switch":"hv1","port":"p1"}
		vm db {"network":"blue","mac":"52:54:00:00:00:02","switch":"hv2","port":"p1"}
		vm other {"network":"red","mac":"52:54:00:00:00:03","switch":"hv1","port":"p2"}`})
}
