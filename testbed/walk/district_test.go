package walk

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/locus-sdn/locus/apps/distribution/policy"
	"github.com/locus-sdn/locus/testbed/internal/emulator"
)

// In this walk the cores may become boundaries: a pair, or one for each of two districts.

func (w *walk) changeDistrict() {
	district := oneOf(w, "east", "east", "east", "west")
	switch w.IntN(8) {
	case 0:
		w.call(http.MethodPatch, "/v1/switches/"+oneOf(w, tors...), object{"district": oneOf(w, district, "")})
	case 1:
		w.call(http.MethodPut, "/v1/switches/"+oneOf(w, cores...), object{"role": "core", "district": oneOf(w, district, "")})
	case 2:
		w.call(http.MethodPatch, "/v1/switches/"+oneOf(w, cores...), object{"role": "boundary", "district": district, "prefix": oneOf(w, "", "02:0b:00:01")})
	default:
		w.call(http.MethodPost, "/v1/apply", w.districts(oneOf(w, "east", "east", "west"), oneOf(w, "east", "east", ""), oneOf(w, "east", "west", "")))
	}
	pass(time.Second) // for the links that are allowed again
	if slices.ContainsFunc(list[located](w.world, "/v1/vms"), func(v located) bool { return v.District != "" }) {
		w.reached["a VM in a district"]++
	}
	if len(list[object](w.world, "/v1/switches?role=boundary&district=east")) == len(cores) {
		w.reached["a pair of boundaries"]++
	}
}

// TestWalkOfDistricts draws only the steps that bear on districts, so that they meet more often.
func TestWalkOfDistricts(t *testing.T) {
	t.Parallel()
	for i, p := range []policy.Policy{policy.SALPush, policy.SALPull} {
		synctest.Test(t, func(t *testing.T) {
			w := newWalk(t, p, 1, uint64(i))
			w.setUp()
			for range 30 {
				oneOf(w, w.changeDistrict, w.changeDistrict, w.putVM, w.moveVM, w.moveVM, w.deleteVM, w.changeNetwork, w.changeSwitch, w.changeLink, w.sendToAnother)()
				w.verify()
			}
			if w.reached["a VM in a district"] == 0 || w.reached["a pair of boundaries"] == 0 {
				t.Errorf("the walk reached only %v", w.reached)
			}
			w.idle()
			w.restartServer()
			w.verify()
		})
	}
}

// keepDistrict keeps a declaration from taking its switch out of its district.
func (w *walk) keepDistrict(name string, body object) {
	for _, s := range list[struct{ Name, District string }](w.world, "/v1/switches") {
		if s.Name == name && s.District != "" {
			body["district"] = s.District
		}
	}
}

type located struct {
	Location string
	District string `json:"district_location"`
}

// districts returns a manifest that makes core1 the boundary of east, and gives core2, the pair of ToRs and tor3 their districts.
func (w *walk) districts(core2, pair, tor3 string) object {
	switches := []object{{"name": "core1", "role": "boundary", "district": "east"}, {"name": "core2", "role": "boundary", "district": core2}}
	if core2 == "east" {
		switches[0]["peer"], switches[1]["peer"] = "core2", "core1"
	}
	for i, district := range []string{pair, pair, tor3} {
		declared := object{"name": tors[i]}
		for _, s := range get[struct{ Switches []object }](w.world, "/v1/export").Switches {
			if s["name"] == tors[i] {
				declared = s
			}
		}
		declared["district"] = district
		switches = append(switches, declared)
	}
	return object{"switches": switches}
}

// inDistricts runs a test with tor1 and tor2 in east, under both cores as its boundaries, and tor3 outside.
func inDistricts(t *testing.T, test func(*walk)) {
	t.Parallel()
	plain(t, policy.SALPush, 0, func(w *walk) {
		w.must(http.MethodPost, "/v1/apply", w.districts("east", "east", ""))
		w.addVM("resident", 2, "hv2")
		pass(time.Second)
		test(w)
	})
}

func TestDistrictsThatCannotWorkAreRefused(t *testing.T) {
	inDistricts(t, func(w *walk) {
		w.must(http.MethodPatch, "/v1/switches/tor1", object{"peer": "tor2"})
		w.must(http.MethodPatch, "/v1/switches/tor2", object{"peer": "tor1"})
		w.must(http.MethodPut, "/v1/switches/far", object{"role": "boundary", "district": "west"})
		w.must(http.MethodPut, "/v1/networks/red", object{"subnets": []string{"10.0.0.0/24"}})
		_, before := w.request(http.MethodGet, "/v1/export", nil)
		for _, c := range []struct{ request, body, field, cause string }{
			{"PUT switches/b", `{"role":"boundary"}`, "district", "must name"},
			{"PUT switches/b", `{"role":"boundary","district":"a\n"}`, "district", ""},
			{"PUT switches/b", `{"role":"boundary","district":"east","peer":"core1"}`, "district", "one, or a pair"},
			{"PUT switches/b", `{"role":"boundary","district":"west"}`, "peer", "the other as its peer"},
			{"PUT switches/b", `{"role":"boundary","district":"south","peer":"far"}`, "peer", "boundary of district"},
			{"PUT switches/b", `{"role":"boundary","district":"south","peer":"tor1"}`, "peer", "not a boundary"},
			{"PUT switches/b", `{"peer":"far"}`, "peer", "is a boundary"},
			{"PUT switches/b", `{"role":"border","district":"east","border":{"site":"s","site_port":"a","interconnect":["b"]}}`, "district", "border"},
			{"PATCH switches/far", `{"vtep":"192.0.2.1"}`, "vtep", "boundary"},
			{"PATCH switches/far", `{"capacity":5}`, "capacity", "every VM"},
			{"PATCH switches/far", `{"forwarding":"routed"}`, "forwarding", "boundary"},
			{"PATCH switches/hv2", `{"role":"boundary","district":"south"}`, "role", "holds no VMs"},
			{"PATCH switches/tor1", `{"district":""}`, "district", "its peer"},
			{"PATCH switches/tor3", `{"district":"west"}`, "district", "cut off"},
			{"PATCH vms/resident", `{"switch":"core1"}`, "switch", "holds no VMs"},
			{"PUT gateways/edge", `{"members":[{"switch":"core1"}],"networks":[{"network":"red"}]}`, "switch", "boundary"},
		} {
			method, path, _ := strings.Cut(c.request, " ")
			status, reply := w.request(method, "/v1/"+path, json.RawMessage(c.body))
			if text := string(reply); status < http.StatusBadRequest || !strings.Contains(text, c.field+`"`) || !strings.Contains(text, c.cause) {
				w.Errorf("%s %s: got %d %s, want a refusal of %s that says %q", c.request, c.body, status, reply, c.field, c.cause)
			}
		}
		if _, after := w.request(http.MethodGet, "/v1/export", nil); string(after) != string(before) {
			w.Errorf("the refusals changed\n%s\nto\n%s", before, after)
		}
	})
}

func TestADistrictOutlastsEitherBoundary(t *testing.T) {
	inDistricts(t, func(w *walk) {
		want := get[located](w.world, "/v1/vms/resident")
		if want.District == "" || want.District == want.Location {
			w.Fatalf("the VM is at %+v", want)
		}
		_, exported := w.request(http.MethodGet, "/v1/export", nil)
		steps := []struct {
			name     string
			settings object
		}{
			{"core1", object{"role": "core"}}, {"core1", object{"role": "boundary", "district": "east", "peer": "core2"}},
			{"core2", object{"role": "core"}},
		}
		for _, step := range steps {
			w.must(http.MethodPut, "/v1/switches/"+step.name, step.settings)
			if got := get[located](w.world, "/v1/vms/resident"); got != want {
				w.Errorf("with %s as %v the VM is at %+v, want %+v", step.name, step.settings, got, want)
			}
			pass(time.Second)
			w.verify()
		}
		w.must(http.MethodPut, "/v1/switches/core1", object{"role": "core"})
		if got := get[located](w.world, "/v1/vms/resident"); got.District != "" {
			w.Errorf("with no boundary the VM is at %+v", got)
		}
		w.must(http.MethodPost, "/v1/apply", json.RawMessage(exported))
		if got := get[located](w.world, "/v1/vms/resident"); got != want {
			w.Errorf("from the export the VM is at %+v, want %+v", got, want)
		}
		pass(time.Second)
	})
}

func TestTheDoctorKnowsDistricts(t *testing.T) {
	inDistricts(t, func(w *walk) {
		type finding struct{ Subject, Problem string }
		expect := func(subject, problem string) {
			w.Helper()
			pass(time.Second)
			all := list[finding](w.world, "/v1/doctor")
			if !slices.ContainsFunc(all, func(f finding) bool { return f.Subject == subject && strings.Contains(f.Problem, problem) }) {
				w.Errorf("no finding says %q of %s: %v", problem, subject, all)
			}
		}
		for _, f := range list[finding](w.world, "/v1/doctor") {
			if strings.Contains(f.Problem, "district") {
				w.Errorf("of a sound district the doctor says %v", f)
			}
		}
		w.must(http.MethodPatch, "/v1/switches/hv3", object{"district": "east"})
		expect("switch hv3", "its ToR tor3 is in no district")
		w.must(http.MethodPatch, "/v1/switches/tor3", object{"district": "west"})
		expect("district west", "no boundary")
		w.must(http.MethodPut, "/v1/switches/core2", object{"role": "core"})
		expect("switch core1", "does not name it back")
		expect("switch tor1", "link on port core2 to core2, which is in no district, is not used")
		w.setLink([2]string{"core1", "tor2"}, emulator.Down)
		expect("switch tor2", "no path of links within that leads to the boundary core1")

		w.setLink([2]string{"core1", "tor2"}, emulator.Up)
		w.must(http.MethodPost, "/v1/apply", w.districts("east", "east", ""))
		w.must(http.MethodPatch, "/v1/switches/tor2", object{"district": ""})
		pass(time.Second)
		w.setLink([2]string{"core1", "tor2"}, emulator.Down)
		w.setLink([2]string{"core2", "tor3"}, emulator.Down)
		expect("switch tor2", "run below a boundary")
	})
}
