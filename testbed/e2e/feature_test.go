package e2e

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

// withQuarantine builds Locus with one more app in apps.go, and no other change.
func withQuarantine(t *testing.T) string {
	t.Helper()
	list, err := filepath.Abs(filepath.Join(repositoryRoot, "apps", "apps.go"))
	check(t, err)
	source, err := os.ReadFile(list)
	check(t, err)
	dir := t.TempDir()
	edited := strings.NewReplacer(
		"import (\n", "import (\n\"github.com/locus-sdn/locus/apps/testdata/quarantine\"\n",
		"fabric.App(),", "fabric.App(), quarantine.App(),").Replace(string(source))
	overlay, err := json.Marshal(lab.Object{"Replace": lab.Object{list: filepath.Join(dir, "apps.go")}})
	check(t, err)
	check(t, os.WriteFile(filepath.Join(dir, "apps.go"), []byte(edited), 0o600))
	check(t, os.WriteFile(filepath.Join(dir, "overlay.json"), overlay, 0o600))
	binary := filepath.Join(dir, "locus")
	build := exec.CommandContext(t.Context(), "go", "build", "-buildvcs=false", "-overlay", filepath.Join(dir, "overlay.json"), "-o", binary, "github.com/locus-sdn/locus/cmd/locus")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return binary
}

func TestAFeatureIsOneFolderAndOneLine(t *testing.T) {
	t.Parallel()
	f := &fabric{Lab: labtest.New(t, lab.Options{Binary: withQuarantine(t)}), format: lab.NSH}
	var err error
	f.ctl, err = f.StartController(lab.ControllerSpec{})
	check(t, err)
	topology := lab.LeafSpine(1, 2, 1)
	topology.Hosts = []lab.HostSpec{host("suspect", "hv1", 1), host("far", "hv2", 3)}
	addTrunk(&topology, "trunk", "hv1", map[int]lab.HostSpec{100: host("beside", "", 2)})
	check(t, f.ctl.Adopt(t.Context(), topology))
	hosts := f.join(t, "blue", "suspect", "beside", "far")
	suspect, beside, far := hosts[0], hosts[1], hosts[2]
	says := func(want string, args ...string) {
		t.Helper()
		if out, _ := f.ctl.CLI(args...); !strings.Contains(out, want) {
			t.Errorf("locus %s does not say %q:\n%s", strings.Join(args, " "), want, out)
		}
	}
	says("created", "quarantine", "add", "q1", "--vm", "suspect")
	f.synced(t)

	for _, f.format = range lab.Formats {
		f.network(t, "blue")
		eachFamily(t, "no frame passes the hook in "+string(f.format), func(t *testing.T, of family) {
			cut, witness := tapHost(t, suspect), tapHost(t, beside)
			unicast, flooded := newMark(), newMark()
			// The switch answers the request, and the controller passes on the announcement.
			check(t, cut.Send(whoHas(suspect, of(far)), craft.Datagram(peer(suspect, of), f.toward(t, beside, of), unicast)))
			arrives(t, unicast, witness)
			throughController(t, far, of(far), beside)
			check(t, tapHost(t, far).Send(
				craft.Datagram(peer(far, of), f.toward(t, suspect, of), unicast), craft.Datagram(peer(far, of), everyone(of(far)), flooded)))
			delivered(t, flooded, []wire{witness})
			for _, frame := range received(cut) {
				t.Errorf("the suspect got %s", frame.Decode())
			}
		})
	}
	says("its destination is in quarantine", "trace", "far", "suspect")
	says("suspect is in quarantine q1", "trace", "far", "suspect")
	says("drop as quarantined", "flows", "hv1", "--meaning", "--table", "quarantine-in")
	says("quarantine q1", "flows", "hv1", "--table", "quarantine-in")

	_, err = f.ctl.CLI("quarantine", "set", "q1", "--mute")
	check(t, err)
	f.synced(t)
	check(t, f.Settle())
	check(t, tapHost(t, suspect).Send(craft.Ethernet(suspect.MAC, far.MAC, craft.Experimental, newMark())))
	f.finding(t, "quarantine", "muted VMs have sent")

	before := f.state(t)
	check(t, f.ctl.Stop())
	check(t, f.ctl.Start())
	check(t, f.ctl.WaitReady(t.Context()))
	check(t, unchanged(before, f.state(t)))

	check(t, f.ctl.Delete("/v1/quarantines/q1"))
	reaches(t, far, suspect.IPs...)
	f.synced(t)
}
