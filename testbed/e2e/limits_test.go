package e2e

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/locus-sdn/locus/testbed/internal/emulator"
	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

// refusesToServe fails unless `locus serve` ends by itself, with an error that has a text.
func refusesToServe(t *testing.T, l *lab.Lab, data, want string, flags ...string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), lab.Patience)
	defer cancel()
	_, err := l.NS.Output(exec.CommandContext(ctx, l.Binary, append([]string{"serve", "--data", data}, flags...)...))
	if err == nil || ctx.Err() != nil || !strings.Contains(err.Error(), want) {
		t.Errorf("serve %v gave %v, want %q", flags, err, want)
	}
}

func (f *fabric) dial(t *testing.T, address string) net.Conn {
	t.Helper()
	conn, err := f.NS.Dial(t.Context(), "tcp", address)
	check(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn
}

// hangsUp fails unless Locus ends a connection, and does so sooner than it would for silence.
func hangsUp(t *testing.T, conn net.Conn) {
	t.Helper()
	check(t, conn.SetDeadline(time.Now().Add(25*time.Second)))
	if _, err := io.Copy(io.Discard, conn); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error("the connection is still open")
	}
}

// stalling is a switch's connection that can stop being read.
type stalling struct {
	net.Conn
	stalled *atomic.Bool
	ended   <-chan struct{}
}

func (s stalling) Read(buffer []byte) (int, error) {
	n, err := s.Conn.Read(buffer)
	if s.stalled.Load() {
		<-s.ended
	}
	return n, err
}

func TestABadSwitchCostsOnlyItself(t *testing.T) {
	t.Parallel()
	topology := lab.LeafSpine(1, 1, 1)
	topology.Hosts = []lab.HostSpec{host("a", "hv1", 1), host("b", "tor1", 2), host("c", "tor1", 3)}
	const most = 10
	f := newFabric(t, lab.MPLS, topology, "--ovsdb", managerAddress, "--max-switches", fmt.Sprint(most))
	hosts := f.join(t, "blue", "a", "b")

	const hello = "\x04\x00\x00\x08\x00\x00\x00\x01"
	for _, c := range [][3]string{
		{lab.OpenFlowAddress, "GET / HTTP/1.1\r\n\r\n", "not a hello"},
		{lab.OpenFlowAddress, hello + "\x04\x0a\x00\x03\x00\x00\x00\x00", "its length is 3"},
		{lab.OpenFlowAddress, hello + "\x04\x0a\x00\x0c\x00\x00\x00\x00\xff\xff\xff\xff", "of type 10"},
		{managerAddress, hello, "a message starts with"},
		{managerAddress, `{"id":` + strings.Repeat("[", 1000), "deeper than 32"},
		{managerAddress, `{"id":"` + strings.Repeat("x", 32<<20), "longer than"},
	} {
		conn := f.dial(t, c[0])
		_, _ = io.WriteString(conn, c[1]) // Locus may hang up before the end.
		hangsUp(t, conn)
		awaitLog(t, f.ctl, c[2])
	}

	var stalled atomic.Bool
	slow := emulator.New("slow", 0x510)
	go slow.Run(t.Context(), func(ctx context.Context) (net.Conn, error) {
		conn, err := f.NS.Dial(ctx, "tcp", lab.OpenFlowAddress)
		return stalling{conn, &stalled, ctx.Done()}, err
	})
	eventually(t, func() error { return f.ctl.InSync("slow") })
	stalled.Store(true)
	f.network(t, "red")
	err := f.ctl.Call(http.MethodPost, "/v1/vms?wait=true&timeout=100ms", lab.VM{Name: "x", Network: "red", MAC: "020000000099", Switch: "slow", Port: "p1"}, nil)
	refused(t, err, []int{504}, `\"slow\" (no reply`)

	for range most {
		f.dial(t, lab.OpenFlowAddress)
	}
	hangsUp(t, f.dial(t, lab.OpenFlowAddress))
	awaitLog(t, f.ctl, "limit of 10", "--max-switches")

	f.register(t, f.Host("c").VM("blue"))
	reaches(t, hosts[0], hosts[1].IPv4(), f.Host("c").IPv4())
	for line := range strings.Lines(f.ctl.Log()) {
		if strings.Contains(line, "switch disconnected") && !strings.Contains(line, "switch=slow") {
			t.Error(line)
		}
	}
}

func TestHugeBodiesTakeLittleMemory(t *testing.T) {
	t.Parallel()
	f := newFabricOn(t, lab.Dummy, lab.MPLS, lab.Topology{})
	// Each is within the limit of size, and would take gigabytes if it were decoded.
	for head, item := range map[string]string{`{"vms":[`: "{},", `{"vms":[{"ips":[`: `"",`, `{"vms":[{"name":"`: "xxx"} {
		conn := f.dial(t, lab.APIAddress)
		const chunks, items = 400, 100_000
		go func() {
			_, err := fmt.Fprintf(conn, "POST /v1/apply HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s", len(head)+chunks*items*len(item), head)
			for chunk, i := strings.Repeat(item, items), 0; i < chunks && err == nil; i++ {
				_, err = io.WriteString(conn, chunk)
			}
		}()
		if reply, _ := io.ReadAll(conn); !bytes.HasPrefix(reply, []byte("HTTP/1.1 413")) {
			t.Errorf("%s%s... got %s", head, item, reply)
		}
	}
	if peak := f.peakMiB(t); peak > 512 {
		t.Errorf("the process has had %d MiB", peak)
	}
}

// smallDisk returns a directory on a tmpfs, which is mounted where only this path leads and goes with the lab.
func smallDisk(t *testing.T, l *lab.Lab) string {
	point := filepath.Join(l.Dir, "disk")
	check(t, os.Mkdir(point, 0o700))
	holder, err := l.NS.Start("disk", exec.Command("unshare", "--mount", "sh", "-c", `mount -t tmpfs -o size=2m tmpfs "$0" && mkdir "$0/top" && exec sleep infinity`, point))
	check(t, err)
	dir := fmt.Sprint("/proc/", holder.PID(), "/root", point, "/top")
	eventually(t, func() error {
		_, err := os.Stat(dir)
		return errors.Join(err, holder.Exited())
	})
	return dir
}

func TestTheStoreSurvives(t *testing.T) {
	t.Parallel()
	l := labtest.New(t, lab.Options{Binary: labtest.Binary(t), Datapath: lab.Dummy})
	disk := smallDisk(t, l)
	data, filler := filepath.Join(disk, "data"), filepath.Join(disk, "filler")
	store := filepath.Join(data, "locus.db")
	fill := func() {
		if err := os.WriteFile(filler, make([]byte, 4<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
			t.Fatalf("filling the disk gave %v", err)
		}
	}
	fill()
	refusesToServe(t, l, data, "no space left")
	check(t, os.Remove(filler))

	c, err := l.StartController(lab.ControllerSpec{Flags: []string{"--data", data}})
	check(t, err)
	has := func(want int) {
		t.Helper()
		if vms, err := lab.List[lab.VM](c, "/v1/vms?limit=10000"); err != nil || len(vms) != want {
			t.Fatalf("there are %d VMs, want %d: %v", len(vms), want, err)
		}
	}
	vms := make([]lab.VM, 3000)
	for i := range vms {
		vms[i] = lab.VM{Name: fmt.Sprint("vm", i), Network: "blue", MAC: fmt.Sprintf("0200%08x", i)}
	}
	check(t, c.Put("/v1/networks/blue", lab.Object{"tenant": "acme"}))
	check(t, c.Register(vms[:10]...))

	fill()
	refused(t, c.Register(vms...), []int{507}, "no space left")
	has(10)
	c.Kill()
	check(t, c.Start())
	has(10)
	refused(t, c.Register(vms...), []int{507}, "no space left")
	check(t, os.Remove(filler))
	check(t, c.Register(vms...))

	refusesToServe(t, l, data, store+" is in use by another locus process", "--api", "127.0.0.1:0", "--openflow", "127.0.0.1:0")
	check(t, c.Stop())

	good, err := os.ReadFile(store)
	check(t, err)
	for want, bad := range map[string][]byte{
		"it is damaged: it is cut short":          good[:len(good)/8],
		"it is damaged: its records do not match": bytes.ReplaceAll(good, []byte("acme"), []byte("acne")),
		"it is from a newer Locus":                bytes.ReplaceAll(good, []byte("format1"), []byte("format9")),
	} {
		check(t, os.WriteFile(store, bad, 0o600))
		refusesToServe(t, l, data, store+": "+want)
		if now, err := os.ReadFile(store); err != nil || !bytes.Equal(now, bad) {
			t.Errorf("a store of which %s was changed: %v", want, err)
		}
	}
	check(t, os.WriteFile(store, good, 0o600))
	check(t, c.Start())
	has(len(vms))
}
