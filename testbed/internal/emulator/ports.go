package emulator

import (
	"fmt"
	"net/netip"
	"slices"
)

// PortState says whether a port exists and works.
type PortState uint8

// The states of a port. Only one that is Up passes frames.
const (
	Up PortState = iota
	Down
	Absent
)

func (p PortState) String() string { return [...]string{"up", "down", "absent"}[p] }

func (s *Switch) state(i int) PortState {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.ports[i].state
}

func (s *Switch) index(name string) int {
	for i := range s.ports {
		if s.ports[i].name == name {
			return i
		}
	}
	panic(fmt.Sprintf("switch %s has no port %q", s.Name, name)) // only a mistake in the calling test gets here
}

// SetPort changes a port, and tells the controller. One that comes back has its old number.
func (s *Switch) SetPort(name string, state PortState) {
	const added, deleted, modified = 0, 1, 2
	i := s.index(name)
	s.mu.Lock()
	old := s.ports[i].state
	s.ports[i].state = state
	s.mu.Unlock()

	header := make([]byte, 8)
	switch {
	case old == state:
		return
	case old == Absent:
		header[0] = added
	case state == Absent:
		header[0] = deleted
	default:
		header[0] = modified
	}
	s.send(typePortStatus, 0, slices.Concat(header, s.describePort(i)))
}

// Registers is what a frame's way through the flows has left in its metadata.
type Registers struct {
	Metadata uint64
	Reg      [16]uint32
	// TunnelSource is the IPv4 VTEP that the frame came from, if any.
	TunnelSource netip.Addr
}

// Punt sends the controller a frame from a port, as a flow would.
func (s *Switch) Punt(port string, registers Registers, frame []byte) {
	const oxmMetadata, nxmReg0, nxmTunnelSource = 0x80000408, 0x00010004, 0x00013e04
	var fields []byte
	if registers.Metadata != 0 {
		fields = be.AppendUint64(be.AppendUint32(fields, oxmMetadata), registers.Metadata)
	}
	if registers.TunnelSource.IsValid() {
		fields = append(be.AppendUint32(fields, nxmTunnelSource), registers.TunnelSource.AsSlice()...)
	}
	for i, value := range registers.Reg {
		if value != 0 {
			fields = be.AppendUint32(be.AppendUint32(fields, nxmReg0|uint32(i)<<9), value)
		}
	}
	s.packetIn(uint32(s.index(port)+1), fields, frame)
}
