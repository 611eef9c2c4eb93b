// Package quarantine is a feature that only tests run. It cuts a VM off. It has a stored kind,
// flows, a packet-in, a doctor check and a trace step, and needs nothing but its line in apps.go.
package quarantine

import (
	"context"
	"fmt"
	"iter"
	"sync/atomic"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/internal/resource"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/internal/catalog"
	"github.com/locus-sdn/locus/ofproto"
)

type settings struct {
	VM   string `json:"vm" doc:"The VM that gets no frame"`
	Mute bool   `json:"mute,omitempty" doc:"Stop what it sends too"`
}

type order struct {
	Name string `json:"name" readOnly:"true"`
	settings
	Labels map[string]string `json:"labels,omitempty"`
}

var orders = &resource.Kind[order, settings, order]{
	Name: "quarantine", Plural: "quarantines", Usage: "cut VMs off", Example: `{"name":"suspect","vm":"web"}`,
	Table:  catalog.Columns("NAME VM", func(o order) []string { return []string{o.Name, o.VM} }),
	NameOf: func(o *order) string { return o.Name },
	Parse: func(_ *location.Tx, name string, spec settings, _ *order) (*order, error) {
		return &order{Name: name, settings: spec}, nil
	},
	Spec: func(o *order) settings { return o.settings },
	Refs: []resource.Ref[order]{{Field: "vm", Kind: "vm", Names: func(o *order) []string { return []string{o.VM} }}},
}

// App returns the app.
func App() engine.App { return engine.App{Name: "quarantine", Setup: setup} }

func setup(r *engine.Registry) {
	var stopped atomic.Int64
	in := r.Hook(ToVM, 10, "quarantine-in", "drops what is for a VM in quarantine")
	out := r.Hook(FromVM, 10, "quarantine-out", "shows the controller what a muted VM sends")
	in.Uses = func(site *engine.Site, network *location.Network) (used bool) {
		for o := range orders.All(site.Directory) {
			used = used || site.VM(o.VM).Network == network.Name
		}
		return used
	}
	r.Observe(func(u *engine.Update, changes location.Changes) {
		for _, change := range orders.Changes(changes) {
			for _, o := range change.Versions() {
				if vm := u.VM(o.VM); vm != nil {
					u.TouchNetwork(u.Network(vm.Network))
				}
			}
		}
	})
	refused := r.Drop("quarantined", "its destination is in quarantine")
	sent := r.Punt("muted", "its sender is muted", func(*engine.Engine, *engine.Punt) { stopped.Add(1) })

	r.Kind(orders)
	orders.AddFlows(r, resource.Flows[order]{
		On:    func(site *engine.Site) iter.Seq[*order] { return orders.All(site.Directory) },
		Reads: []engine.Dep{engine.VMs, engine.Ports},
		Build: func(site *engine.Site, o *order, flows *controller.Output) {
			vm := site.VM(o.VM)
			port := site.PortOf(&vm.Attachment)
			if vm.Switch != site.Self.Name || port == nil {
				return
			}
			network := In(site.Network(vm.Network))
			flows.Add(in.Flow(controller.Normal, When(network, OutPort.Is(uint64(port.Number))), refused.Drop()...))
			if o.Mute {
				flows.Add(out.Flow(controller.Normal, When(network, ofproto.EthSrc.IsMAC(vm.MAC)), sent.Punt()...))
			}
		},
	})
	r.Check(func(_ context.Context, _ *engine.Engine, findings *engine.Findings) {
		if n := stopped.Load(); n > 0 {
			findings.Add(api.SeverityNotice, "quarantine", fmt.Sprintf("muted VMs have sent %d frames", n), "see which they are: locus quarantine list")
		}
	})
	r.Trace(engine.Tracer{Notes: func(s engine.State, _, receiver *location.VM) (notes []string) {
		for o := range orders.All(s.Directory) {
			if receiver != nil && o.VM == receiver.Name {
				notes = append(notes, fmt.Sprintf("%s is in quarantine %s", o.VM, o.Name))
			}
		}
		return notes
	}})
}
