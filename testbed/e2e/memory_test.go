package e2e

import (
	"bufio"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

var (
	memoryVMs    = flag.Int("memory.vms", 10_000, "how many VMs TestSlowAndLargeClientsUnderAMemoryCap has")
	memoryCap    = flag.Int("memory.cap", 200, "the MiB of memory that Locus gets in that test")
	memoryBodies = flag.Bool("memory.bodies", false, "keep that test to bodies")
)

// peakMiB returns the most memory that Locus has had.
func (f *fabric) peakMiB(t *testing.T) int {
	t.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", f.ctl.PID()))
	check(t, err)
	_, peak, _ := strings.Cut(string(status), "VmHWM:")
	var kib int
	_, err = fmt.Sscan(peak, &kib)
	check(t, err)
	return kib >> 10
}

func TestSlowAndLargeClientsUnderAMemoryCap(t *testing.T) {
	t.Parallel()
	f := newFabricOn(t, lab.Dummy, lab.NSH, lab.LeafSpine(0, 1, 0))
	// The limit counts what is mapped, of which Go leaves some untouched. Past it Locus dies.
	limit := uint64(*memoryCap+256) << 20
	check(t, unix.Prlimit(f.ctl.PID(), unix.RLIMIT_DATA, &unix.Rlimit{Cur: limit, Max: limit}, nil))
	f.network(t, "blue")
	vms := make([]lab.VM, *memoryVMs)
	for i := range vms {
		vms[i] = lab.VM{Name: fmt.Sprint("vm", i), Network: "blue", MAC: fmt.Sprintf("0200%08x", i)}
		if i < len(vms)/20 {
			vms[i].Switch, vms[i].Port = "tor1", "p"
		}
	}
	check(t, f.Switch("tor1").AddIdlePorts("p"))
	check(t, f.ctl.Register(vms...))
	within := func(what string) {
		t.Helper()
		check(t, f.ctl.Exited())
		peak := f.peakMiB(t)
		if t.Logf("%d MiB after %s", peak, what); peak > *memoryCap {
			t.Fatalf("that is over the cap of %d MiB", *memoryCap)
		}
	}
	within("the VMs were registered")

	for path, readers := range map[string]int{"/v1/vms?limit=100000": 40, "/v1/export": 20, "/v1/backup": 20, "/v1/switches/tor1/flows": 10, "/metrics": 10, "/v1/events": 10} {
		if *memoryBodies {
			break
		}
		var last *http.Response
		for range readers {
			conn := f.dial(t, lab.APIAddress)
			_, err := fmt.Fprintf(conn, "GET %s HTTP/1.1\r\nHost: localhost\r\n\r\n", path)
			check(t, err)
			//nolint:bodyclose // closing would read the body, and the connection ends with the test
			if last, err = http.ReadResponse(bufio.NewReader(conn), nil); err != nil || last.StatusCode != http.StatusOK {
				t.Fatalf("%s gave %v, %v", path, last, err)
			}
		}
		within(fmt.Sprint(readers, " clients stopped reading ", path))
		if path != "/v1/events" {
			_, err := io.Copy(io.Discard, last.Body)
			check(t, err)
		}
	}

	sendAtOnce := func(clients int, body any, statuses ...int) {
		var writers errgroup.Group
		for range clients {
			writers.Go(func() error {
				err := f.ctl.Call(http.MethodPost, "/v1/vms", body, nil)
				if refusal, ok := errors.AsType[*lab.Refusal](err); ok && slices.Contains(statuses, refusal.Status) {
					return nil
				}
				return err
			})
		}
		check(t, writers.Wait())
	}
	sendAtOnce(8, vms, http.StatusServiceUnavailable)
	within("8 clients sent all the VMs at once")
	// No body grows more when it is decoded.
	sendAtOnce(32, "["+strings.Repeat("{},", min(3*len(vms), 250_000)-1)+"{}]", http.StatusConflict, http.StatusServiceUnavailable)
	within("32 clients sent empty objects at once")
}
