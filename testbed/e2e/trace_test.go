package e2e

import (
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/apps/trace"
	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

func (f *fabric) trace(t *testing.T, query string) (result api.Trace) {
	t.Helper()
	check(t, f.ctl.Get("/v1/trace?"+query, &result))
	return result
}

// sendMarked sends a real datagram the way that a traced echo request goes, and returns its mark.
func sendMarked(t *testing.T, f *fabric, from, to *lab.Host, of family) string {
	t.Helper()
	mark := newMark()
	check(t, tapHost(t, from).Send(craft.Datagram(peer(from, of), f.toward(t, to, of), mark)))
	return mark
}

func TestTraceAgreesWithCaptures(t *testing.T) {
	eachFormat(t, func(t *testing.T, format lab.Format) {
		topology := lab.LeafSpine(1, 2, 1)
		topology.Hosts = []lab.HostSpec{host("a", "hv1", 1), host("b", "hv2", 2), host("red", "hv2", 3)}
		f := newFabric(t, format, topology)
		hosts := f.join(t, "blue", "a", "b")
		a, b := hosts[0], hosts[1]
		f.join(t, "red", "red")
		path := []string{"hv1", "tor1", "core1", "tor2", "hv2"}

		eachFamily(t, "each link", func(t *testing.T, of family) {
			var wires []wire
			for i := range path[1:] {
				wires = append(wires, f.tapLink(t, path[i], path[i+1]))
			}
			wires = append(wires, tapHost(t, b))
			// The outer source has the lane, which follows from the ports.
			const tracedPort = 49152
			mark := newMark()
			check(t, tapHost(t, a).Send(craft.TCP(peer(a, of), f.toward(t, b, of), tracedPort, 80, mark)))

			result := f.trace(t, fmt.Sprint("from=a&tcp=80&to=", of(b)))
			if !result.Delivered || len(result.Hops) != len(path) || len(result.Notes) > 0 {
				t.Fatalf("got %+v", result)
			}
			for i, hop := range result.Hops {
				captured := arrives(t, mark, wires[i]).Data
				traced, err := hex.DecodeString(hop.Exits[0].Frame)
				check(t, err)
				if hop.Switch != path[i] || hop.Exits[0].Headers != trace.Headers(captured) || [14]byte(traced) != [14]byte(captured) {
					t.Errorf("hop %d: the trace has %s sending\n%s\nand the link carried\n%s", i, hop.Switch, hop.Exits[0].Headers, trace.Headers(captured))
				}
			}
		})

		eachFamily(t, "resolution", func(t *testing.T, of family) {
			result := f.trace(t, fmt.Sprint("from=a&arp=true&to=", of(b)))
			if real := answered(t, a, whoHas(a, of(b)), of(b)); !result.Delivered || !strings.Contains(fmt.Sprint(result), real.mac.String()) {
				t.Errorf("the real answer is %s, and the trace says %q", real.mac, result.Verdict)
			}
		})

		t.Run("reasons in words", func(t *testing.T) {
			for query, want := range map[string]string{
				"from=a&to=red":               "no VM of the network that is up has the address",
				"from=a&to=10.1.0.1&arp=true": "own address",
			} {
				if result := f.trace(t, query); result.Delivered || !strings.Contains(result.Verdict, want) {
					t.Errorf("%s: got %q, want %q", query, result.Verdict, want)
				}
			}
			if out, err := f.ctl.CLI("trace", "a", "b", "--tcp", "80"); err != nil || !strings.Contains(out, "tcp port 80") || !strings.Contains(out, "vm b") {
				t.Errorf("locus trace: %v\n%s", err, out)
			}
		})

		t.Run("a flow changed by hand", func(t *testing.T) {
			tor, err := f.ctl.Switch("tor2")
			check(t, err)
			_, err = f.Switch("core1").Ofctl("mod-flows", "table=124,dl_dst="+tor.Prefix+":00:00/ff:ff:ff:ff:00:00,actions=drop")
			check(t, err)
			result := f.trace(t, "from=a&to=b")
			if result.Delivered || !strings.Contains(result.Verdict, "core1") || !strings.Contains(strings.Join(result.Notes, "\n"), "changed by hand") {
				t.Errorf("got %q with the notes %q", result.Verdict, result.Notes)
			}
			if _, err := f.ctl.CLI("trace", "a", "b"); err == nil {
				t.Error("locus trace succeeded for a frame that is dropped")
			}
		})
	})
}

func TestTraceCrossesATunnel(t *testing.T) {
	t.Parallel()
	o := newOverlay(t, 2, []lab.HostSpec{host("a", "hv1", 1), host("b", "hv2", 2)})
	hosts := o.join(t, "blue", "a", "b")
	reaches(t, hosts[0], hosts[1].IPv4())
	underlay := o.tapVTEP(t, "hv1")
	mark := sendMarked(t, o.fabric, hosts[0], hosts[1], (*lab.Host).IPv4)

	packet := arrives(t, mark, underlay).Decode()
	outer, vxlan := packet.NetworkLayer().NetworkFlow(), packet.Layer(layers.LayerTypeVXLAN).(*layers.VXLAN)
	want := fmt.Sprintf("ip %s > %s | vxlan %d | %s", outer.Src(), outer.Dst(), vxlan.VNI, trace.Headers(vxlan.Payload))
	if result := o.trace(t, "from=a&to=b"); !result.Delivered || result.Hops[0].Exits[0].Headers != want {
		t.Errorf("the underlay carried %s, and the trace is %+v", want, result)
	}
}
