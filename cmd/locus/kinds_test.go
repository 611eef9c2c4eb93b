package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http/httptest"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/apps"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/testdata/mirror"
	"github.com/locus-sdn/locus/cmd/locus/internal/cmdline"
	"github.com/locus-sdn/locus/internal/catalog"
)

// program is the command line of a Locus with some kinds.
type program struct {
	t     *testing.T
	kinds []catalog.Kind
}

// want runs a command line that prints, or fails with, some text. Spaces are compared as one.
func (p program) want(text string, args ...string) string {
	p.t.Helper()
	var out strings.Builder
	app := appFor(p.kinds)
	app.HelpName, app.Writer, app.ErrWriter = app.Name, &out, &out
	err := cmdline.Run(p.t.Context(), app, append([]string{app.Name}, args...))
	if got := strings.Join(strings.Fields(fmt.Sprint(out.String(), " ", err)), " "); !strings.Contains(got, text) || (err != nil && !strings.Contains(err.Error(), text)) || text == "" && err != nil {
		p.t.Fatalf("locus %q\n got %s\nwant %s", args, got, text)
	}
	return out.String()
}

func serveMirrors(t *testing.T) []catalog.Kind {
	store, err := location.OpenBolt(t.TempDir())
	must(t, err)
	t.Cleanup(func() { store.Close() })
	handler, kinds, err := mirror.Serve(store)
	must(t, err)
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	t.Setenv("LOCUS_API", server.URL)
	return kinds
}

// flagsFor spells the settings of an example as flags.
func flagsFor(kinds []catalog.Kind, flags []catalog.Flag, settings map[string]any) (args []string) {
	for field, value := range settings {
		name := strings.ReplaceAll(field, "_", "-")
		if i := slices.IndexFunc(flags, func(f catalog.Flag) bool { return f.Field == field }); i >= 0 {
			name = cmp.Or(flags[i].Name, name)
		}
		if part, isObject := value.(map[string]any); isObject {
			args = append(args, flagsFor(kinds, kinds[slices.IndexFunc(kinds, func(k catalog.Kind) bool { return k.Name == field })].Flags, part)...)
			continue
		}
		items, isList := value.([]any)
		if !isList {
			items = []any{value}
		}
		for _, item := range items {
			if record, isRecord := item.(map[string]any); isRecord {
				var pairs []string
				for key, value := range record {
					pairs = append(pairs, fmt.Sprint(key, "=", value))
				}
				item = strings.Join(pairs, ",")
			}
			args = append(args, fmt.Sprint("--", name, "=", item))
		}
	}
	return args
}

func TestEveryKindsCommands(t *testing.T) {
	t.Run("every app", func(t *testing.T) {
		serve(t)
		testCommands(program{t, apps.Catalog()})
	})
	t.Run("a new app", func(t *testing.T) { testCommands(program{t, serveMirrors(t)}) })
}

func testCommands(p program) {
	var removals [][]string
	for _, kind := range p.kinds {
		var settings map[string]any
		must(p.t, json.Unmarshal([]byte(kind.Example), &settings))
		name, writer := settings["name"].(string), kind
		delete(settings, "name")
		if kind.PartOf != "" {
			writer = p.kinds[slices.IndexFunc(p.kinds, func(k catalog.Kind) bool { return k.Plural == kind.PartOf })]
		}
		for _, flag := range kind.Flags {
			if !catalog.Field(reflect.New(kind.Spec).Elem(), flag.Field).IsValid() {
				p.t.Errorf("%s has a flag for %s, which is no setting", kind.Name, flag.Field)
			}
		}
		add := append([]string{writer.Name, "add", name}, flagsFor(p.kinds, writer.Flags, settings)...)
		p.want("created "+writer.Noun+" "+name, add...)
		p.want("0 created, 0 updated, 0 deleted, 1 unchanged", "apply", "-f", save(p.t, "example.json", fmt.Sprintf(`{%q:[%s]}`, writer.Plural, kind.Example)))

		p.want("labels.old: (none) -> x labels.team: (none) -> a,b", writer.Name, "set", name, "--label", "team=a,b", "--label", "old=x")
		p.want("labels.old: x -> (none) <nil>", writer.Name, "set", name, "--clear", "label.old")
		p.want("labels.team: a,b", kind.Name, "show", name)
		p.want(strings.Join(kind.Table.Header, " ")+" "+name, kind.Name, "list", "--label", "team=a,b")
		p.want(strings.Join(kind.Table.Header, " ")+" <nil>", kind.Name, "list", "--label", "team=a")
		p.want("0 created, 0 updated, 0 deleted", "apply", "--prune", "-f", save(p.t, "all.yaml", p.want(`labels: {team: "a,b"}`, "export")))
		p.want("reset labels.team: a,b -> (none)", add...)

		p.want(kind.Name, "completion", "--words", "--", kind.Name[:2])
		p.want(name, "completion", "--words", "--", kind.Name, "show", "")
		p.want("--clear", "completion", "--words", "--", writer.Name, "set", name, "--")
		for _, report := range kind.Reports {
			p.want(strings.Join(report.Table.Header, " "), kind.Name, report.Name, name)
		}
		removals = append(removals, []string{writer.Name, "rm", name})
	}
	for _, args := range slices.Backward(removals) {
		p.want("deleted", args...)
	}
}

func TestANewKindsSettingsAreFlags(t *testing.T) {
	p := program{t, serveMirrors(t)}
	p.want("--snap-length value How much of each frame is copied", "port-mirror", "add", "--help")
	p.want("created", "port-mirror", "add", "m", "--paused", "--snap-length", "010", "--filters", "tcp,port=80,port=443", "--filters", "udp")
	p.want(`snap_length: 10, paused: true, filters: [{protocol: tcp, ports: [80, 443]}, {protocol: udp}]`, "export")
	p.want("paused: true -> (none) snap_length: 10 -> (none) <nil>", "port-mirror", "set", "m", "--paused=false", "--clear", "snap-length")
	p.want(`line 3 ("n"): collector: there is no collector "x"`, "apply", "-f", save(t, "a.yaml", "port-mirrors:\n- name: n\n  collector: x"))
}

func TestSetKeepsAndAddSaysWhatItReset(t *testing.T) {
	serve(t)
	output(t, "network", "add", "blue", "--tenant", "acme", "--mode", "mat", "--subnet", "10.1.0.0/24", "--dhcp")
	expect(t, "network set blue --dns 10.1.0.54", "changed network blue dns: (none) -> [10.1.0.54]")
	expect(t, "network set blue --dns 10.1.0.54", "unchanged network blue")
	expect(t, "network set blue --dhcp=false --dns= --clear tenant", "changed network blue dhcp: true -> (none) dns: [10.1.0.54] -> (none) tenant: acme -> (none)")
	expect(t, "network add blue --dns 10.1.0.53", `replaced network blue
		reset mode: mat -> mac-in-mac
		reset subnets: [10.1.0.0/24] -> (none)
		"locus network set" changes only the settings that it is given`)
	program{t, apps.Catalog()}.want("locus: reset dns: [10.1.0.53] -> (none)", "network", "add", "blue", "-o", "json")

	output(t, strings.Fields("switch add west --role border --site w --site-port a --interconnect b --cache-seconds 5")...)
	expect(t, "switch set west --vlan 10,20 --clear cache-seconds", "changed switch west border.cache_seconds: 5 -> 30 border.vlans: [0] -> [10, 20]")
	output(t, strings.Fields("switch set west --role core --clear border")...)
	for line, want := range map[string]string{
		"network set red --learn":                    `there is no network "red"`,
		"network set blue":                           "name a setting",
		"network set blue --clear colour":            `"colour" is not one of tenant, mode`,
		"network set blue --mode mat --clear mode":   "with a value too",
		"network set blue --label team":              "is not KEY=VALUE",
		"network set blue --label a=1 --label a=2":   "given twice",
		"network set blue --label a=1 --clear label": "with a value too",
		"network list --label team":                  "is not KEY=VALUE",
		"apply -f x --label team=a":                  "needs --prune",
	} {
		refused(t, want, strings.Fields(line)...)
	}
}

func TestATeamPrunesOnlyItsOwn(t *testing.T) {
	serve(t)
	file := func(team string, vms ...int) string {
		text := "networks: [{name: blue}]\nvms:\n"
		for _, n := range vms {
			text += fmt.Sprintf("- {name: vm%d, network: blue, mac: 02000000000%[1]d, labels: {team: %s}}\n", n, team)
		}
		return save(t, team+".yaml", text)
	}
	output(t, "apply", "-f", file("a", 1, 2))
	output(t, "vm", "add", "vm4", "--network", "blue", "--mac", "020000000004")
	expect(t, "apply --prune --label team=b -f "+file("b", 3), "+ vm vm3 1 created, 0 updated, 0 deleted, 1 unchanged")
	expect(t, "apply --prune --label team=a -f "+file("a", 1), "- vm vm2 0 created, 0 updated, 1 deleted, 2 unchanged")
	refused(t, `line 4 ("vm3"): name: VM "vm3" has the label team=b`, "apply", "--prune", "--label", "team=a", "-f", file("a", 1, 3))
	refused(t, "is not KEY=VALUE", "apply", "--prune", "--label", "", "-f", file("a", 1))
	roundTrip(t)
}

func TestLabelsInCSV(t *testing.T) {
	serve(t)
	output(t, "network", "add", "blue")
	add := []string{"vm", "add", "web", "--network", "blue", "--mac", "020000000001"}
	for _, labels := range [][]string{{"@team=a"}, {"a=1;2"}, {"{a=1"}, {"<<=~", "no=010", "1=null", "a: b=#c", "name=[x]", "app.io/part=*"}, {`q="x", y`, "empty=", "né=ü=1"}} {
		args := slices.Clone(add)
		for _, label := range labels {
			args = append(args, "--label", label)
		}
		output(t, args...)
		for _, format := range []string{"csv", "json"} {
			expect(t, "vm import "+save(t, "vms."+format, output(t, "vm", "list", "-o", format)), "0 created, 0 updated, 0 deleted, 1 unchanged")
		}
		roundTrip(t)
	}
	output(t, "vm", "set", "web", "--label", "app.io/part=x")
	program{t, apps.Catalog()}.want("labels.app.io/part: x", "vm", "show", "web")
	expect(t, "vm set web --clear label.app.io/part", "changed VM web labels.app.io/part: x -> (none)")
	output(t, append(add, "--label", "team=a", "--label", "tier=1")...)
	const start = "name,network,mac,Labels\nweb,blue,020000000001,"
	for _, cell := range []string{`"team=a,tier=1"`, `"tier = 1, team = a,"`, "team=a; tier=1", "\"team=a\r\ntier=1\"", `"{""team"":""a"",""tier"":""1""}"`} {
		expect(t, "vm import "+save(t, "vms.csv", start+cell), "0 created, 0 updated, 0 deleted, 1 unchanged")
	}
	for cell, want := range map[string]string{
		"team": `line 2: labels: "team" is not KEY=VALUE`, "a=1;a=2": `"a" is given twice`, "=a": `line 2 ("web"): labels: a key must not be empty`,
	} {
		refused(t, want, "vm", "import", save(t, "vms.csv", start+cell))
	}
}
