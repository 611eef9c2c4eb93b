package pipeline

import (
	"encoding/binary"

	"github.com/locus-sdn/locus/ofproto"
)

// Open vSwitch has no action that puts given bytes before a frame. So they ride
// in as the tail of an NSH option, and the 14 bytes before them are read as
// Ethernet and stripped. The option's first two bytes are the type of that header.
const (
	optionClass = 0x1000
	optionType  = 10
	typeScrap   = 0x88b5
)

// reread makes the switch parse what it holds as an Ethernet frame, whatever it took it for.
var reread = []ofproto.Action{ofproto.EncapMPLS{}, ofproto.Decap{}, ofproto.DecapEthernet{}}

// Strip removes the Ethernet header, and reads the rest as a frame.
var Strip = Do([]ofproto.Action{ofproto.Decap{}}, reread...)

// IsScrap matches a frame between Prepend and Strip.
var IsScrap = ofproto.EthType.Is(typeScrap)

// Prepend puts data before the frame, behind a header that the next table must
// Strip. The length of data is two more than a multiple of four.
func Prepend(data []byte) []ofproto.Action {
	option := append(binary.BigEndian.AppendUint16(nil, typeScrap), data...)
	return Do([]ofproto.Action{ofproto.EncapNSH{Class: optionClass, Type: optionType, Data: option}}, reread...)
}
