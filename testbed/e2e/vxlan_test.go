package e2e

import (
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

const blueVNI = 77

func TestVXLAN(t *testing.T) {
	t.Parallel()
	o := newOverlay(t, 3, []lab.HostSpec{
		host("a", "hv1", 1), host("b", "hv2", 2), host("c", "hv1", 3), host("metal", "", 4),
		host("red-a", "hv1", 1), host("red-b", "hv3", 2), host("stranger", "", 5),
	})
	check(t, o.ctl.Put("/v1/networks/blue", lab.Object{"mode": "vxlan", "vni": blueVNI}))
	a, b, c, metal := o.Host("a"), o.Host("b"), o.Host("c"), o.Host("metal")
	o.register(t, a.VM("blue"), b.VM("blue"), c.VM("blue"), o.linux(t, "metal", "blue", blueVNI))
	red := o.join(t, "red", "red-a", "red-b")
	reaches(t, red[0], red[1].IPs...)

	eachFamily(t, "a Linux VTEP exchanges TCP both ways", func(t *testing.T, of family) {
		check(t, metal.ForgetNeighbors())
		check(t, metal.Transfer(b, of(b), 1<<18))
		check(t, b.Transfer(metal, of(metal), 1<<18))
	})
	o.synced(t)
}
