// Package labtest ties a lab's life to a test or benchmark, and builds the
// locus binary for it. It imports only lab.
package labtest

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// BinaryVariable names the environment variable that gives a ready locus
// binary, for a machine with no Go toolchain.
const BinaryVariable = "LOCUS_TEST_BINARY"

// removeBinary is never called, and holds the janitor's pipe open until the process ends.
var removeBinary func()

var build = sync.OnceValues(func() (string, error) {
	if path := os.Getenv(BinaryVariable); path != "" {
		return filepath.Abs(path)
	}
	dir, remove, err := lab.TempDir()
	if err != nil {
		return "", err
	}
	removeBinary = remove
	path := filepath.Join(dir, "locus")
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-o", path, "github.com/locus-sdn/locus/cmd/locus").CombinedOutput(); err != nil {
		removeBinary()
		return "", fmt.Errorf("building locus: %w\n%s", err, out)
	}
	return path, nil
})

// Binary is the path of locus, built once for the whole test run.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := build()
	Check(t, err)
	return path
}

// New starts a lab that ends with the test. A failed test prints the end of each log.
func New(t testing.TB, opts lab.Options) *lab.Lab {
	t.Helper()
	l, err := lab.New(opts)
	Check(t, err)
	t.Cleanup(func() {
		if t.Failed() {
			printLogs(t, l)
		}
		l.Close()
	})
	return l
}

func printLogs(t testing.TB, l *lab.Lab) {
	const lastLines = 25
	paths, _ := filepath.Glob(filepath.Join(l.Dir, "*.log")) // the pattern is valid
	for _, path := range paths {
		text, err := os.ReadFile(path)
		Check(t, err)
		var lines []string
		for line := range strings.Lines(string(text)) {
			if !strings.Contains(line, "|INFO|") { // OVS's routine messages
				lines = append(lines, line)
			}
		}
		if len(lines) > 0 {
			t.Logf("%s:\n%s", filepath.Base(path), strings.Join(lines[max(0, len(lines)-lastLines):], ""))
		}
	}
}

// Check ends the test if err is not nil.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Eventually ends the test unless try succeeds within lab.Patience.
func Eventually(t testing.TB, try func() error) {
	t.Helper()
	Check(t, lab.Poll(t.Context(), try))
}
