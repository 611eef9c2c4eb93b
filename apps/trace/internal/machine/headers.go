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

func (p *Packet) encapMPLS(label uint32) bool {
	const bottomOfStack, ttl = 1 << 8, 64
	header := be.AppendUint16(make([]byte, macsBytes), typeMPLS)
	p.Frame, p.bare = slices.Concat(be.AppendUint32(header, label<<12|bottomOfStack|ttl), p.Frame), 0
	return true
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

// encapNSH adds a header of metadata type 2 (RFC 8300) around an Ethernet frame.
func (p *Packet) encapNSH(a ofproto.EncapNSH) bool {
	const fixedBytes, ttl, mdType, nextEthernet, lastIndex = 12, 63, 2, 3, 0xff
	header := be.AppendUint16(nil, ttl<<6|uint16(fixedBytes+len(a.Data))/4)
	header = be.AppendUint32(append(header, mdType, nextEthernet), lastIndex)
	header = append(be.AppendUint16(header, a.Class), a.Type, byte(len(a.Data)))
	p.Frame, p.bare = slices.Concat(header, a.Data, p.Frame), typeNSH
	return true
}

func (p *Packet) decap() bool {
	kind, at := p.network()
	if p.bare != 0 || p.tagged() || at > len(p.Frame) {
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
