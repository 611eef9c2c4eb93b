// Package apptest runs apps on an engine with no sockets, and compares their flows as text.
//
// It may import the other packages of apps/internal and what they import, and no app.
package apptest

import (
	"cmp"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/mock"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

var update = flag.Bool("update", false, "rewrite testdata/flows.txt")

const golden = "testdata/flows.txt"

// Case is a fabric, and the switches whose flows are compared.
//
// Every fabric has hv1 under the pair tor1 and tor2, hv2 under tor3, and core1 and core2 over the ToRs.
// Links have an MTU of 1600. Each switch has the further ports p1 to p3, and a hypervisor has a tunnel port.
type Case struct {
	// Declare has one object a line: switch, network, gateway, vm or move, its name, and its settings as JSON.
	Declare string
	Show    []string
}

// Flows fails unless the flows that an app gives for each case are those of testdata/flows.txt.
func Flows(t *testing.T, app func() engine.App, cases ...Case) {
	t.Helper()
	var got strings.Builder
	for _, c := range cases {
		// The clock stands still, so no link falls silent and nothing expires.
		synctest.Test(t, func(t *testing.T) {
			e := start(t, app(), c.Declare)
			for line := range strings.Lines(strings.TrimSpace(c.Declare) + "\n") {
				got.WriteString("# " + strings.TrimLeft(line, "\t"))
			}
			for _, name := range c.Show {
				fmt.Fprintf(&got, "\n== %s\n%s", name, text(e, name))
			}
			got.WriteString("\n")
		})
	}
	if *update {
		check(t, os.MkdirAll("testdata", 0o755))
		check(t, os.WriteFile(golden, []byte(got.String()), 0o644))
	}
	want, err := os.ReadFile(golden)
	check(t, err)
	gotLines, wantLines := strings.Split(got.String(), "\n"), strings.Split(string(want), "\n")
	for i := range max(len(gotLines), len(wantLines)) {
		if i >= len(gotLines) || i >= len(wantLines) || gotLines[i] != wantLines[i] {
			t.Fatalf("%s differs from line %d on. If that is meant, run go test -update and read the diff.\n got: %s\nwant: %s",
				golden, i+1, gotLines[min(i, len(gotLines)-1)], wantLines[min(i, len(wantLines)-1)])
		}
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

var (
	switches = []string{"core1", "core2", "tor1", "tor2", "tor3", "hv1", "hv2"}
	cables   = [][2]string{
		{"tor1", "core1"}, {"tor1", "core2"}, {"tor2", "core1"}, {"tor2", "core2"}, {"tor3", "core1"}, {"tor3", "core2"},
		{"hv1", "tor1"}, {"hv1", "tor2"}, {"hv2", "tor3"},
	}
)

const roles = `
switch core1 {"role":"core"}
switch core2 {"role":"core"}
switch tor1 {"prefix":"02:11:11:11","peer":"tor2"}
switch tor2 {"prefix":"02:22:22:22","peer":"tor1"}
switch tor3 {"prefix":"02:33:33:33"}
switch hv1 {"role":"hypervisor"}
switch hv2 {"role":"hypervisor"}
`

// port is one as the controller stores it.
type port struct {
	Number uint32         `json:"number"`
	Name   string         `json:"name"`
	Live   bool           `json:"live"`
	Far    controller.End `json:"far"`
	Up     bool           `json:"up"`
	MTU    int            `json:"mtu"`
}

func ports() map[string][]port {
	all := map[string][]port{}
	plug := func(name string, p port) {
		p.Number, p.Live = uint32(len(all[name])+1), true
		all[name] = append(all[name], p)
	}
	for _, name := range switches {
		for _, own := range []string{"p1", "p2", "p3"} {
			plug(name, port{Name: own})
		}
		if strings.HasPrefix(name, "hv") {
			plug(name, port{Name: location.TunnelPort})
		}
	}
	for _, cable := range cables {
		a, b := controller.End{Switch: cable[0], Port: uint32(len(all[cable[0]]) + 1)}, controller.End{Switch: cable[1], Port: uint32(len(all[cable[1]]) + 1)}
		plug(a.Switch, port{Name: "to-" + b.Switch, Far: b, Up: true, MTU: 1600})
		plug(b.Switch, port{Name: "to-" + a.Switch, Far: a, Up: true, MTU: 1600})
	}
	return all
}

// noStore keeps nothing.
type noStore struct{}

func (noStore) Load(func(location.Record) error) error { return nil }
func (noStore) Write([]location.Record) error          { return nil }
func (noStore) Close() error                           { return nil }

func start(t *testing.T, app engine.App, declarations string) *engine.Engine {
	log := logrus.New()
	log.SetOutput(io.Discard)
	e, err := engine.New(engine.Config{Store: noStore{}, Apps: []engine.App{app}, Log: log})
	check(t, err)
	var bridges []*mock.Switch
	for i, name := range switches {
		bridge := &mock.Switch{DPID: uint64(i + 1)}
		for _, p := range ports()[name] {
			bridge.Ports = append(bridge.Ports, p.Name)
		}
		stored, err := json.Marshal(map[string]any{"dpid": bridge.DPID, "ports": ports()[name]})
		check(t, err)
		check(t, e.Controller.Recall(name, stored))
		bridges = append(bridges, bridge)
	}
	declare(t, e, roles)

	ctx, stop := context.WithCancel(context.Background())
	listener, stopped := mock.NewListener(), make(chan error)
	go func() { stopped <- e.Run(ctx, listener) }()
	t.Cleanup(func() {
		stop()
		check(t, <-stopped)
		time.Sleep(time.Hour) // for the timers that are left
	})
	for _, bridge := range bridges {
		listener.Plug(bridge)
	}
	synctest.Wait()
	declare(t, e, declarations)
	synctest.Wait()
	if panics := e.Panics(); len(panics) > 0 {
		t.Fatalf("%+v", panics)
	}
	return e
}

func put[S any](settings string, with func(S) error) error {
	var spec S
	decoder := json.NewDecoder(strings.NewReader(settings))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&spec); err != nil {
		return err
	}
	return with(spec)
}

// declare makes one write, so that no link lacks a switch at either end.
func declare(t *testing.T, e *engine.Engine, lines string) {
	t.Helper()
	_, err := e.Write(func(tx *location.Tx) error {
		for line := range strings.Lines(strings.TrimSpace(lines)) {
			words := strings.SplitN(strings.TrimSpace(line), " ", 3)
			if err := declareOne(tx, words[0], words[1], words[2]); err != nil {
				return fmt.Errorf("%s: %w", line, err)
			}
		}
		return nil
	})
	check(t, err)
}

func declareOne(tx *location.Tx, kind, name, settings string) error {
	switch kind {
	case "switch":
		return put(settings, func(spec location.SwitchSpec) error {
			spec.DPID = fmt.Sprint(slices.Index(switches, name) + 1)
			return tx.PutSwitch(name, spec)
		})
	case "network":
		return put(settings, func(spec location.NetworkSpec) error { return tx.PutNetwork(name, spec) })
	case "gateway":
		return put(settings, func(spec location.GatewaySpec) error { return tx.PutGateway(name, spec) })
	case "move":
		return put(settings, func(to location.Attachment) error { return tx.PrepareMove(name, to) })
	}
	return put(settings, func(spec location.VMSpec) error { return tx.PutVM(name, spec) })
}

// text returns a switch's flows in ovs-ofctl syntax, with each table's name, and then its groups. They are numbered from 1, as their ids are hashes.
func text(e *engine.Engine, name string) string {
	var flows []engine.Authored
	var groups []ofproto.Group
	e.Read(func(s engine.State) { flows, groups = s.Compute(name) })
	slices.SortFunc(flows, func(a, b engine.Authored) int {
		return cmp.Or(cmp.Compare(a.Table, b.Table), cmp.Compare(b.Priority, a.Priority), strings.Compare(a.Match.String(), b.Match.String()))
	})
	var all strings.Builder
	for _, f := range flows {
		f.Cookie = 0
		fmt.Fprintf(&all, "%s  # %s, for %s\n", f.Flow, e.Layout().TableName(f.Table), f.Owner)
	}
	var ids []string
	for i, g := range groups {
		fmt.Fprintln(&all, g)
		ids = append(ids, fmt.Sprint(g.ID), fmt.Sprint(i+1))
	}
	return strings.NewReplacer(ids...).Replace(all.String())
}
