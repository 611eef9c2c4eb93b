package demo_test

import (
	"strings"
	"testing"
)

func TestSARPScenario(t *testing.T) {
	t.Parallel()
	r := start(t, "sarp")
	for _, text := range []string{"2. Ping", "4. Move", "All checks passed"} {
		r.await(t, text)
	}
	check(t, r.Wait())
	said := strings.Join(strings.Fields(r.Log()), " ")
	for _, text := range []string{"interconnect 02:00:00:00:0b:01 on east-out", "10.1.0.2 remote 02:00:00:00:0b:01"} {
		if !strings.Contains(said, text) {
			t.Errorf("the demo did not say %q", text)
		}
	}
}
