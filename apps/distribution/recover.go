package distribution

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/locus-sdn/locus/apps/distribution/policy"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// recover starts a switch's table from the entries that it holds when it first
// connects, so a restart of the controller takes none away. A cookie names the
// VM, and a flow's age gives the order.
func (a *app) recover(ctx context.Context, e *engine.Engine, name string, conn *ofproto.Conn) error {
	var wanted bool
	e.Read(func(s engine.State) {
		sw, hop := s.Switch(name), a.byName[name]
		wanted = sw != nil && a.Keeps(sw) && (hop == nil || !hop.recovered)
	})
	ages := map[policy.VM]time.Duration{}
	if wanted {
		err := conn.TableFlows(ctx, pipeline.Find.ID, func(f ofproto.FlowStats) {
			if object, _, ours := controller.ParseCookie(f.Cookie); ours && object.Kind() == engine.VMKind {
				ages[policy.VM(object.ID())] = f.Duration
			}
		})
		if err != nil {
			return err
		}
	}
	kept := slices.SortedFunc(maps.Keys(ages), func(x, y policy.VM) int { return cmp.Or(cmp.Compare(ages[y], ages[x]), cmp.Compare(x, y)) })
	a.change(e, func(u *engine.Update) {
		a.firstHop(name).recovered = true
		a.fit(name, slices.DeleteFunc(kept, func(id policy.VM) bool {
			vm := u.VMByID(uint32(id))
			return vm == nil || !u.Up(vm)
		})...)
	})
	return nil
}
