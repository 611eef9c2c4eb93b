package distribution

import (
	"cmp"
	"context"
	"encoding/binary"
	"net/netip"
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
		wanted = sw != nil && a.keeps(sw) && (hop == nil || !hop.recovered)
	})
	var found []vmFlow
	if wanted {
		var err error
		if found, err = readVMFlows(ctx, conn); err != nil {
			return err
		}
	}
	a.change(e, func(u *engine.Update) {
		hop := a.firstHop(name)
		hop.recovered = true
		if len(found) == 0 || !a.needsTable(hop) {
			a.fit(name)
			return
		}
		// Room in a bounded table is what withdrawn entries left. Any other gets what it has missed.
		switch capacity, kept := u.Switch(name).Capacity, entriesIn(u.Site(name), found); {
		case a.policy == policy.SALEdge:
			a.tables.Open(hop.id, capacity)
		case capacity > 0:
			a.tables.Restore(hop.id, capacity, kept...)
		default:
			a.tables.Open(hop.id, capacity, kept...)
		}
		for _, f := range found {
			if vm := u.VMByID(f.vm); vm != nil && f.linkLocal.IsValid() {
				a.approved.add(u, vm, f.linkLocal)
			}
		}
	})
	return nil
}

// vmFlow is what recover needs of a VM's flow.
type vmFlow struct {
	vm    uint32
	table uint8
	age   time.Duration
	// linkLocal is the address that the flow lets the VM use, if it is such a flow.
	linkLocal netip.Addr
}

// readVMFlows returns the flows that show a switch's entries and link-local addresses, oldest first.
func readVMFlows(ctx context.Context, conn *ofproto.Conn) (found []vmFlow, err error) {
	for table, priority := range map[uint8]controller.Priority{
		pipeline.Find.ID: controller.Normal, pipeline.Locate.ID: controller.Normal, pipeline.LinkLocal.ID: controller.Low,
	} {
		err := conn.TableFlows(ctx, table, func(f ofproto.FlowStats) {
			object, _, ours := controller.ParseCookie(f.Cookie)
			if !ours || object.Kind() != engine.VMKind || f.Table != table || f.Priority != uint16(priority) {
				return
			}
			flow := vmFlow{vm: object.ID(), table: table, age: f.Duration}
			if table == pipeline.LinkLocal.ID {
				address := f.Match.Value(pipeline.Address.Field)
				flow.linkLocal, _ = netip.AddrFromSlice(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, address.Hi), address.Lo))
			}
			found = append(found, flow)
		})
		if err != nil {
			return nil, err
		}
	}
	slices.SortFunc(found, func(x, y vmFlow) int {
		return cmp.Or(cmp.Compare(y.age, x.age), cmp.Compare(x.vm, y.vm), x.linkLocal.Compare(y.linkLocal))
	})
	return found, nil
}

// entriesIn returns the VMs that the flows show an entry for. It may repeat one.
// A VM with no location has only flows for its IPs, and one with no IP only a flow
// for its MAC. A ToR has the latter also for a VM whose frames it redirects.
func entriesIn(site *engine.Site, flows []vmFlow) (vms []policy.VM) {
	if site == nil {
		return nil
	}
	for _, f := range flows {
		vm := site.VMByID(f.vm)
		if vm == nil || !needsEntry(site.State, vm) || site.KeepsTable && site.HoldsAll(vm.Network) {
			continue
		}
		redirected := len(site.RedirectionsOf(site.Self.LocationIn(site.Network(vm.Network)), vm)) > 0
		if f.table == pipeline.Locate.ID || f.table == pipeline.Find.ID && !redirected {
			vms = append(vms, policy.VM(f.vm))
		}
	}
	return vms
}
