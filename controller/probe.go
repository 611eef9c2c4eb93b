package controller

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"github.com/locus-sdn/locus/ofproto"
)

// A link probe is an LLDP frame to this address. A Program's flows must send such frames to the controller.
const (
	ProbeDestination = 0x0180c200000e
	ProbeEthType     = 0x88cc
)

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

// probeFrame returns a probe of at least size bytes.
func probeFrame(dpid uint64, port ofproto.Port, secret token, size int) []byte {
	destination := ofproto.MACFrom(ProbeDestination)
	frame := append(append(make([]byte, 0, max(size, 2*shortestFrame)), destination[:]...), port.MAC[:]...)
	frame = binary.BigEndian.AppendUint16(frame, ProbeEthType)
	frame = appendTLV(frame, tlvChassis, fmt.Sprintf("%s%016x", locallyAssigned, dpid))
	frame = appendTLV(frame, tlvPort, locallyAssigned+port.Name)
	frame = appendTLV(frame, tlvTTL, probeTTL)
	frame = appendTLV(frame, tlvOrganization, tokenPrefix+string(secret[:]))
	frame = appendTLV(frame, 0, "")
	return frame[:max(len(frame), size)]
}

func isLLDP(frame []byte) bool {
	return len(frame) >= etherHeader && binary.BigEndian.Uint16(frame[etherHeader-2:]) == ProbeEthType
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
