package lab

import (
	"encoding/binary"
	"errors"
	"os"
	"sync/atomic"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Guest is a host under a hypervisor process, as with QEMU. It has a port on
// several switches at once, and runs behind one of them.
type Guest struct {
	*Host
	wire    *os.File
	running atomic.Pointer[Seat]
}

// Seat is one of a guest's ports.
type Seat struct {
	Port
	// Far is the guest's end of the port's cable.
	Far Interface
	// Unread counts the frames other than link probes that came while the guest ran elsewhere.
	Unread atomic.Int64

	wire *os.File
}

// NewGuest takes over a host that is plugged in nowhere.
func (h *Host) NewGuest() (*Guest, error) {
	wire, err := h.Port.open()
	if err != nil {
		return nil, err
	}
	g := &Guest{Host: h, wire: wire}
	go pump(wire, func(frame []byte) {
		if seat := g.running.Load(); seat != nil {
			_, _ = seat.wire.Write(frame) // a wire may lose a frame
		}
	})
	return g, h.Interface().ComputeChecksums()
}

// AddSeat gives the guest a port on a switch.
func (g *Guest) AddSeat(switchName, portName string) (*Seat, error) {
	port, err := g.lab.port(switchName, portName)
	if err != nil {
		return nil, err
	}
	seat := &Seat{Port: port, Far: Interface{g.lab.NS, portName + "-q"}}
	if err := Veth(seat.Far, port.Interface, HostMTU, nil); err != nil {
		return nil, err
	}
	if seat.wire, err = seat.Far.open(); err != nil {
		return nil, err
	}
	go pump(seat.wire, func(frame []byte) {
		if g.running.Load() == seat {
			_, _ = g.wire.Write(frame) // a wire may lose a frame
		} else if (Frame{Data: frame}).Type() != unix.ETH_P_LLDP {
			seat.Unread.Add(1)
		}
	})
	b := batch{}
	port.Switch.plug(b, portName)
	return seat, errors.Join(port.ComputeChecksums(), b.commit())
}

// RunAt resumes the guest behind a seat with no pause, and sends announcements there.
func (g *Guest) RunAt(seat *Seat, announcements ...[]byte) error {
	g.running.Store(seat)
	for _, frame := range announcements {
		if _, err := seat.wire.Write(frame); err != nil {
			return err
		}
	}
	return nil
}

// VM describes the guest, where it runs now, as a member of network.
func (g *Guest) VM(network string) VM {
	vm, seat := g.Host.VM(network), g.running.Load()
	vm.Switch, vm.Port = seat.Switch.Name, seat.Name
	return vm
}

// RARP is the frame with which QEMU announces the guest.
func (g *Guest) RARP() []byte {
	const shortest = 60
	frame := append([]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}, g.MAC...)
	frame = append(frame, 0x80, 0x35, 0, 1, 8, 0, 6, 4, 0, 3)
	for range 2 {
		frame = append(append(frame, g.MAC...), 0, 0, 0, 0)
	}
	return append(frame, make([]byte, shortest-len(frame))...)
}

// PrepareMove names a VM's destination, and waits for the switches.
func (c *Controller) PrepareMove(name string, to Port) error {
	return c.Call("POST", "/v1/vms/"+name+"/move?wait=true", Object{"switch": to.Switch.Name, "port": to.Name}, nil)
}

// open returns a socket that reads the frames which arrive at the interface, and sends others.
func (i Interface) open() (file *os.File, err error) {
	err = i.NS.WithLink(i.Name, func(link netlink.Link) error {
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
		if err != nil {
			return err
		}
		file = os.NewFile(uintptr(fd), i.Name)
		all := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
		return errors.Join(
			i.NS.lab.onClose(func() { go file.Close() }),
			unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1),
			unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: all, Ifindex: link.Attrs().Index}))
	})
	return file, err
}

func pump(from *os.File, to func(frame []byte)) {
	frame := make([]byte, maxFrame)
	for {
		n, err := from.Read(frame)
		if err == nil {
			to(frame[:n])
		} else if !errors.Is(err, unix.ENETDOWN) {
			return
		}
	}
}
