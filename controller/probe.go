package controller

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"sync"

	"github.com/locus-sdn/locus/internal/gauge"
	"github.com/locus-sdn/locus/ofproto"
)

// A link probe is an LLDP frame to this address. A Program's flows must send such frames to the controller.
// They should do so whatever the ethertype, and set a register: then links are found on ports
// where something else takes LLDP, and [Controller.Inspect] can see in-band control.
const (
	ProbeDestination = 0x0180c200000e
	ProbeEthType     = 0x88cc
)

// plainProbeType, IEEE 802's second local ethertype, is that of a probe's second copy.
const plainProbeType = 0x88b6

// doubtfulRounds is how long a link may be silent before its probes get a second copy.
const doubtfulRounds = 3

// probeTypes returns the ethertypes to probe a port with. Open vSwitch's own LLDP
// agent, and that of some NICs, takes every LLDP frame that comes in. It needs the lock.
func (s *session) probeTypes(p *Port) []uint16 {
	d := &s.controller.discovery
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case !p.Linked() && slices.Contains(s.inspector.last.Load().takesLLDP, p.Number):
		// The copy that arrives first counts, and this one tells the far end to send it too.
		return []uint16{plainProbeType, ProbeEthType}
	case d.port(End{s.sw.Name, p.Number}).plain, p.Linked() && (!p.Up || d.port(p.Far).silent >= doubtfulRounds):
		return []uint16{ProbeEthType, plainProbeType}
	}
	return []uint16{ProbeEthType}
}

// noteType keeps a link's second copies going for as long as they are the ones that arrive.
func (d *discovery) noteType(at End, frame []byte) {
	secret, ok := tokenIn(frame)
	d.mu.Lock()
	defer d.mu.Unlock()
	if from, live := d.tokens[secret]; ok && live {
		if d.port(from).plain = !isLLDP(frame); d.port(from).plain {
			d.port(at).plain = true
		}
	}
}

// token is the secret in a probe. It is random, names one port, and works once.
type token [16]byte

// The LLDP types and subtypes in use (IEEE 802.1AB).
const (
	tlvChassis      = 1
	tlvPort         = 2
	tlvTTL          = 3
	tlvOrganization = 127
	locallyAssigned = "\x07"
	// The organization is a locally administered id, then our subtype.
	tokenPrefix = "\x0e\x4c\x4f\x01"
	probeTTL    = "\x00\x0a"

	etherHeader   = 14
	shortestFrame = 60
)

func appendTLV(frame []byte, kind uint16, value string) []byte {
	return append(binary.BigEndian.AppendUint16(frame, kind<<9|uint16(len(value))), value...)
}

// probeBuffer has room for the largest probe.
type probeBuffer [etherHeader + gauge.MostMTU]byte

var probeBuffers = sync.Pool{New: func() any { return new(probeBuffer) }}

// appendProbe writes a probe of at least size bytes to an empty slice, whose room must be zero.
func appendProbe(frame []byte, dpid uint64, port ofproto.Port, secret token, size int) []byte {
	destination := ofproto.MACFrom(ProbeDestination)
	frame = append(append(frame, destination[:]...), port.MAC[:]...)
	frame = binary.BigEndian.AppendUint16(frame, ProbeEthType)
	frame = appendTLV(frame, tlvChassis, fmt.Sprintf("%s%016x", locallyAssigned, dpid))
	frame = appendTLV(frame, tlvPort, locallyAssigned+port.Name)
	frame = appendTLV(frame, tlvTTL, probeTTL)
	frame = appendTLV(frame, tlvOrganization, tokenPrefix+string(secret[:]))
	frame = appendTLV(frame, 0, "")
	return frame[:max(len(frame), size)]
}

// withType changes a frame's ethertype.
func withType(frame []byte, ethType uint16) []byte {
	binary.BigEndian.PutUint16(frame[etherHeader-2:], ethType)
	return frame
}

func hasType(frame []byte, ethType uint16) bool {
	return len(frame) >= etherHeader && binary.BigEndian.Uint16(frame[etherHeader-2:]) == ethType
}

func isLLDP(frame []byte) bool { return hasType(frame, ProbeEthType) }

func isProbe(frame []byte) bool {
	return isLLDP(frame) || hasType(frame, plainProbeType) && ofproto.MAC(frame) == ofproto.MACFrom(ProbeDestination)
}

// tokenIn returns the secret of an LLDP frame that has one.
func tokenIn(frame []byte) (secret token, ok bool) {
	for rest := frame[etherHeader:]; len(rest) >= 2; {
		head := binary.BigEndian.Uint16(rest)
		kind, length := head>>9, int(head&0x1ff)
		if kind == 0 || len(rest) < 2+length {
			break
		}
		value, ours := bytes.CutPrefix(rest[2:2+length], []byte(tokenPrefix))
		if kind == tlvOrganization && ours && len(value) == len(secret) {
			return token(value), true
		}
		rest = rest[2+length:]
	}
	return secret, false
}
