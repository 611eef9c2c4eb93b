package controller

import (
	"hash/crc32"

	"github.com/locus-sdn/locus/ofproto"
)

// A cookie is, from the top: the magic, the object's kind and id, the app, and
// a checksum of the flow. Sorted cookies therefore group by object.
const (
	cookieMagic = 0x4c

	sumBits  = 27
	appBits  = 4
	idBits   = 22
	kindBits = 3

	objectShift = sumBits + appBits
	magicShift  = objectShift + idBits + kindBits
)

// Kind is a Program's class of objects, below 8.
type Kind uint8

// AppID is a Program's number for the app that made a flow, below 16.
type AppID uint8

// Object is what a set of flows belongs to, such as one VM. Its flows on a
// switch are rebuilt together.
type Object uint32

// Object returns the object of this kind with an id below 2^22.
func (k Kind) Object(id uint32) Object { return Object(k)<<idBits | Object(id) }

// Kind returns the object's kind.
func (o Object) Kind() Kind { return Kind(o >> idBits) }

// ID returns the object's id within its kind.
func (o Object) ID() uint32 { return uint32(o) & (1<<idBits - 1) }

func (o Object) firstCookie() uint64 { return cookieMagic<<magicShift | uint64(o)<<objectShift }

// ParseCookie returns whose flow a cookie marks. ours is false for a foreign cookie.
func ParseCookie(cookie uint64) (object Object, app AppID, ours bool) {
	return objectOf(cookie), AppID(cookie >> sumBits & (1<<appBits - 1)), cookie>>magicShift == cookieMagic
}

func objectOf(cookie uint64) Object {
	return Object(cookie >> objectShift & (1<<(idBits+kindBits) - 1))
}

// Intact reports whether a flow is one of the controller's, as it wrote it.
func Intact(f ofproto.Flow) bool {
	_, _, ours := ParseCookie(f.Cookie)
	return ours && new(summer).intact(f)
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// summer checksums flows and groups, reusing one buffer.
type summer struct{ buffer []byte }

func (s *summer) flow(f ofproto.Flow) uint64 {
	s.buffer = f.AppendCanonical(s.buffer[:0])
	return uint64(crc32.Checksum(s.buffer, castagnoli)) & (1<<sumBits - 1)
}

// intact reports whether a flow still is what its cookie says.
func (s *summer) intact(f ofproto.Flow) bool { return s.flow(f) == f.Cookie&(1<<sumBits-1) }
