// Package mock has a switch for the tests of the apps. It holds nothing, and accepts everything unless told otherwise.
//
// It imports nothing of Locus.
package mock

import (
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"slices"
	"sync/atomic"
	"time"
)

var be = binary.BigEndian

// The OpenFlow 1.3 messages that an empty switch has to answer.
const (
	typeHello        = 0
	typeError        = 1
	typeEcho         = 2
	typeExperimenter = 4
	typeFeatures     = 5
	typePacketOut    = 13
	typeMultipart    = 18
	typeBarrier      = 20

	listDescription   = 0
	listMeterFeatures = 11
	listPorts         = 13

	headerSize    = 8
	bundleControl = 2300
	bundleCommit  = 4
	tableFull     = 5<<16 | 1 // OFPET_FLOW_MOD_FAILED, OFPFMFC_TABLE_FULL
)

// Mark tells a test's frames from the controller's probes.
const Mark = "<a frame of the test>"

// Switch answers a controller.
type Switch struct {
	DPID uint64
	// Ports are numbered from 1.
	Ports []string
	// Stalled makes it read on, but answer nothing.
	Stalled atomic.Bool
	// Full makes it refuse every bundle.
	Full atomic.Bool
	// Delay is how long it takes over a bundle, in nanoseconds.
	Delay atomic.Int64
	// PacketOuts counts the frames with Mark in them that it was told to send.
	PacketOuts atomic.Int64
}

// Serve answers until the connection ends.
func (s *Switch) Serve(conn net.Conn) {
	defer conn.Close()
	for buffer := make([]byte, 1<<16); ; {
		if _, err := io.ReadFull(conn, buffer[:headerSize]); err != nil {
			return
		}
		msg := buffer[:be.Uint16(buffer[2:])]
		if _, err := io.ReadFull(conn, msg[headerSize:]); err == nil && !s.Stalled.Load() {
			if reply := s.answer(msg); reply != nil {
				_, _ = conn.Write(reply) // The next read fails too.
			}
		}
	}
}

func (s *Switch) answer(msg []byte) []byte {
	reply := slices.Clone(msg)
	switch body := reply[headerSize:]; msg[1] {
	case typeHello:
	case typeEcho, typeBarrier:
		reply[1]++
	case typeFeatures:
		reply = append(be.AppendUint64(reply, s.DPID), make([]byte, 16)...)
		reply[1]++
	case typeMultipart:
		reply = append(reply[:2*headerSize], s.list(be.Uint16(body))...)
		reply[1]++
	case typeExperimenter:
		if be.Uint32(body[4:]) != bundleControl {
			return nil
		}
		if body[13] == bundleCommit {
			if time.Sleep(time.Duration(s.Delay.Load())); s.Full.Load() {
				reply = append(be.AppendUint32(reply[:headerSize], tableFull), msg...)
				reply[1] = typeError
				break
			}
		}
		body[13]++ // from a request to its reply
	case typePacketOut:
		if bytes.Contains(body, []byte(Mark)) {
			s.PacketOuts.Add(1)
		}
		return nil
	default:
		return nil
	}
	be.PutUint16(reply[2:], uint16(len(reply)))
	return reply
}

func (s *Switch) list(kind uint16) (items []byte) {
	if kind != listPorts {
		return make([]byte, map[uint16]int{listDescription: 1056, listMeterFeatures: 16}[kind])
	}
	const portSize, nameAt, stateAt, live = 64, 16, 36, 1 << 2
	for i, name := range s.Ports {
		port := make([]byte, portSize)
		be.PutUint32(port, uint32(i+1))
		copy(port[nameAt:], name)
		be.PutUint32(port[stateAt:], live)
		items = append(items, port...)
	}
	return items
}
