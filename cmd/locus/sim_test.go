package main

import (
	"encoding/xml"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestSimWritesEachFormat(t *testing.T) {
	table, plot := filepath.Join(t.TempDir(), "out.csv"), filepath.Join(t.TempDir(), "out.svg")
	out, err := locus(t.Context(), "sim", "--trace", "testdata/trace.csv", "--count", "fabric", "--capacity", "1,10", "--csv", table, "--svg", plot)
	if err != nil || strings.Count(out, "\n") != 17 || !strings.Contains(out, "pull-target") {
		t.Fatalf("%v\n%s", err, out)
	}
	// Central pays a miss and a stale entry in 2,000 seconds.
	if data, err := os.ReadFile(table); err != nil || !strings.Contains(string(data), "\ncentral,10,0.002,") {
		t.Errorf("%v\n%s", err, data)
	}
	data, err := os.ReadFile(plot)
	if err != nil {
		t.Fatal(err)
	}
	var svg struct {
		Lines []struct{} `xml:"g>polyline"`
	}
	if err := xml.Unmarshal(data, &svg); err != nil || len(svg.Lines) != 4*8 || strings.Contains(string(data), "NaN") {
		t.Errorf("%v\n%s", err, data)
	}
}

func TestSimRefuses(t *testing.T) {
	const header = "time,event,vm,tenant,switch,target\n0,create,a,blue,s1\n"
	trace := func(rows string) []string {
		path := filepath.Join(t.TempDir(), "trace.csv")
		if err := os.WriteFile(path, []byte(header+rows), 0o600); err != nil {
			t.Fatal(err)
		}
		return []string{"--trace", path}
	}
	own := trace("1,destroy,a\n")
	for want, args := range map[string][]string{
		`--capacity: "000"`:                     {"--capacity", "100,000"},
		"--switches: 1 is not":                  {"--switches", "1"},
		"--resolutions: NaN":                    {"--resolutions", "nan"},
		`"pull-target" is not one of`:           {"--policy", "pull-target"},
		"does not go with --trace":              append(trace(""), "--seed", "2"),
		"--csv would overwrite it":              append(own, "--csv", own[1]),
		"gives no rates":                        trace(""),
		`line 3: vm: "b" does not exist`:        trace("1,destroy,b\n"),
		`line 3: time: "1,500" may have`:        trace("\"1,500\",destroy,a\n"),
		"line 4: time: 1s is before":            trace("2,migrate,a,,s2\n1,destroy,a\n"),
		`line 4: target: "b" is of another ten`: trace("0,create,b,red,s2\n1,resolve,a,,,b\n"),
	} {
		if _, err := locus(t.Context(), append([]string{"sim"}, args...)...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v: got %v, want %q", args, err, want)
		}
	}
}
