package install_test

import (
	"debug/elf"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

const demoPassed = "All checks passed."

// run runs a command in a folder, and returns what it printed.
func run(t *testing.T, dir string, env []string, command ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), command[0], command[1:]...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), env...)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", strings.Join(command, " "), err, out)
	}
	return string(out)
}

// checkout returns the repository, and an environment in which git reads it although root does not own it.
func checkout(t *testing.T) (dir string, env []string) {
	dir, err := filepath.Abs("../..")
	labtest.Check(t, err)
	config := filepath.Join(t.TempDir(), "gitconfig")
	labtest.Check(t, os.WriteFile(config, []byte("[safe]\ndirectory = *\n"), 0o600))
	return dir, []string{"GIT_CONFIG_GLOBAL=" + config}
}

func TestDebianPackage(t *testing.T) {
	t.Parallel()
	repository, env := checkout(t)
	dist := t.TempDir()
	run(t, repository, env, "make", "package", "DIST="+dist)

	binary, err := elf.Open(filepath.Join(dist, "locus"))
	labtest.Check(t, err)
	defer binary.Close()
	if slices.ContainsFunc(binary.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
		t.Error("the binary is not static")
	}

	debs, err := filepath.Glob(filepath.Join(dist, "*.deb"))
	if err != nil || len(debs) != 1 {
		t.Fatalf("got the packages %q, %v", debs, err)
	}
	out := run(t, ".", nil, "unshare", "--mount", "--net", "bash", "testdata/deb.sh", debs[0], t.TempDir())
	if !strings.Contains(out, demoPassed) {
		t.Errorf("the demo did not pass:\n%s", out)
	}
}

func TestGoInstallFromAClone(t *testing.T) {
	t.Parallel()
	repository, env := checkout(t)
	clone, bin := t.TempDir(), t.TempDir()
	run(t, clone, env, "git", "clone", "--quiet", repository, ".")
	run(t, clone, append(env, "GOBIN="+bin), "go", "install", "./cmd/locus")
	labtest.Check(t, os.RemoveAll(clone))
	if out := run(t, "/", nil, filepath.Join(bin, "locus"), "demo"); !strings.Contains(out, demoPassed) {
		t.Errorf("the demo did not pass:\n%s", out)
	}
}
