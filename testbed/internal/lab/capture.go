package lab

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	maxFrame      = 1 << 17
	captureBuffer = 64 << 20
	addressBytes  = 12 // a frame's two MACs
)

// Frame is an Ethernet frame as it was on the wire.
type Frame struct {
	Data []byte
	Time time.Time
	// Outgoing is whether the captured interface sent it.
	Outgoing bool
}

// Dst is the outer destination MAC.
func (f Frame) Dst() net.HardwareAddr { return f.Data[:6] }

// Src is the outer source MAC.
func (f Frame) Src() net.HardwareAddr { return f.Data[6:addressBytes] }

// Type is the outer ethertype.
func (f Frame) Type() layers.EthernetType {
	return layers.EthernetType(binary.BigEndian.Uint16(f.Data[addressBytes:]))
}

// Decode parses the frame.
func (f Frame) Decode() gopacket.Packet {
	return gopacket.NewPacket(f.Data, layers.LayerTypeEthernet, gopacket.Default)
}

// Tap records the frames on an interface, both ways, and can send its own.
type Tap struct {
	mu     sync.Mutex
	fd     int
	frames []Frame
}

// Tap starts recording. Frames wait in the kernel until they are asked for, so none is missed.
func (i Interface) Tap() (*Tap, error) {
	t := &Tap{fd: -1}
	err := i.NS.WithLink(i.Name, func(link netlink.Link) (err error) {
		// With protocol 0 nothing arrives before the bind.
		if t.fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0); err != nil {
			return err
		}
		all := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
		return errors.Join(
			unix.SetsockoptInt(t.fd, unix.SOL_PACKET, unix.PACKET_AUXDATA, 1),
			unix.SetsockoptInt(t.fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1),
			unix.SetsockoptInt(t.fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, captureBuffer),
			unix.Bind(t.fd, &unix.SockaddrLinklayer{Protocol: all, Ifindex: link.Attrs().Index}))
	})
	if err != nil {
		t.Close()
		return nil, err
	}
	return t, i.NS.lab.onClose(t.Close)
}

// Send puts frames on the wire. The tap does not record its own frames.
func (t *Tap) Send(frames ...[]byte) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, frame := range frames {
		_, err := unix.Write(t.fd, frame)
		// On a busy machine the kernel's backlog can be full for a moment.
		for try := 0; errors.Is(err, unix.ENOBUFS) && try < 100; try++ {
			time.Sleep(20 * time.Millisecond)
			_, err = unix.Write(t.fd, frame)
		}
		if err != nil {
			return fmt.Errorf("sending a frame of %d bytes: %w", len(frame), err)
		}
	}
	return nil
}

// Frames returns all that the tap has seen so far.
func (t *Tap) Frames() []Frame {
	t.mu.Lock()
	defer t.mu.Unlock()
	data, control := make([]byte, maxFrame), make([]byte, 256)
	for {
		n, controlLen, _, from, err := unix.Recvmsg(t.fd, data, control, unix.MSG_DONTWAIT)
		if errors.Is(err, unix.ENETDOWN) || errors.Is(err, unix.EINTR) {
			continue // ENETDOWN comes once for each time that the interface went down
		}
		if err != nil {
			return slices.Clone(t.frames)
		}
		frame := Frame{Data: slices.Clone(data[:n]), Outgoing: from.(*unix.SockaddrLinklayer).Pkttype == unix.PACKET_OUTGOING}
		frame.annotate(control[:controlLen])
		t.frames = append(t.frames, frame)
	}
}

// annotate sets the time, and puts back the VLAN tag that the kernel took off.
func (f *Frame) annotate(control []byte) {
	messages, _ := unix.ParseSocketControlMessage(control) // the kernel wrote them
	for _, m := range messages {
		switch m.Header.Level {
		case unix.SOL_SOCKET:
			var stamp unix.Timespec
			if _, err := binary.Decode(m.Data, binary.NativeEndian, &stamp); err == nil {
				f.Time = time.Unix(stamp.Unix())
			}
		case unix.SOL_PACKET:
			var aux unix.TpacketAuxdata
			if _, err := binary.Decode(m.Data, binary.NativeEndian, &aux); err == nil && aux.Status&unix.TP_STATUS_VLAN_VALID != 0 {
				tag := binary.BigEndian.AppendUint32(nil, uint32(aux.Vlan_tpid)<<16|uint32(aux.Vlan_tci))
				f.Data = slices.Insert(f.Data, addressBytes, tag...)
			}
		}
	}
}

// Received returns the frames so far that came in from the wire.
func (t *Tap) Received() []Frame {
	return slices.DeleteFunc(t.Frames(), func(f Frame) bool { return f.Outgoing })
}

// Close stops recording.
func (t *Tap) Close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.fd >= 0 {
		// Closing a packet socket sleeps for an RCU grace period.
		go unix.Close(t.fd)
		t.fd = -1
	}
}

// Tshark has tshark read frames with those arguments, and returns what it prints.
func (l *Lab) Tshark(frames []Frame, args ...string) (string, error) {
	file, err := os.CreateTemp(l.Dir, "*.pcap")
	if err != nil {
		return "", err
	}
	defer file.Close()
	w := pcapgo.NewWriterNanos(file)
	err = w.WriteFileHeader(maxFrame, layers.LinkTypeEthernet)
	for _, f := range frames {
		err = errors.Join(err, w.WritePacket(gopacket.CaptureInfo{Timestamp: f.Time, CaptureLength: len(f.Data), Length: len(f.Data)}, f.Data))
	}
	if err != nil {
		return "", err
	}
	return l.NS.Run("tshark", append([]string{"-n", "-r", file.Name()}, args...)...)
}
