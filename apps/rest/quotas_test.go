package rest_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/apps/access"
)

func vmOn(network, at string, n int) string {
	return fmt.Sprintf(`{"name":"q%d","network":%q,"mac":"02:00:00:01:%02x:%02x","switch":%q}`, n, network, n>>8, n&0xff, at)
}

func TestQuotasRefuseOnlyATenantsGrowth(t *testing.T) {
	operator, acme := tenantsWith(t, access.Quotas{Networks: 3, VMs: 6, HypervisorNetworks: 2, SwitchVMs: 3})
	refused := func(quota, line, body string) {
		t.Helper()
		if got := acme.want(http.StatusForbidden, line, body); !strings.Contains(got, "--quota "+quota+"=N") {
			t.Errorf("%s: got %s", line, got)
		}
	}
	operator.want(http.StatusCreated, "PUT /v1/switches/hv1", `{"role":"hypervisor"}`)
	acme.want(http.StatusOK, "POST /v1/apply", `{"networks":[{"name":"n1"},{"name":"n2"}]}`)
	refused("networks", "PUT /v1/networks/n3", "")

	acme.want(http.StatusCreated, "POST /v1/vms", "["+vmOn("blue", "hv1", 1)+","+vmOn("n1", "hv1", 2)+"]")
	refused("hypervisor-networks", "POST /v1/vms", vmOn("n2", "hv1", 3))
	acme.want(http.StatusCreated, "POST /v1/vms", vmOn("n1", "hv1", 3))
	refused("switch-vms", "POST /v1/vms", vmOn("n1", "hv1", 4))
	refused("switch-vms", "POST /v1/vms/web/move", `{"switch":"hv1","port":"p9"}`)
	acme.want(http.StatusCreated, "POST /v1/vms", vmOn("n2", "tor1", 4))
	refused("vms", "POST /v1/vms", vmOn("n2", "tor2", 5))

	operator.want(http.StatusCreated, "POST /v1/vms", "["+vmOn("n2", "hv1", 5)+","+vmOn("n2", "hv1", 6)+"]")
	acme.want(http.StatusOK, "PATCH /v1/vms/q5", `{"ips":["10.0.0.5"]}`)
	acme.want(http.StatusNoContent, "DELETE /v1/vms/q6", "")
}

func TestByDefaultATenantCannotFillAHypervisor(t *testing.T) {
	operator, acme := tenants(t)
	operator.want(http.StatusCreated, "PUT /v1/switches/hv1", `{"role":"hypervisor"}`)
	var networks, vms []string
	for i := range 1001 {
		networks, vms = append(networks, fmt.Sprintf(`{"name":"n%d"}`, i)), append(vms, vmOn(fmt.Sprint("n", i), "hv1", i))
	}
	acme.want(http.StatusOK, "POST /v1/apply", `{"networks":[`+strings.Join(networks, ",")+`],"vms":[`+strings.Join(vms[1:], ",")+`]}`)
	acme.want(http.StatusForbidden, "POST /v1/vms", vms[0])
}

func TestATenantsRequestsAndStreamsAreCounted(t *testing.T) {
	for name, c := range map[string]struct {
		quotas access.Quotas
		open   int
		past   int
	}{
		"streams":            {access.Quotas{}, 32, http.StatusTooManyRequests},
		"requests":           {access.Quotas{Requests: 2}, 2, http.StatusTooManyRequests},
		"all tenants' share": {access.Quotas{Streams: 256}, 224, http.StatusServiceUnavailable},
	} {
		t.Run(name, func(t *testing.T) {
			operator, acme := tenantsWith(t, c.quotas)
			server := httptest.NewServer(acme.handler)
			defer server.Close()
			defer server.CloseClientConnections()
			for i := range c.open {
				response, err := server.Client().Get(server.URL + "/v1/events")
				if err != nil || response.StatusCode != http.StatusOK {
					t.Fatalf("stream %d: %v, %v", i, response, err)
				}
				defer response.Body.Close()
			}
			acme.want(c.past, "HEAD /v1/events", "")
			operator.want(http.StatusOK, "HEAD /v1/events", "")
		})
	}
}

func TestABadQuotaIsNamed(t *testing.T) {
	var quotas access.Quotas
	for setting, want := range map[string]string{"vm=1": "switch-vms", "vms": "vms=N", "vms=0": "1 or more", "vms=1e3": "vms=N"} {
		if err := quotas.Set(setting); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", setting, err)
		}
	}
	if err := quotas.Set("switch-vms=7"); err != nil || quotas != (access.Quotas{SwitchVMs: 7}) {
		t.Errorf("got %+v, %v", quotas, err)
	}
}
