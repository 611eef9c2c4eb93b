package main

import (
	"context"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/cmd/locus/internal/cmdline"
)

func locus(ctx context.Context, args ...string) (string, error) {
	var out strings.Builder
	app := newApp()
	app.HelpName, app.Writer, app.ErrWriter = app.Name, &out, io.Discard
	err := cmdline.Run(ctx, app, append([]string{app.Name}, args...))
	return out.String(), err
}

// freeAddress avoids 127.0.0.1, where the next listener on port 0 could be given the same port.
func freeAddress(t testing.TB) string {
	listener, err := net.Listen("tcp", "127.0.0.2:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	return listener.Addr().String()
}

// serve runs `locus serve` until the test ends, and points LOCUS_API at it.
func serve(t testing.TB) string { return serveData(t, t.TempDir()) }

func serveData(t testing.TB, data string) string {
	address := freeAddress(t)
	t.Setenv("LOCUS_API", "http://"+address)
	done := make(chan error, 1)
	go func() {
		_, err := locus(t.Context(), "serve", "--data", data, "--api", address, "--openflow", "127.0.0.1:0")
		done <- err
	}()
	t.Cleanup(func() {
		if err := <-done; err != nil {
			t.Errorf("serve: %v", err)
		}
	})
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(10 * time.Millisecond) {
		response, err := http.Get("http://" + address + "/readyz")
		if err == nil {
			response.Body.Close()
			return address
		}
		if len(done) > 0 || time.Now().After(deadline) {
			t.Fatal(err)
		}
	}
}

// expect runs a command line, and compares what it prints apart from the width of spaces.
func expect(t *testing.T, line, want string) {
	t.Helper()
	got, err := locus(t.Context(), strings.Fields(line)...)
	if err != nil || strings.Join(strings.Fields(got), " ") != strings.Join(strings.Fields(want), " ") {
		t.Errorf("locus %s: %v\n%s\nwant\n%s", line, err, got, want)
	}
}

func TestEverydayCommands(t *testing.T) {
	serve(t)
	expect(t, "switch add tor1 --prefix 02:11:11:11", "created switch tor1")
	expect(t, "switch add --role=hypervisor hv1 --wait", "created switch hv1")
	expect(t, "switch list --connected=false --role tor", `
		NAME ROLE STATE DPID PREFIX TORS FLOWS WARNINGS
		tor1 tor disconnected - 02:11:11:11 - 0 -`)
	expect(t, "network add blue", "created network blue")
	expect(t, "--tenant acme network add blue --mode mat --subnet 10.1.0.0/24", "replaced network blue")
	expect(t, "network ls ACME", `
		NAME TENANT MODE HEADER BROADCAST LEARN SUBNETS
		blue acme mat nsh flood false 10.1.0.0/24`)
	expect(t, "vm add web --network blue --mac 0200.0000.0001 --ip 10.1.0.1,10.1.0.2 --ip fd00::1 --switch tor1 --port p1 --vlan 010", "created VM web")
	expect(t, "vm add help --network blue --mac 020000000002", "created VM help")
	expect(t, "vm add --network blue --mac 020000000003 -- -x/y", "created VM -x/y")
	expect(t, "vm move web --switch hv1 --port vnet0", "VM web moves to hv1 port vnet0 when it announces itself there")
	expect(t, "vm show web", `
		name: web  network: blue  mac: 02:00:00:00:00:01  ips: 10.1.0.1, 10.1.0.2, fd00::1  switch: tor1  port: p1  vlan: 10
		state: pending  reason: switch "tor1" has never connected  location: 02:11:11:11:00:00  learned: false
		destination.switch: hv1  destination.port: vnet0  destination.vlan: 10`)
	expect(t, "vm move web --switch hv1 --port vnet0 --vlan 0 --now --timeout 5s", "VM web is on hv1 port vnet0")
	expect(t, "vm list --switch hv1", `
		NAME NETWORK MAC IPS SWITCH PORT VLAN STATE LOCATION
		web blue 02:00:00:00:00:01 10.1.0.1,10.1.0.2,fd00::1 hv1 vnet0 - pending -`)
	expect(t, "vm rm web help -- -x/y", "deleted VM web deleted VM help deleted VM -x/y")
	expect(t, "link list", "SWITCH PORT PEER PEER-PORT STATE MTU")
}

func TestCommonFlagsStandAnywhere(t *testing.T) {
	address := serve(t)
	t.Setenv("LOCUS_API", "not a URL")
	for _, line := range []string{"--api @ -o json vm list", "vm --api @ list -o json", "-o json vm list --api=http://@/"} {
		expect(t, strings.ReplaceAll(line, "@", address), `{ "items": [] }`)
	}
}

func TestFailuresNameTheCause(t *testing.T) {
	serve(t)
	for line, want := range map[string]string{
		"vms":                             `unknown command "vms"`,
		"help vms":                        `unknown command "vms"`,
		"vm":                              "locus vm takes one of: add, list",
		"vm make web":                     `unknown command "make"`,
		"vm add":                          "usage: locus vm add [flags] NAME",
		"vm add a b":                      `unexpected argument "b"`,
		"vm add web --networc blue":       "did you mean --network?",
		"vm add web --network":            "--network needs a value",
		"vm add web --network --mac 02":   "--network needs a value",
		"vm add web --vlan x":             "vlan",
		"vm add web --network x --mac zz": "mac: ",
		"vm list -o yaml":                 "not table, json or csv",
		"vm list --state up":              "state: ",
		"vm list --api ftp://x":           "not a URL",
		"vm rm a b":                       `no VM "b"`,
		"vm move web --switch s --port p": `no VM "web"`,
		"flows hv1":                       `no switch "hv1"`,
		"serve now":                       `unexpected argument "now"`,
		"serve --log-level loud":          "--log-level",
		"serve --learn-cap 0":             "--learn-cap",
		"serve --learn-check 0s":          "--learn-check",
		"serve --learn-refresh -1s":       "--learn-refresh",
		"serve --learn-expiry 1m":         "twice --learn-refresh",
		"serve --port-rate 0":             "--port-rate",
		"vm list --api " + freeAddress(t): `start it with "locus serve"`,
	} {
		if _, err := locus(t.Context(), strings.Fields(line)...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("locus %s: got %v, want %q", line, err, want)
		}
	}
}

func TestHelp(t *testing.T) {
	for line, want := range map[string]string{"": "serve", "help": "serve", "help vm add": "--mac", "vm add web -h": "--mac", "vm help": "move"} {
		if got, err := locus(t.Context(), strings.Fields(line)...); err != nil || !strings.Contains(got, want) {
			t.Errorf("locus %s: %v\n%s", line, err, got)
		}
	}
}

// replyWith points LOCUS_API at a server that has one reply.
func replyWith(t *testing.T, reply any) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if err := json.NewEncoder(w).Encode(reply); err != nil {
			t.Error(err)
		}
	}))
	t.Cleanup(server.Close)
	t.Setenv("LOCUS_API", server.URL)
}

func TestFlowsAreGroupedByTable(t *testing.T) {
	replyWith(t, api.Page[api.Flow]{Items: []api.Flow{
		{TableName: "Classify", Cookie: "0x1", Priority: 9, Match: "in_port=1", Actions: "goto_table:5", Packets: 2, Bytes: 84, App: "edge", Owner: "vm web"},
		{TableName: "Classify", Cookie: "0x2", Actions: "drop", App: "edge"},
		{Table: 99, Cookie: "0x0", Actions: "drop", IdleTimeout: 5},
	}})
	expect(t, "flows hv1", `
		# table 0: Classify
		cookie=0x1, table=0, n_packets=2, n_bytes=84, priority=9,in_port=1 actions=goto_table:5  # edge: vm web
		cookie=0x2, table=0, n_packets=0, n_bytes=0, priority=0 actions=drop  # edge
		# table 99
		cookie=0x0, table=99, n_packets=0, n_bytes=0, idle_timeout=5, priority=0 actions=drop
		# 3 flows on hv1`)
}

func TestDriftFails(t *testing.T) {
	replyWith(t, api.Drift{})
	expect(t, "flows hv1 --diff", "hv1 holds what it should")
	replyWith(t, api.Drift{Missing: []string{"table=1 actions=drop"}})
	if got, err := locus(t.Context(), "flows", "hv1", "--diff"); err == nil || !strings.Contains(got, "table=1 actions=drop") {
		t.Errorf("%v\n%s", err, got)
	}
}

func TestControlCharactersAreEscaped(t *testing.T) {
	const name = "a\x1b[2J\t\r\x7f\u009b\u202eé"
	replyWith(t, api.Switch{Name: name, Warnings: []string{name}})
	for _, format := range []string{"table", "json"} {
		got, err := locus(t.Context(), "switch", "show", "x", "-o", format)
		if err != nil || strings.ContainsAny(got, "\x1b\t\r\x7f\u009b\u202e") || !strings.Contains(got, `\u202eé`) {
			t.Errorf("%s: %v\n%q", format, err, got)
		}
		if shown := new(api.Switch); format == "json" && (json.Unmarshal([]byte(got), shown) != nil || shown.Name != name) {
			t.Errorf("the JSON does not hold the name: %s", got)
		}
	}
}
