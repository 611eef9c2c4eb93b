package e2e

import (
	"errors"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// refused fails unless err is a problem document with one of the statuses, that mentions text.
func refused(t *testing.T, err error, statuses []int, text string) {
	t.Helper()
	var refusal *lab.Refusal
	if !errors.As(err, &refusal) {
		t.Fatalf("got %v, want a refusal", err)
	}
	if !slices.Contains(statuses, refusal.Status) || refusal.ContentType != "application/problem+json" || !strings.Contains(refusal.Body, text) {
		t.Errorf("got %v as %s, want a problem document with a status of %v that mentions %q", refusal, refusal.ContentType, statuses, text)
	}
}

func TestBadInputChangesNothing(t *testing.T) {
	t.Parallel()
	f := newFabric(t, lab.MPLS, twoRacks(host("a", "hv1", 1), host("far", "hv3", 2), host("new", "hv3", 3)))
	a := f.join(t, "blue", "a", "far")[0]
	f.network(t, "red")
	directory := func() []lab.Object {
		vms, err := lab.List[lab.Object](f.ctl, "/v1/vms")
		check(t, err)
		return vms
	}
	vms, state := directory(), f.state(t)

	good := lab.Object{"network": "blue", "mac": "00:0c:29:ab:cd:ef", "ips": []string{"10.1.0.3"}, "switch": "hv3", "port": "new"}
	with := func(changes lab.Object) lab.Object {
		body := maps.Clone(good)
		maps.Copy(body, changes)
		return body
	}
	invalid, conflict := []int{400, 422}, []int{409}
	for name, c := range map[string]struct {
		change   lab.Object
		statuses []int
		field    string
	}{
		"short MAC":       {lab.Object{"mac": "00:0c:29:00:00"}, invalid, "mac"},
		"multicast MAC":   {lab.Object{"mac": "01:00:5e:00:00:01"}, invalid, "mac"},
		"bad IPv4":        {lab.Object{"ips": []string{"10.1.0.256"}}, invalid, "ips"},
		"bad IPv6":        {lab.Object{"ips": []string{"10.1.0.3", "fd00:::1"}}, invalid, "ips"},
		"bad VLAN":        {lab.Object{"vlan": 4096}, invalid, "vlan"},
		"unknown field":   {lab.Object{"netwrk": "blue"}, invalid, "netwrk"},
		"unknown network": {lab.Object{"network": "mauve"}, []int{404, 422}, "network"},
		"duplicate MAC":   {lab.Object{"mac": a.MAC.String()}, conflict, "mac"},
		"duplicate IPv4":  {lab.Object{"ips": []string{"10.1.0.1"}}, conflict, "ips"},
		"duplicate IPv6":  {lab.Object{"ips": []string{"FD00:1:0::1"}}, conflict, "ips"},
		"a port's VLAN":   {lab.Object{"network": "red", "port": "far"}, conflict, "far"},
	} {
		t.Run(name, func(t *testing.T) {
			refused(t, f.ctl.Put("/v1/vms/new", with(c.change)), c.statuses, c.field)
			bad := with(c.change)
			bad["name"] = "new"
			fine := with(lab.Object{"name": "fine", "mac": "00:0c:29:00:00:09", "ips": []string{"10.1.0.9"}})
			refused(t, f.ctl.Call(http.MethodPost, "/v1/vms", []lab.Object{fine, bad}, nil), c.statuses, c.field)
		})
	}
	refused(t, f.ctl.Put("/v1/vms/new", `{"network":"blue","mac":`), invalid, "JSON")
	refused(t, f.ctl.Put("/v1/vms/far", with(lab.Object{"ips": []string{"10.1.0.1"}})), conflict, "ips")

	if got := directory(); !reflect.DeepEqual(got, vms) {
		t.Errorf("the directory went from %v to %v", vms, got)
	}
	check(t, unchanged(state, f.state(t)))

	for _, form := range []string{"00:0c:29:ab:cd:ef", "00-0C-29-AB-CD-EF", "000c.29ab.cdef", "000C.29AB.CDEF", "000c29abcdef", "000C29ABCDEF"} {
		check(t, f.ctl.Put("/v1/vms/new", with(lab.Object{"mac": form})))
		if vm, err := f.ctl.VM("new"); err != nil || vm.MAC != good["mac"] {
			t.Errorf("%s was stored as %q: %v", form, vm.MAC, err)
		}
		check(t, f.ctl.Delete("/v1/vms/new"))
	}
}
