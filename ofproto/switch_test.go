package ofproto

import (
	"context"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

const deadline = time.Minute

func testContext(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), deadline)
	t.Cleanup(cancel)
	return ctx
}

func receive[T any](t testing.TB, from <-chan T) (v T) {
	t.Helper()
	select {
	case v = <-from:
	case <-time.After(deadline):
		t.Fatal("nothing arrived")
	}
	return v
}

// realSwitch is a private ovs-vswitchd with one bridge, br0, on the dummy datapath.
type realSwitch struct {
	*Conn
	t   testing.TB
	dir string
}

func startSwitch(t testing.TB, h Handler) *realSwitch {
	dir := must(os.MkdirTemp("", "ofproto")) //nolint:usetesting // t.TempDir can be too long for a socket's path.
	t.Cleanup(func() { check(t, os.RemoveAll(dir)) })
	s := &realSwitch{t: t, dir: dir}
	db := filepath.Join(dir, "conf.db")
	s.run("ovsdb-tool", "create", db)
	s.daemon("ovsdb-server", db, "--remote=punix:db.sock")
	s.dial("db.sock")
	s.run("ovs-vsctl", "--no-wait", "init")
	s.daemon("ovs-vswitchd", "--enable-dummy=override", "--disable-system", "--disable-system-route")
	s.run("ovs-vsctl", "--timeout=60", "add-br", "br0", "--",
		"set", "bridge", "br0", "fail_mode=secure", "other_config:datapath-id=00000000000000ab")
	s.Conn = must(Open(testContext(t), s.dial("br0.mgmt"), h))
	return s
}

func (s *realSwitch) command(name string, args ...string) *exec.Cmd {
	if _, err := exec.LookPath(name); err != nil {
		name = "/usr/sbin/" + name
	}
	cmd := exec.CommandContext(s.t.Context(), name, args...)
	cmd.Env = append(os.Environ(), "OVS_RUNDIR="+s.dir, "OVS_DBDIR="+s.dir, "OVS_LOGDIR="+s.dir, "OVS_SYSCONFDIR="+s.dir)
	return cmd
}

func (s *realSwitch) daemon(name string, args ...string) {
	cmd := s.command(name, args...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	var log strings.Builder
	cmd.Stderr = &log
	check(s.t, cmd.Start())
	s.t.Cleanup(func() {
		if err := cmd.Wait(); s.t.Failed() {
			s.t.Logf("%s ended with %v:\n%s", name, err, log.String()[max(0, log.Len()-2000):])
		}
	})
}

func (s *realSwitch) dial(socket string) net.Conn {
	for ctx := testContext(s.t); ; time.Sleep(5 * time.Millisecond) {
		conn, err := new(net.Dialer).DialContext(ctx, "unix", filepath.Join(s.dir, socket))
		if err == nil {
			s.t.Cleanup(func() { _ = conn.Close() })
			return conn
		}
		check(s.t, ctx.Err())
	}
}

func (s *realSwitch) run(name string, args ...string) string {
	s.t.Helper()
	out, err := s.command(name, args...).CombinedOutput()
	if err != nil {
		s.t.Fatalf("%s %q: %v\n%s", name, args, err, out)
	}
	return string(out)
}

func (s *realSwitch) ofctl(command string, args ...string) string {
	s.t.Helper()
	return s.run("ovs-ofctl", append([]string{"-O", "OpenFlow13", command, "br0"}, args...)...)
}

// ofctlLines runs a command such as add-flows on a file of lines.
func (s *realSwitch) ofctlLines(command string, lines ...string) {
	s.t.Helper()
	path := filepath.Join(s.dir, "lines")
	check(s.t, os.WriteFile(path, []byte(strings.Join(lines, "\n")), 0o600))
	s.ofctl(command, path)
}

func (s *realSwitch) commit(build func(*Batch)) error {
	var b Batch
	build(&b)
	return s.Commit(testContext(s.t), &b)
}

func (s *realSwitch) add(flows ...Flow) {
	s.t.Helper()
	check(s.t, s.commit(func(b *Batch) {
		for _, f := range flows {
			b.AddFlow(f)
		}
	}))
}

func (s *realSwitch) dump() (flows []FlowStats) {
	s.t.Helper()
	check(s.t, s.Flows(testContext(s.t), func(f FlowStats) { flows = append(flows, f) }))
	return flows
}
