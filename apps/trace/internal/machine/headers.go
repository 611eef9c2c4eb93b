package machine

import (
	"slices"

	"github.com/locus-sdn/locus/ofproto"
)

// The actions that add and remove headers. Each reports whether it applies to the packet.

func (p *Packet) pushVLAN() bool {
	if p.bare != 0 || len(p.Frame) < macsBytes {
		return false
	}
	p.Frame = slices.Insert(p.Frame, macsBytes, be.AppendUint32(nil, typeVLAN<<16)...)
	return true
}

func (p *Packet) popVLAN() bool {
	if p.tagged() {
		p.Frame = slices.Delete(p.Frame, macsBytes, min(macsBytes+tagBytes, len(p.Frame)))
	}
	return true
}

func (p *Packet) encap(header ofproto.Header) bool {
	const bottomOfStack, ttl, contextBytes = 1 << 8, 64, 16
	switch {
	case header == ofproto.HeaderMPLS:
		p.Frame, p.bare = slices.Concat(be.AppendUint32(nil, bottomOfStack|ttl), p.Frame), typeMPLS
	case header == ofproto.HeaderNSH:
		p.addNSH(1, make([]byte, contextBytes))
	case p.bare == 0:
		return false
	default:
		p.Frame, p.bare = slices.Concat(be.AppendUint16(make([]byte, macsBytes), p.bare), p.Frame), 0
	}
	return true
}

func (p *Packet) encapMPLS(label uint32) bool {
	p.encap(ofproto.HeaderMPLS)
	p.Set(ofproto.MPLSLabel, ofproto.Value{Lo: uint64(label)})
	return p.encap(ofproto.HeaderEthernet)
}

func (p *Packet) popMPLS(next uint16) bool {
	kind, at := p.network()
	if kind != typeMPLS || p.bare != 0 || at+labelBytes > len(p.Frame) {
		return false
	}
	be.PutUint16(p.Frame[at-2:], next)
	p.Frame = slices.Delete(p.Frame, at, at+labelBytes)
	return true
}

func (p *Packet) encapNSH(a ofproto.EncapNSH) bool {
	p.addNSH(2, slices.Concat(append(be.AppendUint16(nil, a.Class), a.Type, byte(len(a.Data))), a.Data))
	return true
}

// addNSH puts a header (RFC 8300) around an Ethernet frame. Its length is in words.
func (p *Packet) addNSH(metadataType byte, metadata []byte) {
	const fixedBytes, ttl, nextEthernet, lastIndex = 8, 63, 3, 0xff
	header := be.AppendUint16(nil, ttl<<6|uint16(fixedBytes+len(metadata))/4)
	header = be.AppendUint32(append(header, metadataType, nextEthernet), lastIndex)
	p.Frame, p.bare = slices.Concat(header, metadata, p.Frame), typeNSH
}

func (p *Packet) decap() bool {
	kind, at := p.network()
	if p.bare == typeNSH {
		kind, at = 0, 4*int(p.word(0)&0x3f)
	} else if p.bare != 0 || p.tagged() {
		return false
	}
	if at > len(p.Frame) {
		return false
	}
	p.Frame, p.bare = p.Frame[at:], kind
	return true
}

func (p *Packet) decapLabel() bool {
	if p.bare != typeMPLS || len(p.Frame) < labelBytes {
		return false
	}
	p.Frame, p.bare = p.Frame[labelBytes:], 0
	return true
}
