package lab

import (
	"errors"
	"slices"
)

// AddOutlets gives the switch ports with a tap on the far end of each, and no
// host. They cost much less than hosts, and can speak for any VM on any VLAN.
func (s *Switch) AddOutlets(names ...string) (taps []*Tap, err error) {
	b := batch{}
	for _, name := range names {
		near, far := Interface{s.OVS.NS, name}, Interface{s.OVS.NS.lab.NS, name + "-o"}
		if err := Veth(near, far, HostMTU, nil); err != nil {
			return nil, err
		}
		tap, err := far.Tap()
		if err := errors.Join(err, near.ComputeChecksums()); err != nil {
			return nil, err
		}
		s.plug(b, name)
		taps = append(taps, tap)
	}
	return taps, b.commit()
}

// Drain is Received for a long run with one reader: the tap forgets what it has returned.
func (t *Tap) Drain() []Frame {
	return slices.DeleteFunc(t.Take(), func(f Frame) bool { return f.Outgoing })
}

// Take is Drain for the frames of both directions.
func (t *Tap) Take() []Frame {
	frames := t.Frames()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.frames = t.frames[len(frames):]
	return frames
}
