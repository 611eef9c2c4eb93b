package e2e

import (
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// Locus drops a silent switch after 30 s. All that follows happens while the hung one is still connected.
func TestAHungSwitchHoldsUpNoOther(t *testing.T) {
	t.Parallel()
	topology := lab.Topology{Switches: []lab.SwitchSpec{{Name: "good", Role: lab.ToR}, {Name: "stuck", Role: lab.ToR, Instance: "other"}}}
	f := newFabricOn(t, lab.Dummy, lab.MPLS, topology, "--audit-interval", "200ms")
	f.network(t, "blue")
	f.network(t, "red")
	put := func(vm lab.VM, timeout string) error {
		return f.ctl.Call(http.MethodPost, "/v1/vms?wait=true&timeout="+timeout, vm, nil)
	}
	near := lab.VM{Name: "near", Network: "blue", MAC: "02:00:00:00:00:01", Switch: "good", Port: "p1"}
	far := lab.VM{Name: "far", Network: "red", MAC: "02:00:00:00:00:02", Switch: "stuck", Port: "p1"}
	good, stuck := f.Switch("good"), f.Switch("stuck")

	const lastReading = `locus_distribution_entries\{switch="stuck"\}`
	f.metric(t, lastReading)
	stuck.OVS.Vswitchd.Signal(syscall.SIGSTOP)
	for range 2 {
		refused(t, put(far, "100ms"), []int{http.StatusGatewayTimeout}, "stuck")
		check(t, put(near, "20s"))
	}
	for range 2 {
		_, err := good.Ofctl("del-flows")
		check(t, err)
		eventually(t, func() error { return f.ctl.InSync("good") })
	}
	// A hung switch that had been dropped would not be waited for.
	refused(t, put(far, "100ms"), []int{http.StatusGatewayTimeout}, "stuck")
	f.metric(t, `locus_switches_unresponsive 1$`)
	f.metric(t, lastReading)

	good.OVS.Vswitchd.Signal(syscall.SIGSTOP)
	var page api.Page[api.Finding]
	check(t, f.ctl.Get("/v1/doctor", &page))
	var hung []string
	for _, finding := range page.Items {
		if finding.Severity == api.SeverityError && (strings.Contains(finding.Problem, "does not answer") || strings.Contains(finding.Problem, "disconnected")) {
			hung = append(hung, finding.Subject)
		}
	}
	if got := strings.Join(hung, ", "); !strings.Contains(got, "good") || !strings.Contains(got, "stuck") {
		t.Errorf("with every switch hung, the findings are %+v", page.Items)
	}
	f.finding(t, "good", "does not answer")

	good.OVS.Vswitchd.Signal(syscall.SIGCONT)
	check(t, stuck.OVS.Restart())
	f.synced(t)
	check(t, f.ctl.Delete("/v1/vms/near"))
	check(t, f.ctl.Delete("/v1/vms/far"))
	f.healthy(t)
}
