package controller

import (
	"reflect"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/ofproto"
)

// cabled joins switches with one-letter names. The port to "a" is number 1, to
// "b" number 2, and so on. Switch "h" carries no transit.
func cabled(cables string) *Topology {
	t := &Topology{switches: map[string]*Switch{}, paths: &paths{transit: func(name string) bool { return name != "h" }}}
	number := func(name byte) uint32 { return uint32(name-'a') + 1 }
	for cable := range strings.FieldsSeq(cables) {
		for _, end := range [][2]byte{{cable[0], cable[1]}, {cable[1], cable[0]}} {
			near, far := string(end[0]), string(end[1])
			if t.switches[near] == nil {
				t.switches[near] = newSwitch(near)
			}
			t.switches[near].addPort(&Port{Port: ofproto.Port{Number: number(end[1]), Name: far}, Far: End{far, number(end[0])}, Up: true})
		}
	}
	return t
}

func TestRoute(t *testing.T) {
	const leafSpine = "ac ad bc bd"
	for _, test := range []struct {
		name, cables, from, to string
		want                   Route
	}{
		{"equal paths", leafSpine, "a", "b", Route{Ports: []uint32{3, 4}}},
		{"a spine bounces by the other leaf", leafSpine, "c", "b", Route{Ports: []uint32{2}, Detour: 1, Via: 4}},
		{"a ring is left the short way", "ab bc cd de ea", "a", "c", Route{Ports: []uint32{2}, Detour: 5, Via: 4}},
		{"a line has no detour", "ab bc", "b", "c", Route{Ports: []uint32{3}}},
		{"a hypervisor is no path", "ah hb", "a", "b", Route{}},
		{"an island", "ab cd", "a", "d", Route{}},
	} {
		if got := cabled(test.cables).Route(test.from, test.to); !reflect.DeepEqual(got, test.want) {
			t.Errorf("%s: got %+v, want %+v", test.name, got, test.want)
		}
	}
}

func TestProbeTokenWorksOnce(t *testing.T) {
	d := discovery{ports: map[End]*probed{}, tokens: map[token]End{}}
	a, b := End{"a", 1}, End{"b", 1}
	hear := func(at End, frame []byte) (hearing, bool) {
		secret, _ := tokenIn(frame)
		return d.hear(at, secret, len(frame)-etherHeader, 0, func(End) bool { return true })
	}
	issue := func(end End) token {
		secret, _ := d.issue(end)
		return secret
	}
	fromA := probeFrame(1, ofproto.Port{Name: "eth1"}, issue(a), shortestFrame)
	if h, ok := hear(b, fromA); !ok || h.from != a || h.mutual {
		t.Errorf("the first probe showed %+v, %v", h, ok)
	}
	if _, ok := hear(b, fromA); ok {
		t.Error("a replayed probe was believed")
	}
	if _, ok := hear(a, probeFrame(2, ofproto.Port{}, token{1}, shortestFrame)); ok {
		t.Error("a forged probe was believed")
	}
	if h, _ := hear(a, probeFrame(2, ofproto.Port{}, issue(b), shortestFrame)); !h.mutual {
		t.Error("probes in both directions made no link")
	}
	for size := etherHeader; size < len(fromA)-2; size++ {
		if _, ok := tokenIn(fromA[:size]); ok {
			t.Errorf("a probe cut to %d bytes has a token", size)
		}
	}
}

func probeFrame(dpid uint64, port ofproto.Port, secret token, size int) []byte {
	return appendProbe(make([]byte, 0, max(size, 2*shortestFrame)), dpid, port, secret, size)
}
