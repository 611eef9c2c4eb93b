package access

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sirupsen/logrus/hooks/test"
	"golang.org/x/text/encoding/unicode"
)

const (
	admin  = "admin-0123456789abcdef"
	viewer = "viewer-0123456789abcdef"
	acme   = "acme-0123456789abcdef=="

	tokenLines = "# staff\n" + admin + " read-write # on call\n\n" + viewer + "\tREAD-ONLY\n" + acme + "  read-write  Acme Café \n"
)

func file(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "tokens")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// server is a guarded API that reads each body and replies with the tenant.
type server struct {
	*testing.T
	address string
	log     *test.Hook
	// begun tells of each request for /slow that has reached the handler.
	begun chan struct{}
}

func serve(t *testing.T, config Config, adjust ...func(*Guard)) server {
	log, hook := test.NewNullLogger()
	g, err := New(config, log)
	if err != nil {
		t.Fatal(err)
	}
	for _, change := range adjust {
		change(g)
	}
	listener, err := g.ListenAPI("127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	begun := make(chan struct{})
	s := g.Server(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/slow" {
			begun <- struct{}{}
		}
		if _, err := io.Copy(io.Discard, r.Body); err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
		}
		fmt.Fprintf(w, "tenant=%s.", Tenant(r.Context()))
		if mib, _ := strconv.Atoi(r.URL.Query().Get("mib")); mib > 0 {
			_, _ = io.CopyN(w, noise(), int64(mib)<<20)
		}
	}))
	go s.Serve(listener) //nolint:errcheck // it ends when closed
	t.Cleanup(func() { s.Close() })
	return server{t, listener.Addr().String(), hook, begun}
}

func (s server) dial() net.Conn {
	socket, err := net.Dial("tcp", s.address)
	if err != nil {
		s.Fatal(err)
	}
	s.Cleanup(func() { socket.Close() })
	_ = socket.SetDeadline(time.Now().Add(time.Minute))
	return socket
}

// send opens a connection, and writes a request's head.
func (s server) send(line string, headers ...string) net.Conn {
	socket := s.dial()
	if len(headers) == 0 || !strings.HasPrefix(headers[0], "Host:") {
		headers = append(headers, "Host: "+s.address)
	}
	fmt.Fprintf(socket, "%s HTTP/1.1\r\n%s\r\n\r\n", line, strings.Join(headers, "\r\n"))
	return socket
}

func (s server) reply(socket net.Conn) (int, string) {
	s.Helper()
	response, err := http.ReadResponse(bufio.NewReader(socket), nil)
	if err != nil {
		s.Fatal(err)
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return response.StatusCode, string(body)
}

func (s server) want(status int, text string, socket net.Conn) {
	s.Helper()
	if got, body := s.reply(socket); got != status || !strings.Contains(body, text) {
		s.Errorf("got %d %s, want %d with %q", got, body, status, text)
	}
}

// await repeats a request until it gets the status.
func (s server) await(status int, line string, headers ...string) {
	s.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(10 * time.Millisecond) {
		socket := s.send(line, headers...)
		got, body := s.reply(socket)
		if socket.Close(); got == status {
			return
		} else if time.Now().After(deadline) {
			s.Fatalf("got %d %s, want %d", got, body, status)
		}
	}
}

func TestTokens(t *testing.T) {
	s := serve(t, Config{Tokens: file(t, tokenLines)})
	const bearer = "Authorization: Bearer "
	for _, path := range []string{"/", "/healthz", "/readyz", "/openapi.json"} {
		s.want(200, "tenant=.", s.send("GET "+path))
	}
	for _, line := range []string{"GET /v1/vms", "GET /metrics", "GET /new", "POST /healthz", "GET /healthz/../v1/vms", "GET /v1/vms?token=" + admin} {
		s.want(401, "needs a token", s.send(line))
	}
	s.want(401, "needs a token", s.send("PUT /v1/vms/a", "Content-Length: 10"))
	s.want(401, "not one of", s.send("GET /v1/vms", bearer+admin+"0"))
	s.want(401, "not one of", s.send("GET /v1/vms", bearer))
	s.want(200, "tenant=.", s.send("DELETE /v1/vms/a", "Host: locus.example", "authorization: bearer  "+admin))
	s.want(200, "tenant=.", s.send("GET /v1/vms", bearer+viewer))
	s.want(403, "read-only", s.send("DELETE /v1/vms/a", bearer+viewer))
	s.want(200, "tenant=Acme Café.", s.send("PUT /v1/vms/a", bearer+acme))
	for _, entry := range s.log.AllEntries() {
		if line, _ := entry.String(); strings.Contains(line, "0123456789") {
			t.Errorf("a token is in the log: %s", line)
		}
	}
}

func TestTokenFiles(t *testing.T) {
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(tokenLines)
	for _, text := range []string{wide, "\ufeff" + strings.ReplaceAll(tokenLines, "\n", "\r\n"), strings.ReplaceAll(tokenLines, "\n", "\r")} {
		if tokens, err := readTokens(file(t, text)); err != nil || len(tokens) != 3 || tokens[2].tenant != "Acme Café" || tokens[1].writes {
			t.Errorf("%q gives %v, %v", text, tokens, err)
		}
	}
	for text, want := range map[string]string{
		"# none\n":                         "has no tokens",
		admin:                              "line 1: the second word",
		"\nread-write " + admin:            "line 2: the second word",
		admin + ",read-write":              "with spaces between",
		"0123456789 read-only":             "shorter than 16",
		`"` + admin + `" read-only`:        "one word of letters",
		admin + " read-only caf\xe9":       "not UTF-8",
		tokenLines + admin + " read-only ": "line 6: the token is also on line 2",
	} {
		path := file(t, text)
		_, err := readTokens(path)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(strings.ReplaceAll(err.Error(), path, ""), "0123456789") {
			t.Errorf("%q gives %v, want %q and no token", text, err, want)
		}
	}
}

func TestWebPagesCannotUseTheAPI(t *testing.T) {
	s := serve(t, Config{Hosts: []string{"Locus.example"}})
	for _, host := range []string{"localhost:8080", "[::1]:8080", "127.0.0.1", "locus.example.:80"} {
		s.want(200, "", s.send("PUT /v1/vms/a", "Host: "+host, "Origin: http://"+host))
	}
	for _, host := range []string{"rebound.example:8080", "127.0.0.1.example", "localhost.example"} {
		s.want(403, "--allow-host", s.send("GET /v1/vms", "Host: "+host, "Sec-Fetch-Site: same-origin"))
	}
	for _, header := range []string{"Origin: http://other.example", "Origin: null", "Origin: http://127.0.0.1:1", "Sec-Fetch-Site: cross-site", "Sec-Fetch-Site: same-site"} {
		s.want(403, "another origin", s.send("POST /v1/vms", header))
		s.want(403, "another origin", s.send("GET /v1/vms", header))
	}
	s.want(200, "", s.send("GET /", "Sec-Fetch-Site: cross-site"))
}

func TestOpenAddressesNeedProtection(t *testing.T) {
	log, _ := test.NewNullLogger()
	for address, open := range map[string]bool{":1": true, "0.0.0.0:1": true, "[::]:1": true, "192.0.2.1:1": true, "127.0.0.2:1": false, "[::1]:1": false} {
		for _, insecure := range []bool{false, true} {
			g, _ := New(Config{Insecure: insecure}, log)
			if err := g.CheckSwitches(address); (err != nil) != (open && !insecure) {
				t.Errorf("%s with insecure=%v gives %v", address, insecure, err)
			}
		}
	}
	for want, config := range map[string]Config{
		"--api-key": {API: Files{Cert: "c"}}, "--switch-cert": {Tie: true}, "no such file": {Switches: Files{"c", "k", "a"}},
	} {
		if _, err := New(config, log); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v gives %v, want %q", config, err, want)
		}
	}
}

func TestConnectionLimit(t *testing.T) {
	s := serve(t, Config{MaxClients: 2}, func(g *Guard) { g.grace = time.Hour })
	first := s.send("GET /healthz")
	s.want(200, "", first)
	s.want(200, "", s.send("GET /healthz"))
	s.want(503, "limit of 2 connections", s.send("GET /healthz"))
	first.Close()
	s.await(200, "GET /healthz")
}

func TestLargeBodiesShareALimit(t *testing.T) {
	s := serve(t, Config{})
	const post, expect = "POST /v1/vms", "Expect: 100-continue"
	length := func(n int) string { return fmt.Sprint("Content-Length: ", n) }
	chunked := func(n int) net.Conn {
		socket := s.send(post, "Transfer-Encoding: chunked")
		fmt.Fprintf(socket, "%x\r\n%s\r\n0\r\n\r\n", n, make([]byte, n))
		return socket
	}
	s.want(413, "128 MiB", s.send(post, length(largestBody+1)))
	first := s.send(post, length(largestBody), expect)
	s.want(100, "", first)
	s.want(100, "", s.send(post, length(largestBody), expect))
	s.want(503, "256 MiB", s.send(post, length(smallBody+1)))
	s.want(503, "256 MiB", chunked(smallBody+1))
	s.want(200, "", chunked(smallBody))
	first.Close()
	s.await(100, post, length(largestBody), expect)
}

func TestSlowBodiesAreCutOff(t *testing.T) {
	for _, p := range []pace{{50 * time.Millisecond, time.Hour}, {time.Hour, 50 * time.Millisecond}} {
		s := serve(t, Config{}, func(g *Guard) { g.pace = p })
		s.want(400, "too slowly", s.send("POST /v1/vms", "Content-Length: 10"))
		s.want(400, "too slowly", s.send("POST /v1/vms", "Transfer-Encoding: chunked"))
	}
}
