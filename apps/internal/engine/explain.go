package engine

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/meaning"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// Flow is a flow that a switch really holds, explained.
type Flow struct {
	ofproto.FlowStats
	TableName string
	// App made the flow for Owner, such as "vm web". For a foreign flow App is "".
	App, Owner string
	// Learned says that the switch added it, by the learn action of a flow of App.
	Learned bool

	engine *Engine
	dump   *meaning.Dump
}

// Explain puts the flow into words. It takes the lock, for one flow at a time so that a large dump holds up no write.
func (f Flow) Explain() (reading meaning.Reading) {
	f.engine.Read(func(s State) {
		var vm *location.VM
		var network *location.Network
		switch object, _, ours := controller.ParseCookie(f.Cookie); {
		case ours && object.Kind() == VMKind:
			vm = s.VMByID(object.ID())
		case ours && object.Kind() == NetworkKind:
			network = s.NetworkByID(object.ID())
		}
		if reading = f.dump.Read(meaning.World{Directory: s.Directory, Topology: s.Topology}, f.Flow, vm); network != nil {
			reading.Networks = append(reading.Networks, network.Name)
		}
	})
	return reading
}

// Show returns the flow as the API gives it. It takes the lock.
func (f Flow) Show() api.Flow {
	reading := f.Explain()
	shown := api.Flow{
		Table: f.Table, TableName: f.TableName, TableMeaning: f.engine.Layout().Purpose(f.Table), Priority: f.Priority, Cookie: fmt.Sprintf("%#x", f.Cookie),
		Meaning: reading.Text, Match: f.Match.String(), Actions: ofproto.ActionsString(f.Actions),
		IdleTimeout: f.IdleTimeout, HardTimeout: f.HardTimeout,
		Packets: f.Packets, Bytes: f.Bytes, Duration: f.Duration.Seconds(), App: f.App, Owner: f.Owner,
	}
	if len(reading.Groups) > 0 {
		groups := make([]api.Group, len(reading.Groups))
		for i, g := range reading.Groups {
			groups[i] = api.Group{ID: g.ID, Depth: g.Depth, Text: g.String(), Meaning: g.Text}
		}
		shown.Groups = &groups
	}
	return shown
}

// Flows dumps a switch's flows, in order of table and then of precedence.
func (e *Engine) Flows(ctx context.Context, name string) ([]Flow, error) {
	conn, err := e.Controller.Conn(name)
	if err != nil {
		return nil, err
	}
	groups, err := conn.Groups(ctx)
	if err != nil {
		return nil, err
	}
	var flows []Flow
	dump := meaning.NewDump(e.Layout(), name, groups)
	if err := conn.Flows(ctx, func(f ofproto.FlowStats) { flows = append(flows, Flow{FlowStats: f, engine: e, dump: dump}) }); err != nil {
		return nil, err
	}
	for _, f := range flows {
		dump.Add(f.Flow)
	}
	e.Read(func(s State) {
		authors := s.authors(name)
		for i := range flows {
			f := &flows[i]
			f.TableName = e.Layout().TableName(f.Table)
			f.App, f.Owner = authors.of(f.Flow)
		}
	})
	explainLearned(flows)
	slices.SortFunc(flows, func(a, b Flow) int {
		return cmp.Or(cmp.Compare(a.Table, b.Table), cmp.Compare(b.Priority, a.Priority), cmp.Compare(a.Cookie, b.Cookie))
	})
	return flows, nil
}

func explainLearned(flows []Flow) {
	type origin struct {
		table  uint8
		cookie uint64
	}
	teachers := map[origin]*Flow{}
	for i, f := range flows {
		for _, action := range f.Actions {
			if learn, ok := action.(ofproto.Learn); ok && f.App != "" {
				teachers[origin{learn.Table, learn.Cookie}] = &flows[i]
			}
		}
	}
	for i, f := range flows {
		if teacher := teachers[origin{f.Table, f.Cookie}]; teacher != nil && f.App == "" {
			flows[i].App, flows[i].Owner, flows[i].Learned = teacher.App, "learned for "+teacher.Owner, true
		}
	}
}

// Drift compares a switch with a fresh computation of its flows.
func (e *Engine) Drift(ctx context.Context, name string) (controller.Drift, error) {
	return e.Controller.Drift(ctx, name)
}
