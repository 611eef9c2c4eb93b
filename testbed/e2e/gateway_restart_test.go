package e2e

import (
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// The member's seat has a higher id than any VM, and that must not make the store look older than the flows.
func TestARestartAfterANewGatewayKeepsTheSwitches(t *testing.T) {
	t.Parallel()
	f := newFabricOn(t, lab.Dummy, lab.MPLS, lab.LeafSpine(0, 1, 1))
	check(t, f.ctl.Put("/v1/networks/blue", lab.Object{"subnets": lab.Subnets(1)}))
	check(t, f.Switch("hv1").AddIdlePorts("web"))
	f.register(t, lab.VM{Name: "web", Network: "blue", MAC: "52:54:00:00:00:01", Switch: "hv1", Port: "web"})
	check(t, f.ctl.Put("/v1/gateways/edge", lab.Object{"members": []lab.Object{{"switch": "tor1"}}, "networks": []lab.Object{{"network": "blue"}}}))
	f.synced(t)
	f.restartOn(t, f.ctl.Data)
	f.synced(t)
}
