package lab

import (
	"errors"
	"fmt"
	"time"
)

// PairedRack is core1 and core2 over three ToRs. hv1 and hv2 hang under both
// tor1 and tor2, and hv3 under tor3. tor1 has an OVS of its own, so it can die alone.
func PairedRack() Topology {
	t := LeafSpine(2, 3, 1)
	t.Links = append(t.Links, LinkSpec{A: "hv1", B: "tor2"}, LinkSpec{A: "hv2", B: "tor1"})
	t.RunAlone("tor1")
	return t
}

// RunAlone gives a switch an OVS instance of its own.
func (t *Topology) RunAlone(name string) {
	for i := range t.Switches {
		if t.Switches[i].Name == name {
			t.Switches[i].Instance = name
		}
	}
}

// Pair declares two ToRs a protection pair.
func (c *Controller) Pair(a, b string) error {
	return errors.Join(c.Put("/v1/switches/"+a, Object{"peer": b}), c.Put("/v1/switches/"+b, Object{"peer": a}))
}

// LinksOf lists a switch's links, each with A at that switch.
func (l *Lab) LinksOf(name string) (links []*Link) {
	for _, k := range l.Links() {
		switch name {
		case k.A.Switch.Name:
			links = append(links, k)
		case k.B.Switch.Name:
			links = append(links, &Link{A: k.B, B: k.A})
		}
	}
	return links
}

// EnableBFD runs BFD on links, and waits until it is up at both ends of each.
func EnableBFD(interval time.Duration, links ...*Link) error {
	b, ms := batch{}, interval.Milliseconds()
	for _, k := range links {
		for _, p := range []Port{k.A, k.B} {
			b.add(p.Switch.OVS, "set", "Interface", p.Name, "bfd:enable=true", fmt.Sprint("bfd:min_tx=", ms), fmt.Sprint("bfd:min_rx=", ms),
				"bfd:bfd_remote_dst_mac=00:23:20:00:00:01")
		}
	}
	if err := b.commit(); err != nil {
		return err
	}
	return AwaitBFD(links...)
}

// AwaitBFD waits until BFD is up at both ends of each link.
func AwaitBFD(links ...*Link) error {
	b := batch{}
	for _, k := range links {
		for _, p := range []Port{k.A, k.B} {
			b.add(p.Switch.OVS, "wait-until", "Interface", p.Name, "bfd_status:state=up", "bfd_status:remote_state=up")
		}
	}
	return b.commit()
}
