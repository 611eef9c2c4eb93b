package saledge

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/locus-sdn/locus/ofproto"
)

func TestEvict(t *testing.T) {
	entry := func(n uint64) key { return key{1, ofproto.MACFrom(n)} }
	ip := netip.MustParseAddr("10.0.0.1")
	// The oldest flow is an IP's of entry 3, whose MAC was learned again later.
	flows := []learned{{key: entry(3), ip: ip}, {key: entry(1)}, {key: entry(2)}, {key: entry(1), ip: ip}, {key: entry(3)}}
	for name, c := range map[string]struct {
		capacity     int
		wanted, gone []uint64
	}{
		"room":                       {4, []uint64{9}, nil},
		"the oldest, with its IPs":   {3, []uint64{9}, []uint64{1, 1}},
		"one that has come in since": {3, []uint64{1}, nil},
		"not a wanted one":           {3, []uint64{1, 9}, []uint64{2}},
		"a lower capacity":           {1, nil, []uint64{1, 2, 1}},
	} {
		var gone []uint64
		for _, f := range evict(flows, c.capacity, func(k key) bool { return slices.Contains(c.wanted, k.mac.Uint64()) }, len(c.wanted)) {
			gone = append(gone, f.mac.Uint64())
		}
		if !slices.Equal(gone, c.gone) {
			t.Errorf("%s: evicted flows of %v, want %v", name, gone, c.gone)
		}
	}
}
