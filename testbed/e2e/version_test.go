package e2e

import (
	"os"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// A run of `make test OVS=3.5` says something about 3.5 only if that is what the switches run.
func TestOpenVSwitchIsTheOneAskedFor(t *testing.T) {
	t.Parallel()
	f := newFabric(t, lab.MPLS, lab.LeafSpine(0, 1, 0))
	var status struct{ Software string }
	check(t, f.ctl.Get("/v1/switches/tor1", &status))
	if want := os.Getenv("LOCUS_TEST_OVS") + "."; !strings.Contains(status.Software, want) {
		t.Errorf("the switch runs %q, want the version %s", status.Software, want)
	}
	t.Log("the switch runs", status.Software)
}
