package lab

import (
	"context"
	"fmt"
	"maps"
	"net/url"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const segmentBridge = "br0"

// Segment is a plain Linux bridge on a machine of its own: a site, or the
// interconnect. It passes VLAN tags, but has one MAC table for all of them.
type Segment struct{ *Namespace }

// NewSegment makes a bridge with no ports.
func (l *Lab) NewSegment() (*Segment, error) {
	ns, err := l.newSwitchNamespace()
	if err != nil {
		return nil, err
	}
	return &Segment{ns}, ns.ipBatch("link add " + segmentBridge + " up type bridge mcast_snooping 0")
}

func (g *Segment) enslave(port string) error {
	return g.ipBatch(fmt.Sprintf("link set dev %s master %s up", port, segmentBridge))
}

// Cable joins a switch to the segment. The port has the same name at both ends.
func (g *Segment) Cable(s *Switch, port string) error {
	if err := Veth(g.Wire(port), Interface{s.OVS.NS, port}, FabricMTU, nil); err != nil {
		return err
	}
	if err := g.enslave(port); err != nil {
		return err
	}
	b := batch{}
	s.plug(b, port)
	return b.commit()
}

// Wire is the segment's end of a cable. It receives what the far end sends.
func (g *Segment) Wire(port string) Interface { return Interface{g.Namespace, port} }

// Take plugs in hosts that are loose or on another segment. They keep their caches, and announce nothing.
func (g *Segment) Take(hosts ...*Host) error {
	for _, h := range hosts {
		if err := h.Port.NS.ipBatch(fmt.Sprintf("link set dev %s netns %s", h.Port.Name, g.Path())); err != nil {
			return err
		}
		h.Port.NS = g.Namespace
		if err := g.enslave(h.Port.Name); err != nil {
			return err
		}
	}
	return nil
}

// MACs maps each address that the bridge has learned to its port.
func (g *Segment) MACs() (map[string]string, error) {
	learned := map[string]string{}
	return learned, g.Do(func() error {
		entries, err := netlink.NeighList(0, unix.AF_BRIDGE)
		if err != nil {
			return err
		}
		for _, entry := range entries {
			if entry.State&netlink.NUD_PERMANENT != 0 {
				continue
			}
			port, err := netlink.LinkByIndex(entry.LinkIndex)
			if err != nil {
				return err
			}
			learned[entry.HardwareAddr.String()] = port.Attrs().Name
		}
		return nil
	})
}

// BorderSpec describes a border. Its ports are NAME-site and NAME-out.
type BorderSpec struct {
	Name, Peer string
	// Instance is as in SwitchSpec.
	Instance string
	// Site is its site. With a nil Interconnect, the caller adds that port.
	Site, Interconnect *Segment
	// Settings are added to its `border` object. The site's name defaults to the border's.
	Settings Object
}

// Body is the border's declaration.
func (spec BorderSpec) Body() Object {
	settings := Object{"site": spec.Name, "site_port": spec.Name + "-site", "interconnect": []string{spec.Name + "-out"}}
	maps.Copy(settings, spec.Settings)
	body := Object{"role": "border", "border": settings}
	if spec.Peer != "" {
		body["peer"] = spec.Peer
	}
	return body
}

// AddBorder declares a border and builds it, and waits until it holds its
// flows. That of a lab's second controller is not among Lab.Switches.
func (c *Controller) AddBorder(ctx context.Context, spec BorderSpec) error {
	if err := c.Put("/v1/switches/"+spec.Name, spec.Body()); err != nil {
		return err
	}
	second := c.OpenFlow != OpenFlowAddress
	bridge := SwitchSpec{Name: spec.Name, Instance: spec.Instance, Unmanaged: second, Settings: []string{"fail_mode=secure"}}
	if err := c.lab.Add(Topology{Switches: []SwitchSpec{bridge}}); err != nil {
		return err
	}
	s := c.lab.Switch(spec.Name)
	if second {
		if err := c.takeOver(s); err != nil {
			return err
		}
	}
	if err := spec.Site.Cable(s, spec.Name+"-site"); err != nil {
		return err
	}
	if spec.Interconnect != nil {
		if err := spec.Interconnect.Cable(s, spec.Name+"-out"); err != nil {
			return err
		}
	}
	return c.poll(ctx, func() error { return c.InSync(spec.Name) })
}

func (c *Controller) takeOver(s *Switch) error {
	if s.Instance != "" {
		if _, err := s.OVS.Relay(c.OpenFlow); err != nil {
			return err
		}
	}
	return s.SetController(c.OpenFlow)
}

// SetController points a switch at an OpenFlow address. One that had a controller keeps its flows.
func (s *Switch) SetController(address string) error {
	_, err := s.OVS.Vsctl("set", "Bridge", s.Bridge, "fail_mode=secure", "other_config:disable-in-band=true",
		"--", "set-controller", s.Bridge, "tcp:"+address)
	return err
}

// CacheEntry is an entry of a border's cache, as the API shows it.
type CacheEntry struct {
	VLAN               int
	Address, Kind, MAC string
}

// Cache reads those of a border's entries that have some text in an address.
func (c *Controller) Cache(border, text string) ([]CacheEntry, error) {
	return List[CacheEntry](c, "/v1/switches/"+border+"/cache?q="+url.QueryEscape(text))
}
