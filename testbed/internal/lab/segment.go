package lab

import (
	"cmp"
	"fmt"
	"time"
)

// Join cables an interface of any machine to the segment, and leaves it off that machine's bridges. The link's B is the segment's end.
func (g *Segment) Join(near Interface, mtu int) (*Link, error) {
	far := g.Wire(near.Name)
	if err := Veth(near, far, mtu, nil); err != nil {
		return nil, err
	}
	if g.lab.Datapath == Kernel {
		if err := cmp.Or(near.ComputeChecksums(), far.ComputeChecksums()); err != nil {
			return nil, err
		}
	}
	return &Link{Port{Interface: near}, Port{Interface: far}}, g.enslave(far.Name)
}

// SetAgeing sets how long the bridge remembers an address.
func (g *Segment) SetAgeing(d time.Duration) error {
	return g.ipBatch(fmt.Sprintf("link set dev %s type bridge ageing_time %d", segmentBridge, d/(10*time.Millisecond)))
}

// Forget empties the bridge's table.
func (g *Segment) Forget() error {
	return g.ipBatch("link set dev " + segmentBridge + " type bridge fdb_flush")
}
