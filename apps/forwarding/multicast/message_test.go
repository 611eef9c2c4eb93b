package multicast

import (
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"
)

func bytesOf(text string) []byte {
	data, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil {
		panic(err)
	}
	return data
}

// The checksums were computed apart from this package.
var reports = []struct{ name, frame, want string }{
	{"IGMPv1 report", `01005e010101525400000001 0800 46c000200000000001022a150a000001ef01010194040000
		1200fdfcef010101`, "[7 239.1.1.1 []]"},
	{"IGMPv2 report", `01005e010101525400000001 0800 46c000200000000001022a150a000001ef01010194040000
		1600f9fcef010101`, "[8 239.1.1.1 []]"},
	{"IGMPv2 leave", `01005e000002525400000001 0800 46c000200000000001023a150a000001e000000294040000
		1700f8fcef010101`, "[9 239.1.1.1 []]"},
	{"IGMPv3 from no address, with auxiliary data, an unknown type, a link-local group and no group", `01005e000016525400000001 0800 46c0005000000000010243d200000000e000001694040000
		220043210000000505010001e80101010a0000026162636407000000ef01010204000000e00000fb040000000a00000904000000ef010101`, "[5 232.1.1.1 [10.0.0.2] 4 239.1.1.1 []]"},
	{"IGMPv3 that counts too many records", `01005e000016525400000001 0800 46c0002800000000010239f90a000001e000001694040000
		2200e9fa0000000204000000ef010101`, "[]"},
	{"a fragment", `01005e010101525400000001 0800 46c000200000200001020a150a000001ef01010194040000
		1600f9fcef010101`, "[]"},
	{"MLDv1 report", `333300000003525400000001 86dd 6000000000200001fe800000000000000000000000000001ff050000000000000000000000000003
		3a00050200000100 8300801900000000ff050000000000000000000000000003`, "[8 ff05::3 []]"},
	{"MLDv1 done", `333300000002525400000001 86dd 6000000000200001fe800000000000000000000000000001ff020000000000000000000000000002
		3a00050200000100 84007f1d00000000ff050000000000000000000000000003`, "[9 ff05::3 []]"},
	{"MLDv2", `333300000016525400000001 86dd 6000000000480001fe800000000000000000000000000001ff020000000000000000000000000016
		3a00050200000100 8f00739f0000000204000000ff0200000000000000000001ff00000101000001ff3e0000000000000000000000000001fd000000000000000000000000000001`, "[1 ff3e::1 [fd00::1]]"},
	{"MLD from a global address", `333300000003525400000001 86dd 6000000000200001fd000000000000000000000000000001ff050000000000000000000000000003
		3a00050200000100 8300819900000000ff050000000000000000000000000003`, "[]"},
	{"MLD that a router may have passed", `333300000003525400000001 86dd 6000000000200002fe800000000000000000000000000001ff050000000000000000000000000003
		3a00050200000100 8300801900000000ff050000000000000000000000000003`, "[]"},
}

func TestParse(t *testing.T) {
	for _, c := range reports {
		if got := fmt.Sprint(describeRecords(parse(bytesOf(c.frame)))); got != c.want {
			t.Errorf("%s: got %s, want %s", c.name, got, c.want)
		}
	}
}

func describeRecords(m message) (all []string) {
	for _, r := range m.records {
		all = append(all, fmt.Sprint(r.change, " ", r.group, " ", r.sources))
	}
	return all
}

func TestADamagedReportIsIgnored(t *testing.T) {
	for _, c := range reports {
		data := bytesOf(c.frame)
		flipped := slices.Clone(data)
		flipped[len(data)-1] ^= 1
		damaged := [][]byte{flipped}
		for size := range data {
			damaged = append(damaged, data[:size])
		}
		for _, frame := range damaged {
			if m := parse(frame); len(m.records) > 0 {
				t.Errorf("%s: %x gives %v", c.name, frame, describeRecords(m))
			}
		}
	}
}

func TestQueries(t *testing.T) {
	general := generalQueries(responseInterval)
	for i, c := range []struct {
		got  []byte
		want string
	}{
		{general[0], "0800 46c00024000000000102441300000000e000000194040000 1164ec1e00000000027d0000"},
		{general[1], "86dd 6000000000240001fe80000000000000ffffffffffff0000ff020000000000000000000000000001 3a00050200000100 820056972710000000000000000000000000000000000000027d0000"},
		{query(netip.MustParseAddr("232.1.1.1"), sources("\x01"), time.Second), "0800 46c000280000000001023b0e00000000e801010194040000 110af173e80101010a7d00010a000001"},
	} {
		// What follows the source MAC, without padding.
		if want := bytesOf(c.want); !slices.Equal(c.got[12:][:len(want)], want) {
			t.Errorf("query %d is\n%x, want\n%x", i, c.got[12:], want)
		}
	}
}

func FuzzReport(f *testing.F) {
	for _, c := range reports {
		f.Add(bytesOf(c.frame))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		// A changed frame seldom has the right checksum, so the bodies are read alone too.
		messages := []message{parse(data), parseMLD(data)}
		if len(data) >= headerBytes {
			messages = append(messages, parseRecords(data, 4))
		}
		for _, m := range messages {
			for _, r := range m.records {
				if (&filter{}).apply(r, time.Now()); !snooped(r.group) {
					t.Errorf("%s counts as a group", r.group)
				}
			}
		}
	})
}
