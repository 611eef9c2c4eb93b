package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

const cannotSegment = "cannot segment TCP"

// unsent counts the frames that the kernel could not put on the links.
func (f *fabric) unsent(t *testing.T) (n uint64) {
	t.Helper()
	for _, k := range f.Links() {
		for _, end := range []lab.Port{k.A, k.B} {
			check(t, end.NS.WithLink(end.Name, func(link netlink.Link) error {
				n += link.Attrs().Statistics.TxDropped
				return nil
			}))
		}
	}
	return n
}

// A veth passes on a frame of many TCP segments whole, and so hides whether the kernel can cut it up.
// These links leave segments and checksums to the kernel, as a NIC does under a header that it does not know.
func TestOffloadsOverLinksThatHaveNone(t *testing.T) {
	t.Parallel()
	topology := lab.LeafSpine(0, 1, 2)
	for i, s := range topology.Switches {
		if s.Role == lab.Hypervisor {
			topology.Switches[i].Instance = s.Name
		}
	}
	for i := range everyFormat {
		topology.Hosts = append(topology.Hosts, host(fmt.Sprint("a", i), "hv1", 1), host(fmt.Sprint("b", i), "hv2", 2))
	}
	f := newFabric(t, lab.MPLS, topology)
	underlay, err := f.NewUnderlay(0)
	check(t, err)
	_, err = f.ctl.Tunnel(underlay, "hv1", "hv2")
	check(t, err)
	for _, k := range f.Links() {
		check(t, k.A.ComputeChecksums())
		check(t, k.B.ComputeChecksums())
	}

	offloaded := f.Datapath == lab.Kernel
	quietDoctor := func() {
		if out, _ := f.ctl.CLI("doctor"); strings.Contains(out, cannotSegment) {
			t.Errorf("with %s, the doctor says:\n%s", f.format, out)
		}
	}
	for i, format := range everyFormat {
		f.format = format
		hosts := f.join(t, fmt.Sprint("tenant", i), fmt.Sprint("a", i), fmt.Sprint("b", i))
		a, b := hosts[0], hosts[1]
		if offloaded && (format == lab.MPLS || format == lab.PBB) {
			before := f.unsent(t)
			if before == 0 {
				quietDoctor() // the header alone is no cause
			}
			check(t, a.Transfer(b, b.IPv4(), 1<<15)) // TCP sends each lost segment again, alone
			if f.unsent(t) == before {
				t.Errorf("this kernel can segment under %s, which the doctor denies", format)
			}
			f.applyFix(t, nil, f.finding(t, "switch hv", cannotSegment))
			check(t, f.Settle())
		}
		quietDoctor()
		eachFamily(t, string(format), func(t *testing.T, of family) {
			before, sender := f.unsent(t), tap(t, "the port of a", a.Port.Interface)
			check(t, a.PingSize(of(b), lab.HostMTU, lab.Patience))
			check(t, a.Transfer(b, of(b), 1<<18))
			if n := f.unsent(t) - before; n != 0 {
				t.Errorf("the kernel could not send %d frames", n)
			}
			large := slices.ContainsFunc(sender.Received(), func(frame lab.Frame) bool { return len(frame.Data) > lab.FabricMTU })
			if large != offloaded {
				t.Errorf("a sent frames of several segments: %t, want %t", large, offloaded)
			}
		})
	}
}
