package adopt

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sirupsen/logrus/hooks/test"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// until waits for a text to be as wanted, or with a final "..." to contain it.
func until(t *testing.T, want string, read func() string) {
	t.Helper()
	part, partial := strings.CutSuffix(want, "...")
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(5 * time.Millisecond) {
		got := read()
		if got == want || partial && strings.Contains(got, part) {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("got %q, want %q", got, want)
		}
	}
}

// database is a real ovsdb-server. The tests write what ovs-vswitchd would.
type database struct {
	t   *testing.T
	dir string
}

func newDatabase(t *testing.T, hostname string) database {
	dir, err := os.MkdirTemp("", "adopt")
	check(t, err)
	d, file := database{t, dir}, filepath.Join(dir, "conf.db")
	check(t, exec.Command("ovsdb-tool", "create", file).Run())
	daemon := exec.CommandContext(t.Context(), "ovsdb-server", file, "--remote=p"+d.address(), "--unixctl=none", "-vsyslog:off")
	check(t, daemon.Start())
	t.Cleanup(func() {
		_ = daemon.Wait() // it was killed
		check(t, os.RemoveAll(dir))
	})
	d.vsctl("--retry init -- set Open_vSwitch . ovs_version=3.1.0 external_ids:hostname=%s", hostname)
	return d
}

func (d database) address() string { return "unix:" + filepath.Join(d.dir, "db.sock") }

func (d database) vsctl(format string, args ...any) string {
	d.t.Helper()
	words := append([]string{"--db=" + d.address(), "--no-wait", "--timeout=40"}, strings.Fields(fmt.Sprintf(format, args...))...)
	out, err := exec.Command("ovs-vsctl", words...).CombinedOutput()
	if err != nil {
		d.t.Fatalf("ovs-vsctl %v: %v: %s", words, err, out)
	}
	return strings.TrimSpace(string(out))
}

func (d database) expect(want, command string) {
	d.t.Helper()
	until(d.t, want, func() string { return d.vsctl("%s", command) })
}

func (d database) addBridge(name string, dpid int, settings string) {
	d.vsctl(`add-br %s -- set Bridge %[1]s datapath_id="%016x" %s`, name, dpid, settings)
}

func (d database) plug(port string, ofport int, id, mac string) {
	d.vsctl(`add-port br-int %s -- set Interface %[1]s ofport=%d external_ids:iface-id="%s" external_ids:attached-mac="%s"`, port, ofport, id, mac)
}

// locus is an engine with this app, which dials the databases.
type locus struct {
	*engine.Engine
	t    *testing.T
	logs *test.Hook
}

func start(t *testing.T, other engine.App, databases ...database) locus {
	store, err := location.OpenBolt(t.TempDir())
	check(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	var config Config
	for _, d := range databases {
		config.Dial = append(config.Dial, d.address())
	}
	m, err := Open(config, listener.Addr().(*net.TCPAddr).AddrPort())
	check(t, err)
	log, logs := test.NewNullLogger()
	e, err := engine.New(engine.Config{Store: store, Apps: []engine.App{other, m.App()}, Log: log})
	check(t, err)
	ended := make(chan error)
	go func() { ended <- e.Run(t.Context(), listener) }()
	t.Cleanup(func() {
		check(t, <-ended)
		check(t, store.Close())
	})
	return locus{e, t, logs}
}

func (l locus) write(write func(*location.Tx) error) {
	l.t.Helper()
	_, err := l.Write(write)
	check(l.t, err)
}

func (l locus) expect(want string, read func(engine.State) string) {
	l.t.Helper()
	until(l.t, want, func() (got string) {
		l.Read(func(s engine.State) { got = read(s) })
		return got
	})
}

func (l locus) logged(text string) {
	l.t.Helper()
	until(l.t, text+"...", func() string {
		var lines []string
		for _, entry := range l.logs.AllEntries() {
			lines = append(lines, entry.Message)
		}
		return strings.Join(lines, "\n")
	})
}
