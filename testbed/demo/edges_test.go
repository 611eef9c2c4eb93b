package demo_test

import (
	"strings"
	"testing"
)

func TestEdgeScenarios(t *testing.T) {
	t.Parallel()
	for scenario, want := range map[string]string{"vxlan": "is the VNI of network", "routed": "the MAC of hv3", "gateway": "All 100 connections go on"} {
		t.Run(scenario, func(t *testing.T) {
			t.Parallel()
			r := start(t, scenario)
			r.await(t, "2. ")
			r.await(t, "The fabric is removed")
			check(t, r.Wait())
			if !strings.Contains(r.Log(), want) {
				t.Errorf("the demo did not say %q:\n%s", want, r.Log())
			}
		})
	}
}
