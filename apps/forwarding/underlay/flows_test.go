package underlay

import (
	"testing"

	"github.com/locus-sdn/locus/apps/internal/apptest"
)

func TestFlows(t *testing.T) {
	apptest.Flows(t, App, apptest.Case{Show: []string{"hv1", "hv2"}, Declare: `switch hv1 {"role":"hypervisor","vtep":"192.0.2.1"}`})
}
