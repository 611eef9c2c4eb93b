package lab

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/vishvananda/netlink"
)

// LinkSpec describes a cable between two switches.
type LinkSpec struct {
	A, B string
	// PortA defaults to "A-B", and PortB to "B-A".
	PortA, PortB string
	// MTU defaults to FabricMTU.
	MTU int
}

// Port is an interface on a switch.
type Port struct {
	Interface
	Switch *Switch
}

func (l *Lab) port(switchName, name string) (Port, error) {
	s := l.Switch(switchName)
	if s == nil {
		return Port{}, fmt.Errorf("the lab has no switch %q", switchName)
	}
	return Port{Interface{s.OVS.NS, name}, s}, nil
}

// Link is a cable between two switches. On the dummy datapath it carries
// frames, but cannot be cut, silenced or captured.
type Link struct{ A, B Port }

func (l *Lab) addLink(b batch, spec LinkSpec) error {
	near, nearErr := l.port(spec.A, cmp.Or(spec.PortA, spec.A+"-"+spec.B))
	far, farErr := l.port(spec.B, cmp.Or(spec.PortB, spec.B+"-"+spec.A))
	if err := errors.Join(nearErr, farErr); err != nil {
		return err
	}
	mtu := cmp.Or(spec.MTU, FabricMTU)
	if l.Datapath != Dummy {
		if err := Veth(near.Interface, far.Interface, mtu, nil); err != nil {
			return err
		}
	}
	if l.Datapath == Kernel {
		// A veth would carry a frame of many TCP segments whole. A NIC leaves one with a header that it does not know to the kernel.
		if err := errors.Join(near.ComputeChecksums(), far.ComputeChecksums()); err != nil {
			return err
		}
	}
	near.Switch.plug(b, near.Name)
	far.Switch.plug(b, far.Name)

	l.mu.Lock()
	defer l.mu.Unlock()
	if l.Datapath == Dummy {
		socket := filepath.Join(l.Dir, fmt.Sprintf("link%d.sock", len(l.links)))
		request := fmt.Sprint("mtu_request=", mtu)
		b.add(near.Switch.OVS, "set", "Interface", near.Name, "type=dummy", request, "options:pstream=punix:"+socket)
		b.add(far.Switch.OVS, "set", "Interface", far.Name, "type=dummy", request, "options:stream=unix:"+socket)
	}
	l.links = append(l.links, &Link{near, far})
	return nil
}

func (k *Link) atBothEnds(fn func(Port) error) error {
	return errors.Join(fn(k.A), fn(k.B))
}

// Cut takes the link down. Both switches see it.
func (k *Link) Cut() error {
	return k.atBothEnds(func(p Port) error { return p.NS.SetUp(p.Name, false) })
}

// Restore undoes Cut.
func (k *Link) Restore() error {
	return k.atBothEnds(func(p Port) error { return p.NS.SetUp(p.Name, true) })
}

// SetMTU changes the MTU at both ends.
func (k *Link) SetMTU(mtu int) error {
	return k.atBothEnds(func(p Port) error {
		return p.NS.WithLink(p.Name, func(link netlink.Link) error { return netlink.LinkSetMTU(link, mtu) })
	})
}

// Silence drops every frame while the link stays up. It needs nft.
func (k *Link) Silence() error {
	// The userspace datapath reads frames before the ingress hook sees them.
	return k.atBothEnds(func(p Port) error {
		_, err := p.NS.Run("nft", fmt.Sprintf(
			"table netdev silence_%x { chain out { type filter hook egress device %q priority 0; policy drop; }; }", p.Name, p.Name))
		return err
	})
}

// Unsilence undoes Silence.
func (k *Link) Unsilence() error {
	return k.atBothEnds(func(p Port) error {
		_, err := p.NS.Run("nft", fmt.Sprintf("delete table netdev silence_%x", p.Name))
		return err
	})
}
