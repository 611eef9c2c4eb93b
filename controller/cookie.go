package controller

import (
	"hash/crc32"

	"github.com/cespare/xxhash/v2"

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

	sumMask     = 1<<sumBits - 1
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

// fingerprint is all that is remembered of a flow: its cookie without the magic, and in the
// room that leaves, a check byte. That tells apart most flows whose checksums are equal.
type fingerprint uint64

const checkBits = 64 - magicShift

func fingerprintOf(cookie uint64, check uint8) fingerprint {
	return fingerprint(cookie<<checkBits | uint64(check))
}

func (f fingerprint) cookie() uint64 { return cookieMagic<<magicShift | uint64(f>>checkBits) }

func (f fingerprint) object() Object { return objectOf(f.cookie()) }

// summer checksums flows, reusing one buffer.
type summer struct {
	buffer []byte
	// round picks the byte of a second hash that is the check. Each reading of a
	// switch takes the next, so an audit finds what the last check could not tell apart.
	round uint8
}

func (s *summer) flow(f ofproto.Flow) (sum uint64, check uint8) {
	s.buffer = f.AppendCanonical(s.buffer[:0])
	return uint64(crc32.Checksum(s.buffer, castagnoli)) & sumMask, uint8(xxhash.Sum64(s.buffer) >> (s.round % 8 * checkBits))
}

// intact reports whether a flow still is what its cookie says.
func (s *summer) intact(f ofproto.Flow) bool {
	sum, _ := s.flow(f)
	return sum == f.Cookie&sumMask
}
