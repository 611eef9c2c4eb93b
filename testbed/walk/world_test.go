package walk

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/locus-sdn/locus/apps"
	"github.com/locus-sdn/locus/apps/distribution/policy"
	"github.com/locus-sdn/locus/apps/learning"
	"github.com/locus-sdn/locus/testbed/internal/emulator"
)

type object = map[string]any

// The fabric: each ToR is linked to both cores and to one hypervisor, and hv1 to tor2 as well.
var (
	cores       = []string{"core1", "core2"}
	tors        = []string{"tor1", "tor2", "tor3"}
	hypervisors = []string{"hv1", "hv2", "hv3"}
	borders     = []string{"west1", "west2", "east"}
	firstHops   = []string{"hv1", "hv2", "hv3", "tor1", "tor3"}
	links       = [][2]string{
		{"core1", "tor1"}, {"core1", "tor2"}, {"core1", "tor3"}, {"core2", "tor1"}, {"core2", "tor2"}, {"core2", "tor3"},
		{"tor1", "hv1"}, {"tor2", "hv2"}, {"tor3", "hv3"}, {"tor2", "hv1"},
	}
)

// The ports beside the links.
const (
	tunnelPort, outsidePort = "vxlan0", "ext0"
	sitePort                = "site"
)

var (
	vmPorts      = []string{"p0", "p1", "p2", "p3"}
	interconnect = []string{"wan0", "wan1"}
)

const (
	apiAddress, openFlowAddress = "127.0.0.1:8080", "127.0.0.1:6653"
	// moment is long enough for a link to be found, a rival to be checked, and the store to be written.
	moment = 130 * time.Millisecond
)

// world is a server, its store and its switches.
type world struct {
	*testing.T
	config   apps.Config
	log      logBuffer
	switches []*node
	segment  *segment
	// note takes a line of the transcript.
	note func(format string, args ...any)

	// These belong to the server that is running.
	openFlow listener
	client   *http.Client
	stop     func()
}

type node struct {
	*emulator.Switch
	role   string
	socket net.Conn // nil while it is cut off from the server
}

func newWorld(t *testing.T, p policy.Policy) *world {
	w := &world{T: t, note: func(string, ...any) {}}
	log := logrus.New()
	log.SetOutput(&w.log)
	log.SetLevel(logrus.WarnLevel)
	w.config = apps.Config{
		DataDir: dataDir(t), API: apiAddress, OpenFlow: openFlowAddress, Distribution: p, Log: log,
		// No audit may repair a missed change before the walk has seen it.
		AuditInterval: 24 * time.Hour,
		Learning:      learning.Config{Check: moment / 4, Refresh: 20 * time.Second, Expiry: 40 * time.Second},
	}
	add := func(role string, names []string, ports ...string) {
		for _, name := range names {
			n := &node{Switch: emulator.New(name, uint64(len(w.switches)+1)), role: role}
			for _, port := range ports {
				n.AddPort(port)
			}
			w.switches = append(w.switches, n)
		}
	}
	add("core", cores)
	add("tor", tors, append([]string{tunnelPort, outsidePort}, vmPorts...)...)
	add("hypervisor", hypervisors, append([]string{tunnelPort, outsidePort}, vmPorts...)...)
	add("border", borders, append([]string{sitePort}, interconnect...)...)
	for _, link := range links {
		emulator.Link(w.node(link[0]).Switch, w.node(link[1]).Switch)
		w.setLink(link, emulator.Down)
	}
	w.cableSegment()
	t.Cleanup(func() {
		w.stop()
		time.Sleep(time.Minute) // for what the server's timers have yet to start
	})
	w.start()
	return w
}

// dataDir is in memory if it can be, or most of a walk is spent waiting for the disk.
func dataDir(t *testing.T) string {
	dir, err := os.MkdirTemp("/dev/shm", "locus-walk-")
	if err != nil {
		return t.TempDir()
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

func (w *world) check(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

func (w *world) node(name string) *node {
	for _, n := range w.switches {
		if n.Name == name {
			return n
		}
	}
	panic("no switch " + name)
}

// pass lets virtual time go by, and returns once all that follows from it has happened.
func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (w *world) start() {
	api := listen(apiAddress)
	w.openFlow = listen(openFlowAddress)
	config, listeners := w.config, map[string]net.Listener{apiAddress: api, openFlowAddress: w.openFlow}
	config.Access.Listen = func(_, address string) (net.Listener, error) { return listeners[address], nil }
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		if err := apps.Serve(ctx, config); err != nil {
			w.Error("the server ended: ", err)
		}
	}()
	dial := func(context.Context, string, string) (net.Conn, error) { return api.Dial() }
	w.client = &http.Client{Transport: &http.Transport{DialContext: dial}, Timeout: time.Minute}
	w.stop = func() {
		w.client.CloseIdleConnections()
		cancel()
		<-ended
		synctest.Wait()
	}
	synctest.Wait()
}

func (w *world) connect(n *node) {
	socket, err := w.openFlow.Dial()
	w.check(err)
	n.socket = socket
	go n.Serve(socket)
	synctest.Wait()
}

func (w *world) disconnect(n *node) {
	n.socket.Close()
	n.socket = nil
	synctest.Wait()
}

// request returns a reply that is no fault of the server.
func (w *world) request(method, path string, body any) (status int, reply []byte) {
	w.Helper()
	var data []byte
	if body != nil {
		var err error
		data, err = json.Marshal(body)
		w.check(err)
	}
	request, err := http.NewRequest(method, "http://"+apiAddress+path, bytes.NewReader(data))
	w.check(err)
	request.Header.Set("Content-Type", "application/json")
	response, err := w.client.Do(request)
	w.check(err)
	defer response.Body.Close()
	reply, err = io.ReadAll(response.Body)
	w.check(err)
	if response.StatusCode >= http.StatusInternalServerError {
		w.Fatalf("%s %s %s: %s", method, path, data, reply)
	}
	return response.StatusCode, bytes.TrimSpace(reply)
}

// get decodes a reply that must be there.
func get[T any](w *world, path string) (value T) {
	w.Helper()
	status, reply := w.request(http.MethodGet, path, nil)
	if status != http.StatusOK {
		w.Fatalf("GET %s: %s", path, reply)
	}
	w.check(json.Unmarshal(reply, &value))
	return value
}

func list[T any](w *world, path string) []T {
	w.Helper()
	return get[struct{ Items []T }](w, path).Items
}

// drift returns how the connected switches differ from a fresh computation. It
// also shows two flows with one table, priority and match, since a switch keeps only one.
func (w *world) drift() (lines []string) {
	for _, n := range w.switches {
		if n.socket == nil {
			continue
		}
		drift := get[struct{ Missing, Unexpected []string }](w, "/v1/switches/"+n.Name+"/drift")
		for _, entry := range drift.Missing {
			lines = append(lines, fmt.Sprintf("%s lacks %s", n.Name, entry))
		}
		for _, entry := range drift.Unexpected {
			lines = append(lines, fmt.Sprintf("%s should not have %s", n.Name, entry))
		}
	}
	return lines
}

// restart starts a new server on the store, and returns what that changed on the switches.
func (w *world) restart(order []int) (lines []string) {
	before, changes := make([]*emulator.Switch, len(w.switches)), make([]int, len(w.switches))
	for i, n := range w.switches {
		before[i], changes[i] = n.Copy(), n.Changes()
	}
	w.stop()
	w.start()
	for _, i := range order {
		if n := w.switches[i]; n.socket != nil {
			w.connect(n)
		}
	}
	pass(moment)
	for i, n := range w.switches {
		if count := n.Changes() - changes[i]; count > 0 {
			lines = append(lines, fmt.Sprintf("%s had %d changes", n.Name, count))
			lines = append(lines, difference(w.dump(before[i]), w.dump(n.Switch))...)
		}
	}
	return lines
}

// logBuffer is the server's warnings and errors.
type logBuffer struct {
	mu    sync.Mutex
	lines []string
}

func (b *logBuffer) Write(line []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.lines = append(b.lines, strings.TrimSpace(string(line)))
	return len(line), nil
}

// takeErrors empties the log.
func (b *logBuffer) takeErrors() (errors []string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, line := range b.lines {
		if strings.Contains(line, "level=error") {
			errors = append(errors, line)
		}
	}
	b.lines = nil
	return errors
}
