package demo_test

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

var check = labtest.Check

// run is `locus demo` with a temporary directory of its own, which also marks its processes.
type run struct {
	*lab.Process
	tmp string
	// machine is the namespace that the demo was started in.
	machine *lab.Namespace
}

func start(t *testing.T, args ...string) run {
	t.Helper()
	tmp, remove, err := lab.TempDir()
	check(t, err)
	t.Cleanup(remove)
	cmd := exec.Command(labtest.Binary(t), append([]string{"demo"}, args...)...)
	cmd.Dir, cmd.Env = "/", append(os.Environ(), "TMPDIR="+tmp, "SUDO_USER=")
	machine := labtest.New(t, lab.Options{}).NS
	p, err := machine.Start("demo", cmd)
	check(t, err)
	return run{p, tmp, machine}
}

func (r run) await(t *testing.T, text string) {
	t.Helper()
	labtest.Eventually(t, func() error {
		if strings.Contains(r.Log(), text) {
			return nil
		}
		return errors.Join(fmt.Errorf("the demo has not said %q", text), r.Exited())
	})
}

// awaitTransfers waits for each in turn, since together they can outlast one wait on a busy machine.
func (r run) awaitTransfers(t *testing.T) {
	t.Helper()
	r.await(t, "3. Ping")
	for _, network := range []string{"blue", "green", "red", "amber"} {
		r.await(t, "each way with "+network+"-db")
	}
}

func (r run) leftovers() []string {
	found, _ := filepath.Glob(filepath.Join(r.tmp, "*"))
	environments, _ := filepath.Glob("/proc/[0-9]*/environ")
	for _, path := range environments {
		if env, err := os.ReadFile(path); err == nil && strings.Contains(string(env), "TMPDIR="+r.tmp+"\x00") {
			found = append(found, filepath.Dir(path))
		}
	}
	return found
}

func TestShowsEachFormatAndCleansUp(t *testing.T) {
	t.Parallel()
	r := start(t)
	r.awaitTransfers(t)
	r.await(t, "All checks passed")
	check(t, r.Wait())
	for pattern, want := range map[string]int{
		`ping ok, TCP ok`: 8,
		`(hv|tor|core)\d > (tor|core)\d .*NSH path`: 3,
		`(hv|tor|core)\d > (tor|core)\d .*I-SID`:    3,
		`(?m)> .*\| 10\.1\.0\.1 > 10\.1\.0\.2$`:     4 * 6,
		`(core|tor|hv)\d .* [1-9]\d* flows`:         8,
	} {
		if got := len(regexp.MustCompile(pattern).FindAllString(r.Log(), -1)); got != want {
			t.Errorf("%d lines match %s, want %d", got, pattern, want)
		}
	}
	if left := r.leftovers(); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
}

// showsWebView asks the printed address what a browser would, on the machine that started the demo.
func (r run) showsWebView(t *testing.T) {
	t.Helper()
	printed := regexp.MustCompile(`web view of locus is at (http://(127\.0\.0\.1:\d+)/)\n`).FindStringSubmatch(r.Log())
	if printed == nil {
		t.Fatal("the demo printed no address on loopback")
	}
	url, address := printed[1], printed[2]
	for path, want := range map[string]string{"": "<title>Locus", "web/main.js": "import", "v1/vms": "amber-db"} {
		// These are the headers by which Locus tells its own page from another.
		got, err := r.machine.Run("curl", "--fail", "--silent", "--show-error", "--noproxy", "*",
			"-H", "Origin: http://"+address, "-H", "Sec-Fetch-Site: same-origin", url+path)
		if err != nil || !strings.Contains(got, want) {
			t.Errorf("%s%s gave %v and no %q:\n%.300s", url, path, err, want, got)
		}
	}
	listeners, err := r.machine.Run("ss", "--listening", "--tcp", "--numeric", "--no-header")
	if err != nil || strings.Count(listeners, "\n") != 1 || !strings.Contains(listeners, " "+address+" ") {
		t.Errorf("the machine should listen at %s only: %v\n%s", address, err, listeners)
	}
}

func TestKeepPrintsCommandsThatWork(t *testing.T) {
	t.Parallel()
	r := start(t, "--keep")
	r.awaitTransfers(t)
	r.await(t, "Press Ctrl-C")
	var all []byte
	for _, command := range regexp.MustCompile(`(?m)^ +nsenter .*$`).FindAllString(r.Log(), -1) {
		out, err := exec.Command("sh", "-c", command).CombinedOutput()
		if err != nil {
			t.Errorf("%s: %v\n%s", command, err, out)
		}
		all = append(all, out...)
	}
	for _, text := range []string{"amber-db", "actions=", " 0% packet loss", "OFPST_FLOW"} {
		if !strings.Contains(string(all), text) {
			t.Errorf("no command printed %q", text)
		}
	}
	r.showsWebView(t)
	r.Signal(syscall.SIGINT)
	check(t, r.Wait())
	if left := r.leftovers(); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
}

func TestEndingEarlyLeavesNothing(t *testing.T) {
	t.Parallel()
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGKILL} {
		t.Run(signal.String(), func(t *testing.T) {
			t.Parallel()
			r := start(t, "--keep")
			r.await(t, "2. Register")
			if len(r.leftovers()) < 4 {
				t.Fatalf("a running demo should have a directory and daemons: %v", r.leftovers())
			}
			r.Signal(signal)
			labtest.Eventually(t, func() error {
				if left := r.leftovers(); len(left) > 0 {
					return fmt.Errorf("left behind: %v", left)
				}
				return nil
			})
			if signal == syscall.SIGINT {
				r.await(t, "The fabric is removed")
			}
		})
	}
}

func TestUnknownScenario(t *testing.T) {
	t.Parallel()
	r := start(t, "nonesuch")
	if err := r.Wait(); err == nil || !strings.Contains(r.Log(), `no scenario "nonesuch"`) || !strings.Contains(r.Log(), "fabric") {
		t.Errorf("got %v, want a failure that lists the scenarios", err)
	}
}
