package access

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"testing"
)

const (
	asAdmin = "Authorization: Bearer " + admin
	asAcme  = "Authorization: Bearer " + acme
	other   = "other-0123456789abcdef"
	asOther = "Authorization: Bearer " + other
)

func withTenants(t *testing.T, quotas Quotas) server {
	return serve(t, Config{Tokens: file(t, tokenLines+other+" read-write other\n"), Quotas: quotas})
}

// noise does not compress.
func noise() io.Reader { return rand.NewChaCha8([32]byte{}) }

// begin asks for a large reply, and reads only its head.
func (s server) begin(mib int, token string) io.Reader {
	s.Helper()
	response, err := http.ReadResponse(bufio.NewReader(s.send(fmt.Sprint("GET /v1/vms?mib=", mib), token)), nil)
	if err != nil || response.StatusCode != http.StatusOK {
		s.Fatal(response, err)
	}
	s.Cleanup(func() { response.Body.Close() })
	return response.Body
}

func whole(body io.Reader, mib int) bool {
	got, err := io.ReadAll(body)
	want, _ := io.ReadAll(io.LimitReader(noise(), int64(mib)<<20))
	return err == nil && bytes.HasSuffix(got, want)
}

func TestSlowReadersGiveWay(t *testing.T) {
	const small, large = 12, 70
	s := withTenants(t, Quotas{ReplyMiB: 16})
	operators, others, first := s.begin(large, asAdmin), s.begin(small, asOther), s.begin(small, asAcme)
	second := s.begin(small, asAcme)
	if whole(first, small) {
		t.Error("a tenant holds more than its quota of replies")
	}
	if !whole(second, small) || !whole(others, small) {
		t.Error("a tenant's slow client has cost another client its reply")
	}
	if newer := s.begin(large, asAdmin); whole(operators, large) || !whole(newer, large) {
		t.Error("the operator's older reply has not given way to the newer")
	}
}

func TestATenantsBodiesLeaveRoomForOthers(t *testing.T) {
	s := withTenants(t, Quotas{})
	const post, expect = "POST /v1/vms", "Expect: 100-continue"
	length := func(mib int) string { return fmt.Sprint("Content-Length: ", mib<<20) }
	s.want(413, "--quota body-mib=N", s.send(post, asAcme, length(65), expect))
	s.want(100, "", s.send(post, asAcme, length(64), expect))
	s.want(429, "--quota body-mib=N", s.send(post, asAcme, length(1), expect))
	s.want(100, "", s.send(post, asOther, length(64), expect))
	s.want(100, "", s.send(post, asAdmin, length(128), expect))

	s = withTenants(t, Quotas{BodyMiB: 128})
	s.want(100, "", s.send(post, asAcme, length(128), expect))
	s.want(503, "tenants may have 192", s.send(post, asOther, length(65), expect))
	s.want(100, "", s.send(post, asAdmin, length(64), expect))

	s = withTenants(t, Quotas{BodyMiB: 1})
	socket := s.send(post, asAcme, "Transfer-Encoding: chunked")
	fmt.Fprintf(socket, "%x\r\n%s\r\n0\r\n\r\n", 1<<20+1, make([]byte, 1<<20+1))
	s.want(400, "--quota body-mib=N", socket)
}

func TestIdleConnectionsGiveWay(t *testing.T) {
	for name, occupy := range map[string]func(server){
		"idle":        func(s server) { s.want(200, "", s.send("GET /healthz")) },
		"not reading": func(s server) { s.begin(16, "Accept: */*") },
		"silent":      func(s server) { s.dial() },
		"half a head": func(s server) { fmt.Fprint(s.dial(), "GET /healthz HTTP/1.1\r\nHo") },
	} {
		t.Run(name, func(t *testing.T) {
			s := serve(t, Config{MaxClients: 2}, func(g *Guard) { g.grace = 0 })
			working := s.send("POST /slow", "Content-Length: 1")
			<-s.begun
			occupy(s)
			s.await(200, "GET /healthz")
			fmt.Fprint(working, "x")
			s.want(200, "", working)
		})
	}
}
