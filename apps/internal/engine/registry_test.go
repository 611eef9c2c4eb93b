package engine

import (
	"context"
	"fmt"
	"iter"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sirupsen/logrus/hooks/test"

	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// staged opens the stages that the tests hook into.
var staged = App{Name: "staged", Setup: func(r *Registry) {
	r.Stage(pipeline.FromVM, pipeline.Dispatch)
	r.Stage(pipeline.ToVM, pipeline.ToPort)
}}

func TestAClashIsRefusedAtStart(t *testing.T) {
	declares := func(declare func(*pipeline.Declarations)) func(*Registry) {
		return func(r *Registry) {
			var own pipeline.Declarations
			declare(&own)
			r.Declare(&own)
		}
	}
	for want, setup := range map[string]func(*Registry){
		"are both number 10 of stage to-vm": func(r *Registry) { r.Hook(pipeline.ToVM, 10, "a", ""); r.Hook(pipeline.ToVM, 10, "b", "") },
		"two tables are called deliver":     func(r *Registry) { r.Table(pipeline.ToVM, "deliver", "") },
		"no app has the stage pre-route":    func(r *Registry) { r.Hook(pipeline.PreRoute, 1, "a", "") },
		"stage to-vm comes before table":    func(r *Registry) { r.Stage(pipeline.ToVM, pipeline.Deliver) },
		"reasons no-path":                   func(r *Registry) { r.Drop("no-path", "") },
		"no 64 bits left for c": func(r *Registry) {
			for _, name := range []string{"a", "b", "c"} {
				r.Scratch(pipeline.ToVM, name, 64, pipeline.HoldsNumber)
			}
		},
		"which no app has declared":      func(r *Registry) { r.OnPunt(nil, pipeline.Reason{Code: 200, Name: "stray"}) },
		`two kinds of record are called`: func(r *Registry) { r.Records("vms", nil) },
		"kind of object 3 is not free":   func(r *Registry) { r.NumberedObjects(VMKind, Numbered{}) },
		"another app has the remote":     func(r *Registry) { r.RemoteCache(NoCache{}); r.RemoteCache(NoCache{}) },
		"are both number 84":             declares(func(d *pipeline.Declarations) { d.Table(84, "mine", "") }),
		"lookup-ip and mine overlap":     declares(func(d *pipeline.Declarations) { d.Flag("mine", ofproto.Reg2, 5) }),
	} {
		if _, err := New(Config{Store: newStore(t), Apps: []App{staged, {Name: "new", Setup: setup}}}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	for want, apps := range map[string][]App{
		"another app has its name": {{Name: "a"}, {Name: "a"}},
		"app a has its id 3":       {{Name: "a", ID: 3}, {Name: "b", ID: 3}},
		"does not fit a cookie":    {{Name: "a", ID: 16}},
	} {
		if _, err := New(Config{Store: newStore(t), Apps: apps}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestNumbersOutlastTheAppsAround(t *testing.T) {
	store := newStore(t)
	numbers := func(names ...string) map[string][2]uint8 {
		apps, read := []App{staged}, map[string]func() [2]uint8{}
		for _, name := range names {
			apps = append(apps, App{Name: name, Setup: func(r *Registry) {
				table, why := r.Table(pipeline.ToVM, name, "does nothing"), r.Drop(name, "it is a test")
				read[name] = func() [2]uint8 { return [2]uint8{table.ID, why.Code} }
			}})
		}
		newEngine(t, Config{Store: store, Apps: apps}).storeLayout()
		got := map[string][2]uint8{}
		for name := range read {
			got[name] = read[name]()
		}
		return got
	}
	first, second, third := numbers("a", "b"), numbers("c", "b"), numbers("b", "c", "a")
	if third["a"] != first["a"] || second["b"] != first["b"] || third["b"] != first["b"] || third["c"] != second["c"] || second["c"] == first["a"] {
		t.Errorf("got %v, then %v, then %v", first, second, third)
	}
}

func flowsOf(e *Engine, name string) (texts []string) {
	e.Read(func(s State) {
		flows, _ := s.Compute(name)
		for _, f := range flows {
			f.Cookie = 0
			texts = append(texts, fmt.Sprintf("%s, %s: %s", f.App, f.Owner, f.Flow))
		}
	})
	return texts
}

func TestHooksRunInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		hook := func(name string, order int) App {
			return App{Name: name, Setup: func(r *Registry) { r.Hook(pipeline.ToVM, order, name, "") }}
		}
		e := newEngine(t, Config{Apps: []App{staged, hook("late", 20), hook("early", 10)}})
		got := strings.Join(flowsOf(e, nameOf(run(t, e, 1)[0])), "\n")
		want := `engine, switch: table=88, priority=0 actions=resubmit\(,87\)
engine, switch: table=86, priority=1000,reg14=0/0x1000000 actions=group:\d+
engine, switch: table=87, priority=0 actions=set_field:0x1000000/0x1000000->reg14,resubmit\(,86\)`
		if !regexp.MustCompile("^" + want + "$").MatchString(got) {
			t.Errorf("got\n%s", got)
		}
	})
}

// A cookie has room for 15 apps and 8 kinds of object.
func TestManyAppsHaveObjectsOfTheirOwn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const count = 300
		var apps []App
		for i := range count {
			apps = append(apps, App{Name: fmt.Sprint("app", i), Setup: func(r *Registry) {
				r.Objects(fmt.Sprint("thing", i), Objects{
					On: func(site *Site) iter.Seq[string] {
						return func(yield func(string) bool) {
							for network := range site.Networks() {
								yield(network.Name)
							}
						}
					},
					Build: func(site *Site, name string, out *controller.Output) {
						out.Add(pipeline.Classify.Flow(controller.Priority(i), pipeline.When(pipeline.In(site.Network(name)))))
					},
					Reads: []Dep{Networks},
				})
			}})
		}
		e := newEngine(t, Config{Apps: apps})
		name := nameOf(run(t, e, 1)[0])
		for i, write := range []func(*location.Tx) error{setMode("a", "mat"), setMode("b", "mat"), func(tx *location.Tx) error { return tx.DeleteNetwork("a") }} {
			_, err := e.Write(write)
			check(t, err)
			pass(time.Second)
			e.Read(func(s State) {
				if got, want := s.Status(name).Flows, count*[]int{1, 2, 1}[i]; got != want {
					t.Errorf("after write %d the switch has %d flows, want %d", i, got, want)
				}
			})
		}
		if got := flowsOf(e, name); !slices.Contains(got, "app299, thing299 b: table=0, priority=299,metadata=0x2 actions=drop") {
			t.Errorf("got %q", got[:3])
		}
	})
}

func TestAFrameGoesOnlyToTheHandlersOfItsReason(t *testing.T) {
	var seen []string
	handler := func(name string, takes bool, reasons ...pipeline.Reason) App {
		return App{Name: name, Setup: func(r *Registry) {
			r.OnPunt(func(*Engine, *Punt) bool {
				seen = append(seen, name)
				return takes
			}, reasons...)
		}}
	}
	e := newEngine(t, Config{Apps: []App{
		handler("other", true, pipeline.Announcement), handler("looks", false, pipeline.UnknownAddress),
		handler("takes", true, pipeline.Announcement, pipeline.UnknownAddress), handler("late", true, pipeline.UnknownAddress),
	}})
	if e.Dispatch(&Punt{Why: pipeline.UnknownAddress}); !slices.Equal(seen, []string{"looks", "takes"}) {
		t.Errorf("the frame went to %v", seen)
	}
}

func TestAPanicCostsThatCallAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		calls := map[string]int{}
		feature := func(name string, fail func()) App {
			did := func(work string) {
				fail()
				calls[work]++
			}
			return App{Name: name, Setup: func(r *Registry) {
				r.Network(func(_ *Site, n *location.Network, out *controller.Output) {
					out.Add(pipeline.Classify.Flow(controller.Priority(len(name)), pipeline.When(pipeline.In(n))))
					fail()
				})
				r.Switch(func(_ *Site, out *controller.Output) {
					out.Add(pipeline.Edge.Flow(controller.Priority(len(name)), nil))
					fail()
				})
				r.Observe(func(u *Update, _ location.Changes) {
					u.After(func(State) { fail() })
					did("observe")
				})
				r.Topology(func(*Update, controller.Events) { did("topology") })
				r.OnPunt(func(*Engine, *Punt) bool { did("punt"); return false }, pipeline.Announcement)
				r.Check(func(context.Context, *Engine, *Findings) { did("check") })
				r.Connect(func(context.Context, *Engine, string, *ofproto.Conn) error { fail(); return nil })
				r.Run(func(ctx context.Context, _ *Engine) { fail(); <-ctx.Done() })
				r.Settle(func(s State, _ *location.Tx) error {
					if s.Network("refused") != nil {
						fail()
					}
					return nil
				})
			}}
		}
		log, logged := test.NewNullLogger()
		e := newEngine(t, Config{Log: log, Apps: []App{feature("faulty", func() { panic("a bug") }), feature("sound", func() {})}})
		name := nameOf(run(t, e, 1)[0])

		_, err := e.Write(setMode("blue", "mat"))
		check(t, err)
		if _, err = e.Write(setMode("refused", "mat")); err == nil || !strings.Contains(err.Error(), "app faulty") {
			t.Errorf("a write that an app could not check gives %v", err)
		}
		e.Dispatch(&Punt{Why: pipeline.Announcement})
		pass(5 * time.Second)
		var findings Findings
		e.Check(t.Context(), &findings)

		e.Read(func(s State) {
			if status := s.Status(name); !status.Synced || status.Flows != 1 || s.Network("blue") == nil || s.Network("refused") != nil {
				t.Errorf("the switch is %+v, and should have the sound app's flow alone", status)
			}
			if len(calls) != 4 {
				t.Errorf("the sound app was called for %v", calls)
			}
		})
		report := fmt.Sprint(findings.List())
		for _, work := range []string{"building flows", "following a write", "following the topology", "handling a frame", "checking the fabric", "reading a switch", "checking a write"} {
			if !strings.Contains(report, "while "+work) {
				t.Errorf("the doctor does not tell of a panic while %s: %s", work, report)
			}
		}
		if i := slices.IndexFunc(e.Panics(), func(p Panic) bool { return p.Work == "working in the background" }); i < 0 || e.Panics()[i].Count < 2 {
			t.Errorf("the background work was not started again: %+v", e.Panics())
		}
		if !strings.Contains(logged.LastEntry().Message, "registry_test.go") {
			t.Errorf("the log has no stack: %s", logged.LastEntry().Message)
		}
	})
}

func TestTheEngineNamesNoFeature(t *testing.T) {
	feature := regexp.MustCompile(`(?i)\b(\w*gateway\w*|\w*border\w*|sarp|dhcp|learning|arpproxy|portsec)[(.]`)
	files, err := filepath.Glob("*.go")
	check(t, err)
	for _, file := range slices.DeleteFunc(files, func(file string) bool { return strings.HasSuffix(file, "_test.go") }) {
		source, err := os.ReadFile(file)
		check(t, err)
		if name := feature.Find(source); name != nil {
			t.Errorf("%s uses %s", file, name)
		}
	}
}
