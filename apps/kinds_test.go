package apps

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/locus-sdn/locus/apps/backup"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/testdata/mirror"
	"github.com/locus-sdn/locus/internal/catalog"
)

// kindCase is one kind, on a server that has the examples of the kinds before it.
type kindCase struct {
	site
	example
	kind    catalog.Kind
	earlier []catalog.Kind
}

func (c kindCase) create() {
	c.t.Helper()
	c.want(http.StatusCreated, "", "PUT "+c.written, c.kind.Example)
}

func (c kindCase) named() string { return fmt.Sprintf(`{"name":%q,`, c.name) }

// TestEveryKind holds each kind of every app to all that a declaration promises. The commands are tested in cmd/locus.
func TestEveryKind(t *testing.T) {
	kinds := openSite(t, emptyStore(t)).kinds
	if len(kinds) != len(Catalog())+2 {
		t.Fatalf("the server has %d kinds, and the command line %d beside the mirror app's two", len(kinds), len(Catalog()))
	}
	for i, kind := range kinds {
		for name, test := range map[string]func(*testing.T, kindCase){
			"routes": testRoutes, "patch": testPatch, "conditions": testConditions, "labels": testLabels, "schemas": testSchemas,
			"apply": testApply, "backup": testBackup, "events": testEvents, "tenancy": testTenancy,
		} {
			t.Run(kind.Name+"/"+name, func(t *testing.T) {
				t.Parallel()
				c := kindCase{openSite(t, emptyStore(t)), exampleOf(t, kind), kind, kinds[:i]}
				c.want(http.StatusOK, "", "POST /v1/apply", manifestOf(t, kinds, c.earlier))
				test(t, c)
			})
		}
	}
}

func testRoutes(t *testing.T, c kindCase) {
	c.want(http.StatusNotFound, "there is no "+c.kind.Noun, "GET "+c.path, "")
	c.want(http.StatusUnprocessableEntity, "unknown field", "PUT "+c.written, `{"colour":1}`)
	c.want(http.StatusUnprocessableEntity, "control character", "PUT "+c.written+"%0A", c.kind.Example)
	c.create()
	shown := c.want(http.StatusOK, c.named(), "GET "+c.path, "")
	c.want(http.StatusOK, shown, "GET "+c.kind.Path()+"?q="+strings.ToUpper(c.name), "")
	c.want(http.StatusOK, `{"items":[]}`, "GET "+c.kind.Path()+"?q=nothing", "")
	read := c.get(c.written)
	c.want(http.StatusOK, read, "PUT "+c.written, read)
	openSite(t, c.store).want(http.StatusOK, read, "GET "+c.written, "")
	c.want(http.StatusNoContent, "", "DELETE "+c.written, "")
	c.want(http.StatusNotFound, "", "DELETE "+c.written, "")
	openSite(t, c.store).want(http.StatusNotFound, "", "GET "+c.path, "")
}

func testPatch(t *testing.T, c kindCase) {
	c.want(http.StatusNotFound, "", "PATCH "+c.written, `{}`)
	c.create()
	shown, exported := c.get(c.path), c.get("/v1/export")
	var fields map[string]json.RawMessage
	check(t, json.Unmarshal([]byte(c.kind.Example), &fields))
	for name, value := range fields {
		c.want(http.StatusOK, "", "PATCH "+c.written, fmt.Sprintf(`{%q:%s}`, name, value), "Content-Type", "application/merge-patch+json")
	}
	c.want(http.StatusUnprocessableEntity, "unknown field", "PATCH "+c.written, `{"colour":null}`)
	c.want(http.StatusUnprocessableEntity, "renamed", "PATCH "+c.written, `{"name":"other"}`)
	c.want(http.StatusUnprocessableEntity, "must be an object", "PATCH "+c.written, `[{"op":"remove","path":"/labels"}]`)
	if c.get(c.path) != shown || c.get("/v1/export") != exported {
		t.Errorf("patches that change nothing left %s", c.get("/v1/export"))
	}
}

func testConditions(t *testing.T, c kindCase) {
	const failed, label = http.StatusPreconditionFailed, `{"labels":{"a":"%d"}}`
	c.want(failed, "there is no", "PUT "+c.written, c.kind.Example, "If-Match", "*")
	c.want(http.StatusNotFound, "", "DELETE "+c.written, "", "If-Match", "*")
	c.want(http.StatusNotFound, "", "PATCH "+c.written, "{}", "If-Match", "*")
	status, _, etag := c.send("PUT "+c.written, c.kind.Example, "If-None-Match", "*")
	if _, _, read := c.send("GET "+c.written, ""); status != http.StatusCreated || etag == "" || read != etag {
		t.Fatalf("got %d and the tag %s, and then %s", status, etag, read)
	}
	c.want(failed, "exists already", "PUT "+c.written, c.kind.Example, "If-None-Match", "*")
	c.want(failed, "changed since", "PUT "+c.written, c.kind.Example, "If-Match", "W/"+etag)
	c.want(failed, "changed since", "PUT "+c.written, c.kind.Example, "If-Match", "")
	c.want(http.StatusOK, "", "PUT "+c.written, c.kind.Example, "If-Match", `"other", `+etag)

	var writers sync.WaitGroup
	var winners atomic.Int32
	for i := range 8 {
		writers.Go(func() {
			if status, _, _ := c.send("PATCH "+c.written, fmt.Sprintf(label, i), "If-Match", etag); status == http.StatusOK {
				winners.Add(1)
			}
		})
	}
	if writers.Wait(); winners.Load() != 1 {
		t.Fatalf("%d writers of one version succeeded", winners.Load())
	}
	for _, method := range []string{"PUT ", "PATCH ", "DELETE "} {
		c.want(failed, "changed since", method+c.written, c.kind.Example, "If-Match", etag)
	}
	_, _, etag = c.send("GET "+c.written, "")
	c.want(http.StatusNoContent, "", "DELETE "+c.written, "", "If-Match", etag)
}

func testLabels(t *testing.T, c kindCase) {
	c.create()
	c.want(http.StatusOK, "", "PATCH "+c.written, `{"labels":{"team":"a","note":"x=1, y","old":""}}`)
	c.want(http.StatusOK, "", "PATCH "+c.written, `{"labels":{"old":null}}`)
	const labels = `"labels":{"note":"x=1, y","team":"a"}`
	for _, bad := range []string{`{"":"a"}`, `{"a=b":"c"}`, `{"a":"b\nteam=b"}`, `{"a ":"b"}`, `{"a":1}`, `{"a":"` + strings.Repeat("x", 256) + `"}`} {
		c.want(http.StatusUnprocessableEntity, `"field":"labels`, "PATCH "+c.written, `{"labels":`+bad+`}`)
	}
	openSite(t, c.store).want(http.StatusOK, labels, "GET "+c.path, "")
	c.want(http.StatusOK, labels, "GET /v1/export", "")
	list := "GET " + c.kind.Path() + "?label="
	c.want(http.StatusOK, c.named(), list+"team=a&label=note%3Dx%3D1%2C%20y", "")
	for _, other := range []string{"team=b", "team=", "eam=a", "team=a&label=old="} {
		c.want(http.StatusOK, `{"items":[]}`, list+other, "")
	}
	c.want(http.StatusUnprocessableEntity, "KEY=VALUE", list, "")

	none := manifestOf(t, c.kinds, nil)
	c.want(http.StatusUnprocessableEntity, "KEY=VALUE", "POST /v1/apply?prune&label=", none)
	c.want(http.StatusUnprocessableEntity, "needs prune", "POST /v1/apply?label=team=a", none)
	c.want(http.StatusOK, `"deleted":0`, "POST /v1/apply?prune&label=team=b", none)
	c.want(http.StatusConflict, "has the label team=a", "POST /v1/apply?prune&label=team=b", manifestOf(t, c.kinds, []catalog.Kind{c.kind}))
	c.want(http.StatusOK, `"deleted":1`, "POST /v1/apply?prune&label=team=a", none)
	if c.create(); strings.Contains(c.get(c.path), "labels") {
		t.Errorf("the labels outlived their object: %s", c.get(c.path))
	}
	check(t, c.store.Load(func(r location.Record) error {
		if strings.Contains(r.Kind, "labels") {
			return fmt.Errorf("the store still has %s %s", r.Kind, r.Name)
		}
		return nil
	}))
}

func testSchemas(t *testing.T, c kindCase) {
	type schema struct {
		Ref        string `json:"$ref"`
		Required   []string
		Properties map[string]struct {
			ReadOnly bool
			Type     any
		}
	}
	var document struct {
		Paths map[string]map[string]struct {
			RequestBody struct {
				Content map[string]struct{ Schema schema }
			}
		}
		Components struct{ Schemas map[string]schema }
	}
	var given map[string]any
	check(t, json.Unmarshal([]byte(c.get("/openapi.json")), &document))
	check(t, json.Unmarshal([]byte(c.kind.Example), &given))
	delete(given, "name")
	for _, method := range []string{"put", "patch"} {
		ref := document.Paths["/v1/"+c.list+"/{name}"][method].RequestBody.Content["application/json"].Schema.Ref
		body := document.Components.Schemas[ref[strings.LastIndex(ref, "/")+1:]]
		for name, field := range body.Properties {
			if field.ReadOnly || slices.Contains(body.Required, name) && (given[name] == nil || method == "patch") {
				t.Errorf("%s asks for %s", method, name)
			}
			if _, nullable := field.Type.([]any); nullable && method == "patch" {
				t.Errorf("a generated client would clear %s in every patch", name)
			}
		}
		for name := range given {
			if _, described := body.Properties[name]; !described {
				t.Errorf("%s does not describe %s", method, name)
			}
		}
	}
}

func testApply(t *testing.T, c kindCase) {
	without, with := manifestOf(t, c.kinds, c.earlier), manifestOf(t, c.kinds, append(slices.Clip(c.earlier), c.kind))
	c.want(http.StatusOK, `"dry_run":true,"created":1,"updated":0,"deleted":0`, "POST /v1/apply?dry_run", with)
	c.want(http.StatusNotFound, "", "GET "+c.path, "")
	c.want(http.StatusOK, `"created":1,"updated":0,"deleted":0`, "POST /v1/apply", with)
	c.want(http.StatusOK, `"created":0,"updated":0,"deleted":0`, "POST /v1/apply?prune", with)
	labelled := strings.Replace(with, c.named(), c.named()+`"labels":{"team":"a"},`, 1)
	c.want(http.StatusOK, fmt.Sprintf(`"name":%q,"fields":[{"field":"labels.team","new":"a"}]`, c.name), "POST /v1/apply", labelled)

	exported := c.want(http.StatusOK, c.named(), "GET /v1/export", "")
	c.want(http.StatusOK, `"created":0,"updated":0,"deleted":0`, "POST /v1/apply?prune", exported)
	empty := openSite(t, emptyStore(t))
	empty.want(http.StatusOK, "", "POST /v1/apply", exported)
	empty.want(http.StatusOK, exported, "GET /v1/export", "")
	empty.want(http.StatusOK, fmt.Sprintf(`"deleted":%d`, len(c.earlier)+1), "POST /v1/apply?prune", manifestOf(t, c.kinds, nil))

	c.want(http.StatusOK, `"deleted":0`, "POST /v1/apply?prune", `{}`)
	c.want(http.StatusOK, `"created":0,"updated":0,"deleted":1`, "POST /v1/apply?prune", without)
	c.want(http.StatusNotFound, "", "GET "+c.path, "")
}

func testBackup(t *testing.T, c kindCase) {
	c.create()
	c.want(http.StatusOK, "", "PATCH "+c.written, `{"labels":{"team":"a"}}`)
	b, err := backup.Decode(strings.NewReader(c.get("/v1/backup")))
	check(t, err)
	restored := emptyStore(t)
	check(t, b.Restore(restored, false))
	openSite(t, restored).want(http.StatusOK, c.get(c.written), "GET "+c.written, "")

	// Only a Locus that has the kind takes the backup.
	known := slices.ContainsFunc(Catalog(), func(k catalog.Kind) bool { return k.Name == c.kind.Name })
	if err := Restore(t.Context(), Config{DataDir: t.TempDir()}, b, false); known != (err == nil) || !known && !strings.Contains(err.Error(), "unknown kind") {
		t.Errorf("a restore gave %v", err)
	}
}

func testEvents(t *testing.T, c kindCase) {
	until, event := c.watch(), fmt.Sprintf(`{"type":%q,"name":%q,`, c.kind.Name, c.name)
	c.create()
	heard := until(event + `"object":` + c.get(c.path) + "}")
	c.want(http.StatusOK, "", "PATCH "+c.written, `{"labels":{"team":"a"}}`)
	heard += until(event + `"object":` + c.get(c.path) + "}")
	c.want(http.StatusNoContent, "", "DELETE "+c.written, "")
	heard += until(event + `"deleted":true}`)
	c.want(http.StatusCreated, "", "PUT /v1/networks/last", "")
	for line := range strings.Lines(heard + until(`"name":"last"`)) {
		if strings.HasPrefix(line, "data") && !strings.Contains(line, `"name":"`+c.name+`"`) && !strings.Contains(line, `"name":"last"`) {
			t.Errorf("there was also %s", line)
		}
	}
}

func testTenancy(t *testing.T, c kindCase) {
	acme, rival := c.as(acmeToken), c.as(rivalToken)
	status, _, _ := acme.send("GET "+c.kind.Path(), "")
	outsiders, own := []site{acme, rival}, status == http.StatusOK
	if own {
		outsiders = outsiders[1:]
	}
	for _, outsider := range outsiders {
		until := outsider.watch()
		c.create()
		before := c.get("/v1/export")
		for _, request := range [][2]string{
			{"GET " + c.path, ""}, {"PUT " + c.written, c.kind.Example}, {"PATCH " + c.written, `{"labels":{"a":"b"}}`}, {"DELETE " + c.written, ""},
			{"POST /v1/apply", manifestOf(t, nil, []catalog.Kind{c.kind})},
		} {
			if status, text, etag := outsider.send(request[0], request[1]); !slices.Contains([]int{403, 404, 409}, status) || etag != "" {
				t.Errorf("%s gives %d %s", request[0], status, text)
			}
		}
		outsider.want(http.StatusOK, `"deleted":0`, "POST /v1/apply?prune", fmt.Sprintf(`{%q:[]}`, c.list))
		if c.get("/v1/export") != before {
			t.Errorf("a tenant left %s", c.get("/v1/export"))
		}
		_, list, _ := outsider.send("GET "+c.kind.Path(), "")
		seen := list + outsider.get("/v1/export")
		c.want(http.StatusNoContent, "", "DELETE "+c.written, "")
		outsider.want(http.StatusCreated, "", "PUT /v1/networks/last", "")
		if seen += until(`"name":"last"`); strings.Contains(seen, `"`+c.name+`"`) || strings.Contains(seen, "event: "+c.kind.Name+"\n") && c.kind.Name != "network" {
			t.Errorf("a tenant saw %s", seen)
		}
		outsider.want(http.StatusNoContent, "", "DELETE /v1/networks/last", "")
	}
	if !own {
		return
	}
	until := acme.watch()
	acme.want(http.StatusCreated, "", "PUT "+c.written, strings.Replace(c.kind.Example, `"tenant":"acme",`, "", 1))
	until(acme.want(http.StatusOK, c.named(), "PATCH "+c.written, `{"labels":{"a":"b"}}`))
	acme.want(http.StatusOK, c.named(), "GET "+c.kind.Path(), "")
	acme.want(http.StatusOK, `"created":0,"updated":0,"deleted":0`, "POST /v1/apply?prune", acme.want(http.StatusOK, c.named(), "GET /v1/export", ""))
	acme.want(http.StatusNoContent, "", "DELETE "+c.written, "")
}

func TestReferences(t *testing.T) {
	s := openSite(t, emptyStore(t))
	s.want(http.StatusOK, "", "POST /v1/apply", manifestOf(t, s.kinds, s.kinds))
	if !s.mirrors["audit"] {
		t.Errorf("the app was told of %v", s.mirrors)
	}
	s.want(http.StatusCreated, "", "PUT /v1/networks/red", `{"tenant":"rival"}`)
	s.want(http.StatusCreated, "", "PUT /v1/collectors/theirs", `{"network":"red"}`)
	before := s.get("/v1/export")
	for _, c := range []struct {
		token            string
		status           int
		part, line, body string
	}{
		{operatorToken, 409, `the VM is in use by port mirror \"audit\"`, "DELETE /v1/vms/web", ""},
		{operatorToken, 409, `in use by collector \"theirs\"`, "DELETE /v1/networks/red", ""},
		{operatorToken, 409, `collectors: collector \"tap\" is not listed, and cannot be pruned`, "POST /v1/apply?prune&dry_run", `{"collectors":[]}`},
		{operatorToken, 422, `vms: there is no VM \"db\"`, "PATCH /v1/port-mirrors/audit", `{"vms":["web","db"]}`},
		{operatorToken, 422, `there is no VM`, "PATCH /v1/port-mirrors/audit", `{"vms":["gateway tor1 in blue"]}`},
		{operatorToken, 422, `port-mirrors[1].collector: there is no`, "POST /v1/apply", `{"port-mirrors":[{"name":"a"},{"name":"b","collector":"x"}]}`},
		{operatorToken, 422, `port-mirrors[0].snap_length`, "POST /v1/apply", `{"networks":[{"name":"n"}],"port-mirrors":[{"name":"a","snap_length":-1}]}`},
		{acmeToken, 422, `there is no collector \"theirs\"`, "PATCH /v1/port-mirrors/audit", `{"collector":"theirs"}`},
		{acmeToken, 422, `there is no network \"red\"`, "PATCH /v1/collectors/tap", `{"network":"red"}`},
		{acmeToken, 403, `cannot give a port mirror to another`, "PATCH /v1/port-mirrors/audit", `{"tenant":"rival"}`},
	} {
		if s.as(c.token).want(c.status, c.part, c.line, c.body); s.get("/v1/export") != before {
			t.Fatalf("%s left %s", c.line, s.get("/v1/export"))
		}
	}

	// Objects that name each other come and go together.
	s.want(http.StatusOK, `"created":2`, "POST /v1/apply", `{"port-mirrors":[{"name":"a","standby":"b","collector":"theirs"},{"name":"b","standby":"a"}]}`)
	s.want(http.StatusConflict, "in use", "DELETE /v1/port-mirrors/a", "")
	s.as(rivalToken).want(http.StatusConflict, "in use by a port mirror that is not this tenant's", "DELETE /v1/collectors/theirs", "")
	s.want(http.StatusOK, `"deleted":3`, "POST /v1/apply?prune", `{"port-mirrors":[]}`)
	if exists, told := s.mirrors["a"]; exists || !told {
		t.Errorf("the app was told of %v", s.mirrors)
	}
}

func TestAServerRefusesWhatItWouldDrop(t *testing.T) {
	app := mirror.App(func(string, bool) {})
	for want, c := range map[string]struct {
		apps []engine.App
		data string
	}{
		`unknown kind "collectors"`:          {nil, `{"name":"tap"}`},
		`newer Locus: json: unknown field`:   {[]engine.App{app}, `{"name":"tap","rate":1}`},
		`two kinds of record are called "po`: {[]engine.App{app, {Name: "twin", Setup: app.Setup}}, `{"name":"tap"}`},
	} {
		store := emptyStore(t)
		check(t, store.Write([]location.Record{{Kind: "collectors", Name: "tap", Data: []byte(c.data)}}))
		if _, err := engine.New(engine.Config{Store: store, Apps: c.apps}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestLabelsLeaveAnObjectsRecordAsItIs(t *testing.T) {
	s := openSite(t, emptyStore(t))
	s.want(http.StatusOK, "", "POST /v1/apply", manifestOf(t, s.kinds, s.kinds))
	stored := func() (all []string) {
		check(t, s.store.Load(func(r location.Record) error {
			if !strings.HasPrefix(r.Kind, "labels:") {
				all = append(all, fmt.Sprintf("%s %s %x", r.Kind, r.Name, r.Data))
			}
			return nil
		}))
		return all
	}
	before := stored()
	for _, kind := range s.kinds {
		s.want(http.StatusOK, "", "PATCH "+exampleOf(t, kind).written, `{"labels":{"team":"a"}}`)
	}
	if after := stored(); !slices.Equal(before, after) {
		t.Errorf("the records went from\n%q to\n%q", before, after)
	}
}

func TestABackupHoldsWhatABorderLearned(t *testing.T) {
	s := openSite(t, emptyStore(t))
	s.want(http.StatusOK, "", "POST /v1/apply", `{"switches":[{"name":"west","role":"border","border":{"site":"w","site_port":"a","interconnect":["b"]}}]}`)
	for host, usable := range map[string]bool{`{"mac":"52:54:00:00:09:01","site":"w","home":"w"}`: true, `{"mac":7}`: false} {
		check(t, s.store.Write([]location.Record{{Kind: "sarp", Name: "0/10.9.0.1", Data: []byte(host)}}))
		b, err := backup.Decode(strings.NewReader(s.get("/v1/backup")))
		check(t, err)
		dir := t.TempDir()
		if err := Restore(t.Context(), Config{DataDir: dir}, b, false); usable != (err == nil) {
			t.Fatalf("restoring %s gave %v", host, err)
		} else if usable {
			store, err := location.OpenBolt(dir)
			check(t, err)
			openSite(t, store).want(http.StatusOK, `"address":"10.9.0.1"`, "GET /v1/switches/west/cache", "")
			check(t, store.Close())
		}
	}
}

func TestAChangeOfCarrierIsAnEvent(t *testing.T) {
	s := openSite(t, emptyStore(t))
	const border = `"role":"border","border":{"site":"w","site_port":"a","interconnect":["b"]}`
	s.want(http.StatusOK, "", "POST /v1/apply", `{"switches":[{"name":"w1",`+border+`},{"name":"w2","peer":"w1",`+border+`}]}`)
	s.want(http.StatusOK, `"carrier":"w1"`, "GET /v1/borders/w2", "")
	until := s.watch()
	s.want(http.StatusNoContent, "", "DELETE /v1/switches/w1", "")
	until(`{"type":"border","name":"w2","object":` + s.want(http.StatusOK, `"carrier":"w2"`, "GET /v1/borders/w2", ""))
}
