package ovsdb

import (
	"bufio"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"time"
)

// converse has a client replicate a server that answers its first request with script and hangs up.
func converse(t *testing.T, script string) error {
	near, far := net.Pipe()
	go func() {
		defer far.Close()
		_, _ = readMessage(bufio.NewReader(far), defaultMaxMessage)
		go func() { _, _ = io.Copy(io.Discard, far) }()
		_, _ = io.WriteString(far, script)
	}()
	c := Open(near, Options{MaxMessage: 1000})
	defer c.Close()
	r, err := c.Replicate(t.Context())
	receive(t, c.Done())
	if err == nil {
		describe(r.Tables())
	}
	return c.Err()
}

const emptyState = `{"id":2,"result":{},"error":null}`

func update(tables string) string {
	return emptyState + `{"id":null,"method":"update","params":[1,` + tables + `]}`
}

var malformed = map[string]string{
	"GET / HTTP/1.1\r\n":                            "starts with 'G'",
	`{"id":"` + strings.Repeat("x", 1000):           "longer than 1000 bytes",
	`{"id":` + strings.Repeat("[", 40):              "deeper than 32",
	`{"id":]`:                                       "invalid character",
	`{"id":2,"result":[]}`:                          "cannot unmarshal array",
	emptyState + `{"method":"update","params":[1]}`: "1 parameters",

	update(`{"Bridge":{"a":{"new":{"ports":["uuid"]}}}}`):                "is not a uuid",
	update(`{"Bridge":{"a":{"new":{"external_ids":["map",[["k"]]]}}}}`):  "not a key and a value",
	update(`{"Interface":{"a":{"new":{"ofport":["set",["seven"]]}}}}`):   "table Interface",
	update(`{"Interface":{"a":{"new":{"external_ids":["set",["k"]]}}}}`): "is not a map",
}

func TestMalformedInputEndsTheConnection(t *testing.T) {
	for script, cause := range malformed {
		if err := converse(t, script); !errors.Is(err, ErrProtocol) || !strings.Contains(err.Error(), cause) {
			t.Errorf("%.80s: %v, want %s", script, err, cause)
		}
	}
}

func FuzzServer(f *testing.F) {
	for script := range malformed {
		f.Add(script)
	}
	f.Add(update(`{"Bridge":{"b":{"new":{"name":"br0","ports":["set",[["uuid","p"],["uuid","gone"]]]}}},` +
		`"Port":{"p":{"new":{"interfaces":["uuid","i"]}}},"Interface":{"i":{"new":{"ofport":-1,"bfd":["map",[["a","b"]]]}},"j":{"old":{}}}}`))
	f.Add(`{"id":"echo","method":"echo","params":[1]} {"id":3,"method":"lock"}{"id":2,"error":{"error":"no","details":"\"}"}}`)
	f.Fuzz(func(t *testing.T, script string) {
		if err := converse(t, script); !errors.Is(err, ErrProtocol) && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrClosedPipe) {
			t.Errorf("the connection ended with %v", err)
		}
	})
}

func TestEchoIsAnswered(t *testing.T) {
	near, far := net.Pipe()
	defer Open(near, Options{EchoInterval: patience}).Close()
	must(io.WriteString(far, `{"id":"e","method":"echo","params":["x",1]}`))(t)
	if got := string(must(readMessage(bufio.NewReader(far), defaultMaxMessage))(t)); got != `{"error":null,"id":"e","result":["x",1]}` {
		t.Errorf("the answer is %s", got)
	}
}

func TestSilentServerIsProbedAndDropped(t *testing.T) {
	near, far := net.Pipe()
	c := Open(near, Options{EchoInterval: 200 * time.Millisecond})
	if sent := string(must(io.ReadAll(far))(t)); !strings.Contains(sent, `"method":"echo"`) || !errors.Is(c.Echo(t.Context()), ErrSilent) {
		t.Errorf("the client sent %q and ended with %v", sent, c.Err())
	}
}

func TestAddresses(t *testing.T) {
	for text, want := range map[string][2]string{ // to listen at, to dial
		"127.0.0.1:1":      {"tcp:127.0.0.1:1", "tcp:127.0.0.1:1"},
		":6640":            {"tcp::6640"},
		"ptcp:":            {"tcp::6640"},
		"ptcp:1:[::1]":     {"tcp:[::1]:1"},
		"ptcp::127.0.0.1":  {"tcp:127.0.0.1:6640"},
		"punix:/a:b":       {"unix:/a:b"},
		"tcp:[::1]":        {1: "tcp:[::1]:6640"},
		"tcp:localhost":    {1: "tcp:localhost:6640"},
		"tcp:127.0.0.1:1":  {1: "tcp:127.0.0.1:1"},
		"unix:db.sock":     {1: "unix:db.sock"},
		"ptcp:127.0.0.1:1": {}, "localhost:65536": {}, "pssl:1": {}, "tcp:": {}, "unix:": {}, "6640": {}, "": {},
	} {
		for i, parse := range []func(string) (Address, error){ParsePassive, ParseActive} {
			if got, err := parse(text); (err != nil) != (want[i] == "") || err == nil && got.String() != want[i] {
				t.Errorf("%q gives %v, %v; want %q", text, got, err, want[i])
			}
		}
	}
}
