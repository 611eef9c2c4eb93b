package e2e

import (
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

// sites is a lab of Linux bridges with borders between them.
type sites struct {
	*fabric
	interconnect *lab.Segment
	site         map[string]*lab.Segment
	// boss is each border's controller.
	boss map[string]*lab.Controller
}

var borderMACs = map[string]string{
	"west": "02:00:00:00:0a:01", "west2": "02:00:00:00:0a:02", "east": "02:00:00:00:0b:01", "east2": "02:00:00:00:0b:02", "north": "02:00:00:00:0c:01",
}

// newSites makes the named sites, each with its hosts, and no borders yet.
func newSites(t *testing.T, hosts map[string][]lab.HostSpec) *sites {
	t.Helper()
	l := labtest.New(t, lab.Options{Binary: labtest.Binary(t)})
	ctl, err := l.StartController(lab.ControllerSpec{})
	check(t, err)
	s := &sites{fabric: &fabric{Lab: l, ctl: ctl}, site: map[string]*lab.Segment{}, boss: map[string]*lab.Controller{}}
	s.interconnect, err = l.NewSegment()
	check(t, err)
	for name, specs := range hosts {
		s.site[name], err = l.NewSegment()
		check(t, err)
		check(t, l.Add(lab.Topology{Hosts: specs}))
		for _, spec := range specs {
			check(t, s.site[name].Take(l.Host(spec.Name)))
		}
	}
	return s
}

func (s *sites) secondController(t *testing.T) *lab.Controller {
	t.Helper()
	ctl, err := s.StartController(lab.ControllerSpec{Name: "second", API: "127.0.0.1:8081", OpenFlow: "127.0.0.1:6654"})
	check(t, err)
	return ctl
}

func (s *sites) border(name, site string, settings lab.Object) lab.BorderSpec {
	spec := lab.BorderSpec{Name: name, Site: s.site[site], Interconnect: s.interconnect, Settings: lab.Object{"site": site, "mac": borderMACs[name]}}
	maps.Copy(spec.Settings, settings)
	return spec
}

func (s *sites) add(t *testing.T, ctl *lab.Controller, spec lab.BorderSpec) {
	t.Helper()
	s.boss[spec.Name] = ctl
	check(t, ctl.AddBorder(t.Context(), spec))
}

// configure changes the settings of a site's only border.
func (s *sites) configure(t *testing.T, name string, settings lab.Object) {
	t.Helper()
	check(t, s.boss[name].Put("/v1/switches/"+name, s.border(name, name, settings).Body()))
	check(t, s.Settle())
}

// steady waits until every border holds what a fresh computation gives.
func (s *sites) steady(t *testing.T) {
	t.Helper()
	for name, ctl := range s.boss {
		eventually(t, func() error { return ctl.InSync(name) })
	}
	check(t, s.Settle())
}

// holds waits until a border's entries with some text are exactly these, each as "VLAN ADDRESS KIND MAC".
func (s *sites) holds(t *testing.T, border, text string, want ...string) {
	t.Helper()
	eventually(t, func() error {
		entries, err := s.boss[border].Cache(border, text)
		var got []string
		for _, e := range entries {
			got = append(got, fmt.Sprint(e.VLAN, " ", e.Address, " ", e.Kind, " ", e.MAC))
		}
		if err == nil && !slices.Equal(got, want) {
			err = fmt.Errorf("%s holds %q, want %q", border, got, want)
		}
		return err
	})
}

func cached(address any, kind string, mac any) string {
	return fmt.Sprint("0 ", address, " ", kind, " ", mac)
}

// learned waits until a bridge has a MAC on a port.
func learned(t *testing.T, g *lab.Segment, mac, port string) {
	t.Helper()
	eventually(t, func() error {
		macs, err := g.MACs()
		if err == nil && macs[mac] != port {
			err = fmt.Errorf("the bridge has %s on %q, want %s", mac, macs[mac], port)
		}
		return err
	})
}

// learnedOnly fails if a bridge has learned any MAC but those of the borders and these hosts, or lacks a host's.
func learnedOnly(t *testing.T, g *lab.Segment, hosts ...*lab.Host) {
	t.Helper()
	macs, err := g.MACs()
	check(t, err)
	for _, h := range hosts {
		learned(t, g, h.MAC.String(), h.Name)
		delete(macs, h.MAC.String())
	}
	for _, mac := range borderMACs {
		delete(macs, mac)
	}
	if len(macs) > 0 {
		t.Errorf("the bridge has also learned %v", macs)
	}
}

// resolvesTo waits until a host's own cache has an address at a MAC.
func resolvesTo(t *testing.T, h *lab.Host, address netip.Addr, mac any) {
	t.Helper()
	eventually(t, func() error {
		got, err := h.Neighbor(address)
		if err == nil && got.String() != fmt.Sprint(mac) {
			err = fmt.Errorf("%s has %s at %s, want %s", h.Name, address, got, mac)
		}
		return err
	})
}

func borderMAC(t *testing.T, name string) net.HardwareAddr {
	t.Helper()
	mac, err := net.ParseMAC(borderMACs[name])
	check(t, err)
	return mac
}

// trusting keeps hosts from checking their caches by themselves, so that only a border can correct them.
func trusting(t *testing.T, hosts ...*lab.Host) {
	t.Helper()
	for _, h := range hosts {
		for _, version := range []string{"ipv4", "ipv6"} {
			check(t, h.Sysctl("net/"+version+"/neigh/eth0/delay_first_probe_time=3600"))
		}
	}
}
