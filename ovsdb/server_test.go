package ovsdb

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

const patience = 40 * time.Second

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

func receive[T any](t *testing.T, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(patience):
		t.Fatal("nothing came")
	}
	return value
}

// realServer is an ovsdb-server with a directory of its own.
type realServer struct {
	t   *testing.T
	dir string
}

func startServer(t *testing.T) realServer {
	t.Parallel()
	s := realServer{t, must(os.MkdirTemp("", "ovsdb"))(t)} // t.TempDir may be too long for a socket
	t.Cleanup(func() { _ = os.RemoveAll(s.dir) })
	must(s.command("ovsdb-tool", "create").Output())(t)
	daemon := s.command("ovsdb-server", "--remote=p"+s.address().String(), "--remote=db:Open_vSwitch,Open_vSwitch,manager_options")
	must(0, daemon.Start())(t)
	t.Cleanup(func() { _ = daemon.Wait() })
	s.vsctl("--retry init")
	return s
}

func (s realServer) address() Address { return Address{"unix", filepath.Join(s.dir, "db.sock")} }

func (s realServer) command(program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(s.t.Context(), program, args...)
	cmd.Env = append(os.Environ(), "OVS_RUNDIR="+s.dir, "OVS_DBDIR="+s.dir, "OVS_SYSLOG_METHOD=null")
	return cmd
}

func (s realServer) vsctl(line string) string {
	s.t.Helper()
	out, err := s.command("ovs-vsctl", strings.Fields("--no-wait --timeout=40 "+line)...).CombinedOutput()
	if err != nil {
		s.t.Fatalf("ovs-vsctl %s: %v: %s", line, err, out)
	}
	return strings.TrimSpace(string(out))
}

// describe lists each bridge with its interfaces and their ofports.
func describe(tables *Tables) string {
	var lines []string
	for _, bridge := range tables.Bridges {
		for name, member := range tables.Members(bridge) {
			lines = append(lines, fmt.Sprint(bridge.Name, ":", name, member.OFPort))
		}
	}
	slices.Sort(lines)
	return strings.Join(lines, " ")
}

func await(t *testing.T, r *Replica, want string) {
	t.Helper()
	for describe(r.Tables()) != want {
		t.Log("the replica has", describe(r.Tables()))
		receive(t, r.Changed())
	}
}

func TestReplicaFollowsTheServer(t *testing.T) {
	s := startServer(t)
	s.vsctl("add-br br0 -- add-port br0 p1 -- set Interface p1 ofport=-1")
	c := Open(must(s.address().Dial(t.Context()))(t), Options{})
	defer c.Close()
	r := must(c.Replicate(t.Context()))(t)
	first := r.Tables()

	s.vsctl("add-bond br0 bond p2 p3 -- set Interface p1 ofport=7")
	await(t, r, "br0:br0[] br0:p1[7] br0:p2[] br0:p3[]")
	s.vsctl("del-port bond")
	await(t, r, "br0:br0[] br0:p1[7]")
	if got := describe(first); got != "br0:br0[] br0:p1[-1]" {
		t.Errorf("the first state is now %s", got)
	}
}

func TestTransact(t *testing.T) {
	s := startServer(t)
	c := Open(must(s.address().Dial(t.Context()))(t), Options{})
	defer c.Close()
	r := must(c.Replicate(t.Context()))(t)
	const awkward = `}]"\{é<`
	addBridge := []Operation{
		Insert(BridgeTable, "new", Row{"name": "br0", "external_ids": Map{"keep": awkward, "change": "1", "drop": "1"}}),
		Mutate(SystemTable, nil, Mutation{"bridges", "insert", NamedUUID("new")}),
	}
	id := must(c.Transact(t.Context(), Database, addBridge...))(t)[0].UUID
	results := must(c.Transact(t.Context(), Database,
		Update(BridgeTable, Is(id), Row{"protocols": Set[string]{"OpenFlow10", "OpenFlow13"}}),
		Mutate(BridgeTable, Is(id), append(SetKeys("external_ids", Map{"change": "2"}), DeleteKeys("external_ids", "drop"))...),
		Select(BridgeTable, nil, "name"),
		Delete(ControllerTable, nil)))(t)
	if results[0].Count != 1 || string(results[2].Rows[0]) != `{"name":"br0"}` {
		t.Errorf("results: %+v", results)
	}
	if got := s.vsctl("get Bridge br0 protocols"); got != "[OpenFlow10, OpenFlow13]" {
		t.Errorf("ovs-vsctl reads %s", got)
	}
	if got := r.Tables().Bridges[id].ExternalIDs; len(got) != 2 || got["keep"] != awkward || got["change"] != "2" {
		t.Errorf("when the reply comes, the replica has %v", got)
	}

	secure := Update(BridgeTable, Is(id), Row{"fail_mode": "secure"})
	for name, c2 := range map[string]struct {
		database, kind string
		operations     []Operation
	}{
		"an operation": {Database, "constraint violation", []Operation{secure, Update(BridgeTable, nil, Row{"fail_mode": "odd"}), secure}},
		"the commit":   {Database, "constraint violation", append(addBridge, secure)},
		"the request":  {"other", "unknown database", []Operation{secure}},
	} {
		_, err := c.Transact(t.Context(), c2.database, c2.operations...)
		if refusal, ok := errors.AsType[*Error](err); !ok || refusal.Kind != c2.kind {
			t.Errorf("when %s fails: %v", name, err)
		}
	}
	if got := s.vsctl("get-fail-mode br0"); got != "" {
		t.Errorf("a refused transaction set the fail mode %s", got)
	}
}

func TestReconnectStartsFromTheFullState(t *testing.T) {
	connect := map[string]func(*testing.T, realServer, Handler){
		"dial": func(t *testing.T, s realServer, h Handler) { go Keep(t.Context(), s.address().Dial, h) },
		"listen": func(t *testing.T, s realServer, h Handler) {
			listener := must(must(ParsePassive("ptcp:0:127.0.0.1"))(t).Listen())(t)
			go Serve(t.Context(), listener, h)
			s.vsctl("set-manager tcp:" + listener.Addr().String())
		},
	}
	for name, start := range connect {
		t.Run(name, func(t *testing.T) {
			s := startServer(t)
			s.vsctl("add-br br0 -- add-port br0 old")
			clients := make(chan *Client)
			start(t, s, Handler{Connected: func(ctx context.Context, c *Client) {
				select {
				case clients <- c:
					<-c.Done()
				case <-ctx.Done():
				}
			}})
			for _, want := range []string{"br0:br0[] br0:old[]", "br0:br0[] br0:new[]"} {
				c := receive(t, clients)
				must(0, c.Echo(t.Context()))(t)
				if got := describe(must(c.Replicate(t.Context()))(t).Tables()); got != want {
					t.Errorf("the replica has %s, want %s", got, want)
				}
				c.Close()
				s.vsctl("--if-exists del-port old -- --may-exist add-port br0 new")
			}
		})
	}
}

func TestListenReplacesOnlyAnAbandonedSocket(t *testing.T) {
	t.Chdir(t.TempDir())
	address := Address{"unix", "s"}
	first := must(address.Listen())(t).(*net.UnixListener)
	if _, err := address.Listen(); err == nil {
		t.Error("a socket in use was replaced")
	}
	first.SetUnlinkOnClose(false)
	first.Close()
	must(address.Listen())(t).Close()
	must(0, os.WriteFile("s", nil, 0o600))(t)
	if _, err := address.Listen(); err == nil {
		t.Error("a file was replaced")
	}
}
