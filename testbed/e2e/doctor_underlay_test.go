package e2e

import (
	"fmt"
	"slices"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

func setMTU(i lab.Interface, mtu int) error {
	return i.NS.WithLink(i.Name, func(link netlink.Link) error { return netlink.LinkSetMTU(link, mtu) })
}

// hv3 has no VM, and shows which of the other two is at fault.
func TestDoctorProbesTheUnderlay(t *testing.T) {
	t.Parallel()
	o := newOverlay(t, 3, []lab.HostSpec{host("a", "hv1", 1), host("b", "hv2", 2)})
	o.join(t, "blue", "a", "b")
	blamesOnly := func(name, problem string) (found api.Finding) {
		t.Helper()
		eventually(t, func() error {
			findings, err := lab.List[api.Finding](o.ctl, "/v1/doctor")
			check(t, err)
			findings = slices.DeleteFunc(findings, func(f api.Finding) bool { return f.Severity != api.SeverityError })
			if len(findings) != 1 || !switchError(name, problem).is(findings[0]) {
				return fmt.Errorf("want one error, of %s, that says %q:\n%s", name, problem, diagnosis(findings))
			}
			found = findings[0]
			return nil
		})
		return found
	}
	o.healthy(t)

	cable := o.vteps["hv2"].Wire
	check(t, cable.NS.SetUp(cable.Name, false))
	blamesOnly("hv2", "no VXLAN packet crosses")
	check(t, cable.NS.SetUp(cable.Name, true))
	o.healthy(t)

	_, err := o.underlay.Run("nft", fmt.Sprintf(
		"table ip wall { chain through { type filter hook forward priority 0; ip daddr %s udp dport %d drop; }; }", o.vteps["hv1"].IP, vxlanUDPPort))
	check(t, err)
	blamesOnly("hv1", "from hv2 (172.16.2.2) to hv1")
	_, err = o.underlay.Run("nft", "delete table ip wall")
	check(t, err)

	check(t, setMTU(cable, 1400))
	o.applyFix(t, nil, blamesOnly("hv2", "does not carry 1500 bytes"), "MTU", "1401")
	o.applyFix(t, nil, blamesOnly("hv2", "does not carry 1401 bytes"), "MTU", "1400")
	o.healthy(t)
}
