package e2e

import (
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

func TestAMemberWhoseLinkHasLostAPortIsDown(t *testing.T) {
	t.Parallel()
	f := newFabric(t, lab.MPLS, lab.LeafSpine(0, 1, 2))
	check(t, f.ctl.Put("/v1/networks/blue", lab.Object{"subnets": lab.Subnets(1)}))
	edge := &lab.Edge{Controller: f.ctl}
	check(t, f.ctl.Put("/v1/gateways/edge", lab.Object{"members": []lab.Object{{"switch": "hv1"}, {"switch": "hv2"}}, "networks": []lab.Object{{"network": "blue"}}}))
	for _, k := range []*lab.Link{f.Link("hv1", "tor1"), f.Link("tor1", "hv1")} {
		check(t, edge.AwaitMember(t.Context(), "hv1", "active"))
		vsctl(t, k.A.Switch.OVS, "del-port "+k.A.Name)
		check(t, edge.AwaitMember(t.Context(), "hv1", "down"))
		vsctl(t, k.A.Switch.OVS, "add-port "+k.A.Switch.Bridge+" "+k.A.Name)
	}
}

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
