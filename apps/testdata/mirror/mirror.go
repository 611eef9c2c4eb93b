// Package mirror is an app that only tests run. It declares two kinds that nothing
// else of Locus knows, to show that a new kind needs only its own folder.
package mirror

import (
	"net/http"
	"strings"

	"github.com/locus-sdn/locus/apps/internal/core"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/resource"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest"
	"github.com/locus-sdn/locus/internal/catalog"
)

// App returns the app. It tells seen of each change of a mirror. Mirrors come first, though they refer to collectors.
func App(seen func(name string, exists bool)) engine.App {
	return engine.App{Name: "mirror", Setup: func(r *engine.Registry) {
		r.Kind(mirrors, collectors)
		r.Observe(func(_ *engine.Update, changes location.Changes) {
			for _, change := range mirrors.Changes(changes) {
				seen(change.Versions()[0].Name, change.New != nil)
			}
		})
	}}
}

type mirrorSpec struct {
	Tenant     string   `json:"tenant,omitempty" doc:"Whose it is"`
	VMs        []string `json:"vms" doc:"The VMs whose frames are copied"`
	Collector  string   `json:"collector" doc:"Where the copies go"`
	Standby    string   `json:"standby,omitempty" doc:"The mirror that takes over"`
	SnapLength int      `json:"snap_length,omitempty" doc:"How much of each frame is copied"`
	Paused     bool     `json:"paused,omitempty" doc:"Copy nothing for now"`
	Filters    []filter `json:"filters,omitempty" doc:"Which frames are copied"`
}

type filter struct {
	Protocol string `json:"protocol"`
	Ports    []int  `json:"ports,omitempty"`
}

// portMirror is both the record and what is shown.
type portMirror struct {
	Name string `json:"name" readOnly:"true"`
	mirrorSpec
	Labels map[string]string `json:"labels,omitempty"`
}

var mirrors = &resource.Kind[portMirror, mirrorSpec, portMirror]{
	Name: "port-mirror", Noun: "port mirror", Plural: "port-mirrors", Usage: "copy the frames of VMs",
	Example: `{"name":"audit","tenant":"acme","vms":["web"],"collector":"tap","snap_length":128}`,
	Table: catalog.Columns("NAME VMS COLLECTOR", func(m portMirror) []string {
		return []string{m.Name, strings.Join(m.VMs, ","), m.Collector}
	}),
	NameOf: func(m *portMirror) string { return m.Name },
	Parse: func(_ *location.Tx, name string, spec mirrorSpec, _ *portMirror) (*portMirror, error) {
		if spec.SnapLength < 0 {
			return nil, location.Refuse(location.Invalid, "snap_length", "%d is negative", spec.SnapLength)
		}
		return &portMirror{Name: name, mirrorSpec: spec}, nil
	},
	Spec:   func(m *portMirror) mirrorSpec { return m.mirrorSpec },
	Tenant: func(m *portMirror) string { return m.Tenant },
	Refs: []resource.Ref[portMirror]{
		{Field: "vms", Kind: "vm", Names: func(m *portMirror) []string { return m.VMs }},
		{Field: "collector", Kind: "collector", Names: func(m *portMirror) []string { return []string{m.Collector} }},
		{Field: "standby", Kind: "port-mirror", Names: func(m *portMirror) []string { return []string{m.Standby} }},
	},
}

type collectorSpec struct {
	Network string `json:"network" doc:"The network that it listens in"`
}

type collector struct {
	Name string `json:"name" readOnly:"true"`
	collectorSpec
	Labels map[string]string `json:"labels,omitempty"`
}

var collectors = &resource.Kind[collector, collectorSpec, collector]{
	Name: "collector", Plural: "collectors", Usage: "receive copies", Example: `{"name":"tap","network":"blue"}`,
	Table:  catalog.Columns("NAME NETWORK", func(c collector) []string { return []string{c.Name, c.Network} }),
	NameOf: func(c *collector) string { return c.Name },
	Parse: func(_ *location.Tx, name string, spec collectorSpec, _ *collector) (*collector, error) {
		return &collector{Name: name, collectorSpec: spec}, nil
	},
	Spec:    func(c *collector) collectorSpec { return c.collectorSpec },
	Network: func(c *collector) string { return c.Network },
	Refs:    []resource.Ref[collector]{{Field: "network", Kind: "network", Names: func(c *collector) []string { return []string{c.Network} }}},
}

// Serve returns the API of a Locus that has only this app, and its kinds. It is for tests that cannot import the engine.
func Serve(store location.Store) (http.Handler, []catalog.Kind, error) {
	e, err := engine.New(engine.Config{Store: store, Apps: []engine.App{App(func(string, bool) {})}})
	if err != nil {
		return nil, nil, err
	}
	kinds, err := core.Kinds(e.Kinds())
	return rest.New(e, rest.Options{}), kinds.Describe(), err
}
