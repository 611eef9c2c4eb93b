package sarp

import (
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestSummariesCoverExactlyTheAddresses(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		ends := rapid.SliceOfDistinct(rapid.ByteRange(0, 15), rapid.ID).Draw(t, "addresses")
		var spans []span
		for _, end := range ends {
			spans = append(spans, span{netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 0, 0, end}), 32), true})
		}
		prefixes := summarize(spans)
		for end := range byte(32) {
			ip := netip.AddrFrom4([4]byte{10, 0, 0, end})
			if covered := slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(ip) }); covered != slices.Contains(ends, end) {
				t.Fatalf("%v covers %s: %v", prefixes, ip, covered)
			}
		}
		for i := 1; i < len(prefixes); i++ {
			a, b := prefixes[i-1], prefixes[i]
			if a.Overlaps(b) || a.Bits() == b.Bits() && netip.PrefixFrom(a.Addr(), a.Bits()-1).Contains(b.Addr()) {
				t.Fatalf("%s and %s should be one", a, b)
			}
		}
	})
}

func TestWhoCarriesAVLAN(t *testing.T) {
	var (
		fit     = standing{pulse: pulse{heard: true}, connected: true, fit: true}
		unwired = standing{pulse: pulse{heard: true}, connected: true}
		cutOff  = standing{pulse: pulse{heard: true}}
		unheard = standing{}
		dead    = standing{pulse: pulse{missed: deadBeats}}
	)
	for _, c := range []struct {
		name         string
		master       standing
		before, want duty
	}{
		{"the master starts", fit, duty{}, duty{Carrier: "m"}},
		{"a master with no control connection keeps it", cutOff, duty{Carrier: "m"}, duty{Carrier: "m"}},
		{"so does one that is not heard yet", unheard, duty{Carrier: "m"}, duty{Carrier: "m"}},
		{"a dead master loses it at once", dead, duty{Carrier: "m"}, duty{"b", "m"}},
		{"a live one must stop first", unwired, duty{Carrier: "m"}, duty{Former: "m"}},
		{"and confirm that", unwired, duty{Former: "m"}, duty{Former: "m"}},
		{"the backup stops before the master resumes", fit, duty{Carrier: "b"}, duty{Former: "b"}},
		{"a restart keeps a takeover", unheard, duty{"b", "m"}, duty{"b", "m"}},
		{"the backup yields to a master that cannot be stopped", cutOff, duty{"b", "m"}, duty{"m", "b"}},
		{"a deleted border holds nothing", fit, duty{Carrier: "gone"}, duty{Carrier: "m"}},
	} {
		if got := c.before.next([]string{"m", "b"}, map[string]standing{"m": c.master, "b": fit}); got != c.want {
			t.Errorf("%s: got %+v, want %+v", c.name, got, c.want)
		}
	}
}
