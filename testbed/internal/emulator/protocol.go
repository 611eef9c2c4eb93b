package emulator

import (
	"bufio"
	"io"
	"maps"
	"slices"
)

const (
	version    = 4
	headerSize = 8
	maxMessage = 1<<16 - 1
)

// Message types.
const (
	typeHello            = 0
	typeError            = 1
	typeEchoRequest      = 2
	typeEchoReply        = 3
	typeExperimenter     = 4
	typeFeaturesRequest  = 5
	typeFeaturesReply    = 6
	typeSetConfig        = 9
	typePacketIn         = 10
	typePortStatus       = 12
	typePacketOut        = 13
	typeFlowMod          = 14
	typeGroupMod         = 15
	typeMultipartRequest = 18
	typeMultipartReply   = 19
	typeBarrierRequest   = 20
	typeBarrierReply     = 21
	typeRoleRequest      = 24
	typeRoleReply        = 25
	typeMeterMod         = 29
)

// Kinds of multipart request.
const (
	listDescription   = 0
	listFlows         = 1
	listGroups        = 7
	listMeters        = 10
	listMeterFeatures = 11
	listPorts         = 13
)

// The ONF's bundle extension.
const (
	bundleControl = 2300
	bundleAdd     = 2301
	bundleCommit  = 4
	bundleHeader  = 16
)

const (
	noBuffer     = 0xffffffff
	oxmInPort    = 0x80000004
	portLinkDown = 1 << 0
	portLive     = 1 << 2
	actionOutput = 0
	maxMeters    = 1 << 16
	badType      = 1<<16 | 1 // OFPET_BAD_REQUEST, OFPBRC_BAD_TYPE
)

func message(kind uint8, xid uint32, body []byte) []byte {
	msg := append(make([]byte, 0, headerSize+len(body)), version, kind)
	return append(be.AppendUint32(be.AppendUint16(msg, uint16(headerSize+len(body))), xid), body...)
}

// lengthOf returns the length of a message, a match or an action.
func lengthOf(b []byte) int { return int(be.Uint16(b[2:])) }

// padded returns text in a field of size bytes.
func padded(text string, size int) []byte {
	field := make([]byte, size)
	copy(field[:size-1], text)
	return field
}

// serve answers the controller until the connection ends. It trusts the controller to send whole messages.
func (s *Switch) serve(socket io.Reader) {
	in := bufio.NewReaderSize(socket, maxMessage)
	var bundle []byte
	for {
		header, err := in.Peek(headerSize)
		if err != nil {
			return
		}
		msg, err := in.Peek(lengthOf(header))
		if err != nil {
			return
		}
		if msg[1] == typeExperimenter {
			bundle = s.bundle(bundle, msg)
		} else {
			s.handle(msg)
		}
		_, _ = in.Discard(len(msg)) // it was peeked
	}
}

func (s *Switch) handle(msg []byte) {
	xid, body := be.Uint32(msg[4:]), msg[headerSize:]
	switch msg[1] {
	case typeHello, typeSetConfig, typeEchoReply:
	case typeEchoRequest:
		s.send(typeEchoReply, xid, body)
	case typeRoleRequest:
		s.send(typeRoleReply, xid, body)
	case typeBarrierRequest:
		s.send(typeBarrierReply, xid, nil)
	case typeFeaturesRequest:
		s.send(typeFeaturesReply, xid, append(be.AppendUint64(nil, s.dpid), make([]byte, 16)...))
	case typeFlowMod, typeGroupMod, typeMeterMod:
		s.apply(msg)
	case typePacketOut:
		s.packetOut(body)
	case typeMultipartRequest:
		s.list(msg)
	default:
		s.refuse(msg)
	}
}

func (s *Switch) refuse(msg []byte) {
	const quoted = 64
	s.send(typeError, be.Uint32(msg[4:]), append(be.AppendUint32(nil, badType), msg[:min(len(msg), quoted)]...))
}

// bundle takes a message about the one open bundle, and returns what that then holds.
func (s *Switch) bundle(held, msg []byte) []byte {
	body := msg[headerSize:]
	switch be.Uint32(body[4:]) {
	case bundleAdd:
		if len(held)+len(msg) > cap(held) {
			held = slices.Grow(held, len(held))
		}
		return append(held, body[bundleHeader:]...)
	case bundleControl:
		control := be.Uint16(body[12:])
		if control == bundleCommit {
			s.apply(held)
		}
		reply := slices.Clone(body)
		be.PutUint16(reply[12:], control+1)
		s.send(typeExperimenter, be.Uint32(msg[4:]), reply)
		return nil
	}
	s.refuse(msg)
	return held
}

func (s *Switch) apply(msgs []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.changes.Add(int64(s.tables.apply(msgs)))
}

func (s *Switch) packetOut(body []byte) {
	const actionsAt = 16
	end := actionsAt + int(be.Uint16(body[8:]))
	for actions := body[actionsAt:end]; len(actions) > 0; actions = actions[lengthOf(actions):] {
		if be.Uint16(actions) != actionOutput {
			continue
		}
		if i := int(be.Uint32(actions[4:])) - 1; i >= 0 && i < len(s.ports) && s.ports[i].send != nil && s.state(i) == Up {
			s.ports[i].send(body[end:])
		}
	}
}

// packetIn sends a frame to the controller, unless its port is not up. fields is the match's OXMs after the port.
func (s *Switch) packetIn(port uint32, fields, frame []byte) {
	const byAction, matchOXM, bareMatch = 1, 1, 12
	if s.state(int(port-1)) != Up {
		return
	}
	length := bareMatch + len(fields)
	body := be.AppendUint16(be.AppendUint32(nil, noBuffer), uint16(len(frame)))
	body = be.AppendUint64(append(body, byAction, 0), 0)
	body = be.AppendUint32(be.AppendUint32(be.AppendUint16(append(body, 0, matchOXM), uint16(length)), oxmInPort), port)
	s.send(typePacketIn, 0, slices.Concat(body, fields, make([]byte, -length&7+2), frame))
}

// list answers a multipart request, in as many parts as it takes.
func (s *Switch) list(msg []byte) {
	const partHeader, more = 8, 1
	xid, kind := be.Uint32(msg[4:]), be.Uint16(msg[headerSize:])
	part := append(be.AppendUint16(nil, kind), make([]byte, partHeader-2)...)
	add := func(item []byte) {
		if headerSize+len(part)+len(item) > maxMessage {
			be.PutUint16(part[2:], more)
			s.send(typeMultipartReply, xid, part)
			be.PutUint16(part[2:], 0)
			part = part[:partHeader]
		}
		part = append(part, item...)
	}
	// Only this goroutine changes the tables, so it reads them without the lock.
	switch kind {
	case listDescription:
		add(slices.Concat(padded("Locus", 256), padded("none", 256), padded("emulated", 256), padded("", 32), padded(s.Name, 256)))
	case listMeterFeatures:
		add(append(be.AppendUint32(nil, maxMeters), make([]byte, 12)...))
	case listPorts:
		for i := range s.ports {
			if s.state(i) != Absent {
				add(s.describePort(i))
			}
		}
	case listFlows:
		s.tables.describeFlows(add)
	case listGroups:
		for group := range maps.Values(s.tables.groups) {
			add(group)
		}
	case listMeters:
		for meter := range maps.Values(s.tables.meters) {
			add(meter)
		}
	default:
		s.refuse(msg)
		return
	}
	s.send(typeMultipartReply, xid, part)
}

func (s *Switch) describePort(i int) []byte {
	number, state := uint32(i+1), uint64(portLive)
	if s.state(i) != Up {
		state = portLinkDown
	}
	mac := be.AppendUint16(be.AppendUint16([]byte{0x06, 0}, uint16(s.dpid)), uint16(number))
	return slices.Concat(be.AppendUint32(nil, number), make([]byte, 4), mac, make([]byte, 2),
		padded(s.ports[i].name, 16), be.AppendUint64(nil, state), make([]byte, 24))
}
