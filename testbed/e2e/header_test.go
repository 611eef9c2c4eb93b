package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

func TestHeaderChangesUnderTraffic(t *testing.T) {
	t.Parallel()
	topology := lab.PairedRack()
	topology.Hosts = []lab.HostSpec{host("a", "hv1", 1), host("far", "hv3", 2), host("metal", "tor1", 3)}
	f := newFabric(t, lab.NSH, topology)
	check(t, f.ctl.Pair("tor1", "tor2"))
	hosts := f.join(t, "blue", "a", "far", "metal")
	a, far := hosts[0], hosts[1]
	var stops []func(time.Duration) lab.PingStats
	for _, from := range []*lab.Host{a, hosts[2]} {
		for _, to := range far.IPs {
			reaches(t, from, to)
			stop, err := from.StartPing(to, 10*time.Millisecond)
			check(t, err)
			stops = append(stops, stop)
		}
	}

	up, out := f.tapLink(t, "hv3", "tor3"), tapHost(t, far)
	types := map[string]layers.EthernetType{"nsh": typeNSH, "mpls": layers.EthernetTypeMPLSUnicast, "802.1ah": typePBB}
	// Each header follows each other one. Declared again without one, the network keeps the last.
	for _, header := range []string{"mpls", "802.1ah", "nsh", "802.1ah", "mpls", "nsh"} {
		for _, body := range []lab.Object{{"header": header}, {}} {
			check(t, f.ctl.Put("/v1/networks/blue", body))
			eventually(t, func() error {
				mark := newMark()
				check(t, out.Send(craft.Ethernet(far.MAC, a.MAC, craft.Experimental, mark)))
				if got := arrives(t, mark, up).Type(); got != types[header] {
					return fmt.Errorf("after %v the type is %#04x, want %s", body, uint16(got), header)
				}
				return nil
			})
		}
	}
	for _, stop := range stops {
		if stats := stop(lab.Patience); stats.Lost+stats.Duplicates > 0 || stats.Sent == 0 {
			t.Errorf("a ping suffered: %+v", stats)
		}
	}
	f.synced(t)
}

// With no flags ovs-ofctl speaks OpenFlow 1.0, which cannot express every action.
func TestPlainDumpFlowsPrintsEveryFlow(t *testing.T) {
	t.Parallel()
	for name, build := range map[string]func(*testing.T) *fabric{
		"gateway": func(t *testing.T) *fabric {
			return newEdgeFabric(t, "sal-push", lab.NSH, lab.PBB, lab.MAT, lab.VXLAN).fabric
		},
		"pair": func(t *testing.T) *fabric {
			p := newPairedRack(t, lab.MPLS)
			check(t, p.ctl.Put("/v1/networks/red", lab.PBB.Network()))
			return p.fabric
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := build(t)
			for _, s := range f.Switches() {
				_, err := s.OVS.Vsctl("clear", "Bridge", s.Bridge, "protocols")
				check(t, err)
				eventually(t, func() error {
					held, err := s.Flows()
					check(t, err)
					out, err := s.OVS.Run("ovs-ofctl", "dump-flows", s.Bridge)
					if n := strings.Count(out, "actions="); err == nil && (n != len(held) || strings.Contains(out, "error")) {
						err = fmt.Errorf("%s has %d flows, and %d are printed:\n%s", s.Name, len(held), n, out)
					}
					return err
				})
			}
		})
	}
}
