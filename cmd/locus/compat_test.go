package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"

	"github.com/locus-sdn/locus/cmd/locus/internal/cmdline"
)

// Each file under testdata/compat is a promise. It is read as a set of facts, and a
// test fails when one no longer holds. New facts pass, and -update makes them promises too.
var update = flag.Bool("update", false, "rewrite the files under testdata/compat, if their promises still hold")

func compatFile(name string) string { return filepath.Join("testdata", "compat", name) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// broken returns the promised facts that are not among the present ones.
func broken(promised, present []string) []string {
	holds := map[string]bool{}
	for _, fact := range present {
		holds[fact] = true
	}
	return slices.DeleteFunc(slices.Clone(promised), func(fact string) bool { return holds[fact] })
}

// keeps fails unless present has each fact of the named file.
func keeps(t *testing.T, name string, present []byte, facts func(*testing.T, []byte) []string) {
	t.Helper()
	promised, err := os.ReadFile(compatFile(name))
	if !*update || !errors.Is(err, os.ErrNotExist) {
		must(t, err)
		want := facts(t, promised)
		if len(want) == 0 {
			t.Fatalf("%s promises nothing", name)
		}
		if gone := broken(want, facts(t, present)); len(gone) > 0 {
			t.Fatalf("%s promises what no longer holds:\n%s", name, strings.Join(gone, "\n"))
		}
	}
	if *update {
		must(t, os.WriteFile(compatFile(name), present, 0o644))
	}
}

func fetch(t *testing.T, address, path string) json.RawMessage {
	t.Helper()
	response, err := http.Get("http://" + address + path)
	must(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	must(t, err)
	if response.StatusCode != http.StatusOK {
		t.Fatalf("GET %s: %s %s", path, response.Status, body)
	}
	return body
}

func indented(t *testing.T, value any) []byte {
	t.Helper()
	text, err := json.MarshalIndent(value, "", " ")
	must(t, err)
	return append(text, '\n')
}

func TestCompatibleAPI(t *testing.T) {
	keeps(t, "openapi.json", indented(t, fetch(t, serve(t), "/openapi.json")), apiFacts)
}

type schema struct {
	Ref                  string `json:"$ref"`
	Type                 any
	Format               string
	Enum                 []any
	Required             []string
	ReadOnly             bool
	Items                *schema
	Properties           map[string]*schema
	AdditionalProperties json.RawMessage
	OneOf, AnyOf         []*schema
}

type content map[string]struct{ Schema *schema }

type openAPI struct {
	Paths map[string]map[string]struct {
		Parameters []struct {
			Name, In string
			Required bool
			Schema   *schema
		}
		RequestBody struct{ Content content }
		Responses   map[string]struct{ Content content }
	}
	Components struct{ Schemas map[string]*schema }
}

// apiFacts follows references, so a schema's name is no promise, and neither is any description.
func apiFacts(t *testing.T, text []byte) (facts []string) {
	var doc openAPI
	must(t, json.Unmarshal(text, &doc))
	var describe func(at string, s *schema, input bool, within []string)
	describe = func(at string, s *schema, input bool, within []string) {
		if s == nil || slices.Contains(within, s.Ref) {
			return
		}
		if s.Ref != "" {
			describe(at, doc.Components.Schemas[filepath.Base(s.Ref)], input, append(slices.Clip(within), s.Ref))
			return
		}
		if s.Type != nil {
			facts = append(facts, strings.TrimSpace(fmt.Sprintf("%s is %v %s", at, s.Type, s.Format)))
		}
		for _, value := range s.Enum {
			facts = append(facts, fmt.Sprintf("%s may be %v", at, value))
		}
		for name, field := range s.Properties {
			if input && field.ReadOnly {
				continue
			}
			if required := slices.Contains(s.Required, name); input && !required {
				facts = append(facts, at+"."+name+" may be left out")
			} else if !input && required {
				facts = append(facts, at+"."+name+" is always there")
			}
			describe(at+"."+name, field, input, within)
		}
		describe(at+"[]", s.Items, input, within)
		if values := new(schema); json.Unmarshal(s.AdditionalProperties, values) == nil {
			describe(at+".*", values, input, within)
		}
		for _, choice := range slices.Concat(s.OneOf, s.AnyOf) {
			describe(at, choice, input, within)
		}
	}
	for path, operations := range doc.Paths {
		for method, op := range operations {
			route := strings.ToUpper(method) + " " + path
			facts = append(facts, route)
			for _, p := range op.Parameters {
				at := fmt.Sprintf("%s %s %s", route, p.In, p.Name)
				if describe(at, p.Schema, true, nil); !p.Required {
					facts = append(facts, at+" may be left out")
				}
			}
			for media, body := range op.RequestBody.Content {
				describe(route+" "+media+" body", body.Schema, true, nil)
			}
			for status, response := range op.Responses {
				facts = append(facts, route+" "+status)
				for media, body := range response.Content {
					describe(route+" "+status+" "+media+" reply", body.Schema, false, nil)
				}
			}
		}
	}
	slices.Sort(facts)
	return facts
}

func TestAPIFactsTellBreaksFromAdditions(t *testing.T) {
	const doc = `{"paths":{"/v1/vms":{"put":{
		"parameters":[{"name":"wait","in":"query","schema":{"type":"boolean"}}],
		"requestBody":{"content":{"application/json":{"schema":{"$ref":"#/components/schemas/VM"}}}}}}},
		"components":{"schemas":{"VM":{"required":[],"properties":{"ips":{"type":"array","items":{"type":"string"}},"mode":{"enum":["mat"]}}}}}}`
	for _, c := range []struct {
		old, now string
		breaks   bool
	}{
		{`/v1/vms`, `/v1/hosts`, true},
		{`"put"`, `"post"`, true},
		{`"wait"`, `"block"`, true},
		{`"boolean"`, `"string"`, true},
		{`"in":"query"`, `"in":"query","required":true`, true},
		{`"ips"`, `"addresses"`, true},
		{`"string"`, `"integer"`, true},
		{`"required":[]`, `"required":["ips"]`, true},
		{`"mat"`, `"vxlan"`, true},
		{`"mat"`, `"mat","vxlan"`, false},
		{`"mode"`, `"vlan":{"type":"integer"},"mode"`, false},
		{`"paths":{`, `"paths":{"/v1/links":{"get":{}},`, false},
		{`VM"`, `Guest"`, false},
	} {
		gone := broken(apiFacts(t, []byte(doc)), apiFacts(t, []byte(strings.ReplaceAll(doc, c.old, c.now))))
		if len(gone) > 0 != c.breaks {
			t.Errorf("%s in place of %s breaks %q", c.now, c.old, gone)
		}
	}
}

func TestCompatibleCommands(t *testing.T) {
	facts := map[string]bool{}
	var describe func(command string, flags []cli.Flag, below []*cli.Command)
	describe = func(command string, flags []cli.Flag, below []*cli.Command) {
		facts[command] = true
		for _, f := range flags {
			for _, name := range f.Names() {
				at := command + " " + strings.Repeat("-", min(len(name), 2)) + name
				facts[at+" takes "+takes(f)] = true
				if f, ok := f.(cli.RequiredFlag); !ok || !f.IsRequired() {
					facts[at+" may be left out"] = true
				}
				if f, ok := f.(cli.DocGenerationFlag); ok {
					for _, variable := range f.GetEnvVars() {
						facts[at+" reads "+variable] = true
					}
				}
			}
		}
		for _, c := range below {
			for _, name := range c.Names() {
				describe(command+" "+name, c.Flags, c.Subcommands)
			}
		}
	}
	app := newApp()
	describe(app.Name, app.Flags, app.Commands)
	lines := strings.Join(slices.Sorted(maps.Keys(facts)), "\n") + "\n"
	keeps(t, "commands.txt", []byte(lines), func(_ *testing.T, text []byte) []string {
		return strings.Split(string(bytes.TrimSpace(text)), "\n")
	})
}

// takes names the type of a flag's value.
func takes(f cli.Flag) string {
	t := reflect.TypeOf(f)
	if generic, ok := f.(*cli.GenericFlag); ok {
		if records, ok := generic.Value.(*cmdline.Records); ok {
			return strings.ToLower(records.Item.Name()) + "]"
		}
		t = reflect.TypeOf(generic.Value)
	}
	name := t.String()
	return strings.ToLower(strings.TrimSuffix(name[strings.LastIndex(name, ".")+1:], "Flag"))
}
