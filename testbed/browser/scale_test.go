package browser

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/emulator"
	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

// emulate connects the switches of a topology. Only hv1 has a port for VMs.
func emulate(t *testing.T, l *lab.Lab, ctl *lab.Controller, topology lab.Topology) map[string]*emulator.Switch {
	switches := map[string]*emulator.Switch{}
	for i, s := range topology.Switches {
		check(t, ctl.Call(http.MethodPut, "/v1/switches/"+s.Name, lab.Object{"role": s.Role}, nil))
		switches[s.Name] = emulator.New(s.Name, uint64(i+1))
	}
	for _, link := range topology.Links {
		emulator.Link(switches[link.A], switches[link.B])
	}
	switches["hv1"].AddPort("vms")
	for _, s := range switches {
		go s.Run(t.Context(), func(ctx context.Context) (net.Conn, error) { return l.NS.Dial(ctx, "tcp", ctl.OpenFlow) })
	}
	return switches
}

func TestWebViewOfALargeFabric(t *testing.T) {
	const hypervisors, total, onFirst = 96, 80_000, 20_000
	l, ctl := startLocus(t)
	topology := lab.LeafSpine(8, 24, hypervisors/24)
	switches := emulate(t, l, ctl, topology)
	p := newPage(t, l)
	p.open(lab.APIAddress)

	p.run("128 switches", func(_ *testing.T, p page) {
		p.counts(".node:not(.away)", 128)
		p.counts(".link:not(.down)", len(topology.Links))
		p.tidy()
	})

	for i := range hypervisors {
		check(t, ctl.Call(http.MethodPut, fmt.Sprint("/v1/networks/net", i+1), lab.Object{}, nil))
	}
	vms := make([]lab.VM, total)
	for i := range vms {
		at := 1
		if i >= onFirst {
			at = 2 + i%(hypervisors-1)
		}
		vms[i] = lab.VM{
			Name: fmt.Sprintf("vm%05d", i), Network: fmt.Sprint("net", at), Switch: fmt.Sprint("hv", at), Port: "vms",
			MAC: fmt.Sprintf("5254%08x", i), IPs: []netip.Addr{netip.AddrFrom4([4]byte{10, byte(i >> 16), byte(i >> 8), byte(i)}), netip.MustParseAddr(fmt.Sprintf("fd00::%x:%x", i>>16, i&0xffff))},
		}
	}
	for batch := range slices.Chunk(vms, onFirst) {
		check(t, ctl.Call(http.MethodPost, "/v1/vms", batch, nil))
	}

	p.run("80,000 VMs", func(_ *testing.T, p page) {
		p.shows("#totals", "80,000 VMs")
		p.counts(".vms tbody tr", 50)
		p.click(".pager .next")
		p.shows(".vms tbody tr:first-child", "vm00050")
		p.screenshot("large")
		p.find("10.1.56.127", "vm79999")
		p.click(node("tor7"))
		p.counts(".links tbody tr", 12)
		p.click("#zoom-in")
		p.screenshot("large-switch")
		p.click("#zoom-fit")
		p.tidy()
	})

	p.run("100,000 flows", func(t *testing.T, p page) {
		labtest.Eventually(t, func() error {
			if n := switches["hv1"].Flows(); n < 100_000 {
				return fmt.Errorf("hv1 has %d flows", n)
			}
			return nil
		})
		p.click(node("hv1"))
		p.shows("#panel h2", "hv1")
		p.click("#flows")
		p.until(`/^\d{3},\d{3} flows/.test(document.getElementById('flow-count')?.textContent)`)
		p.until("document.querySelectorAll('*').length < 20000")
		p.fill("#flow-filters [name=table]", "locate")
		p.shows("#flow-count", "in 1 table")
		p.click(".more")
		p.shows(".table .actions", "220 of")
		p.fill("#filter", "vm19999")
		p.shows(".flows tbody tr:first-child", "vm19999")
		p.until("Math.max(...performance.getEntriesByType('resource').map(e => e.decodedBodySize)) < 500000")
	})
}
