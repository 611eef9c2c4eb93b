package e2e

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

// takesNoWrites waits until /readyz, the metrics and the doctor all say so. The doctor comes last, since it probes.
func (f *fabric) takesNoWrites(t *testing.T, why string) api.Finding {
	t.Helper()
	eventually(t, func() error {
		err := f.ctl.Get("/readyz", nil)
		if refusal := new(lab.Refusal); !errors.As(err, &refusal) || refusal.Status != http.StatusServiceUnavailable || !strings.Contains(refusal.Body, "not ready") {
			return errors.Join(errors.New("/readyz does not blame the store"), err)
		}
		return nil
	})
	f.metric(t, `locus_store_writable 0$`)
	finding := f.finding(t, "store", why)
	if finding.Severity != api.SeverityError || !strings.Contains(finding.Problem, "takes no writes") {
		t.Errorf("the finding is %+v", finding)
	}
	return finding
}

func (f *fabric) takesWrites(t *testing.T) {
	t.Helper()
	eventually(t, func() error { return f.ctl.Get("/readyz", nil) })
	f.metric(t, `locus_store_writable 1$`)
	f.healthy(t)
}

// runInShell runs the commands that a fix ends in, and returns their output.
func (f *fabric) runInShell(t *testing.T, fix string) string {
	t.Helper()
	_, commands, _ := strings.Cut(fix, "run: ")
	shell := exec.Command("sh", "-c", `locus() { "$0" "$@"; }; `+commands, f.Binary)
	shell.Dir, shell.Env = t.TempDir(), append(os.Environ(), "LOCUS_API="+f.ctl.URL())
	out, err := f.NS.Output(shell)
	check(t, err)
	return out
}

func TestAStoreThatTakesNoWrites(t *testing.T) {
	t.Parallel()
	l := labtest.New(t, lab.Options{Binary: labtest.Binary(t), Datapath: lab.Dummy})
	disk := smallDisk(t, l)
	c, err := l.StartController(lab.ControllerSpec{Flags: []string{"--data", filepath.Join(disk, "data")}})
	check(t, err)
	f := &fabric{Lab: l, ctl: c}
	check(t, c.Put("/v1/networks/blue", nil))
	f.takesWrites(t)
	move := func(t *testing.T, fix string) {
		dir := filepath.Join(l.Dir, filepath.Base(t.Name()))
		f.runInShell(t, strings.ReplaceAll(fix, "NEWDIR", dir))
		c.Kill()
		c.Flags = []string{"--data", dir}
		check(t, c.Start())
		f.takesWrites(t)
		check(t, c.Get("/v1/networks/blue", nil))
	}

	t.Run("a full disk", func(t *testing.T) {
		if err := os.WriteFile(filepath.Join(disk, "filler"), make([]byte, 4<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
			t.Fatalf("filling the disk gave %v", err)
		}
		f.finding(t, "store", "is full")
		f.metric(t, `locus_store_free_bytes 0$`)
		for i, err := 0, error(nil); err == nil; i++ {
			if err = c.Put(fmt.Sprint("/v1/networks/n", i), nil); err != nil {
				refused(t, err, []int{http.StatusInsufficientStorage}, "no space left")
			}
		}
		finding := f.takesNoWrites(t, "no space left")
		f.metric(t, `locus_store_write_failures_total 1$`)
		listed := strings.Fields(f.runInShell(t, finding.Fix))
		check(t, os.Remove(listed[len(listed)-1]))
		f.takesWrites(t)
		check(t, c.Put("/v1/networks/red", nil))
	})
	t.Run("another failure that no user has met", func(t *testing.T) {
		limit := func(bytes uint64) {
			check(t, unix.Prlimit(c.PID(), unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: bytes, Max: unix.RLIM_INFINITY}, nil))
		}
		limit(1)
		f.takesNoWrites(t, "file too large")
		limit(unix.RLIM_INFINITY)
		f.takesWrites(t)
		limit(1)
		move(t, f.finding(t, "store", "file too large").Fix)
	})
	t.Run("a store that was removed", func(t *testing.T) {
		check(t, os.RemoveAll(c.Flags[1]))
		move(t, f.finding(t, "store", "was removed").Fix)
	})
}
