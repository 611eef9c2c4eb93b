package rest_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/apps/rest/api"
)

func TestASwitchWithNoMetersSaysSo(t *testing.T) {
	f := start(t)
	f.connectSwitch()
	got := decode[api.Switch](t, f.send("GET /v1/switches/s1", nil))
	if !slices.Equal(got.Lacks, []string{"meters"}) || len(got.Warnings) != 1 || !strings.Contains(got.Warnings[0], "no meters") {
		t.Errorf("it lacks %q, with the warnings %q", got.Lacks, got.Warnings)
	}
}
