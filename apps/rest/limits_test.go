package rest_test

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/apps/internal/request"
)

// endless is a body that starts with head, and then repeats item.
type endless struct {
	head, item string
	read       int
}

func (e *endless) Read(buffer []byte) (n int, _ error) {
	for n < len(buffer) {
		rest := e.head[min(e.read+n, len(e.head)):]
		if rest == "" {
			rest = e.item[(e.read+n-len(e.head))%len(e.item):]
		}
		n += copy(buffer[n:], rest)
	}
	e.read += n
	return n, nil
}

func TestAnEndlessBodyIsRefusedEarly(t *testing.T) {
	f := start(t)
	for _, c := range []struct {
		line, head, item, limit string
		mostRead                int
	}{
		{"POST /v1/vms", `[{"name":"`, "x", "64 KiB", 1 << 20},
		{"POST /v1/apply", `{`, " ", "64 KiB", 1 << 20},
		{"POST /v1/apply", `{"vms":[`, "{},", "250000 items", 2 << 20},
		{"POST /v1/vms", `[{"ips":[`, `"",`, "250000 items", 2 << 20},
		{"POST /v1/apply", `{"gateways":[`, `{"routes":[` + strings.Repeat("{},", 999) + "{}]},", "1000000 objects", 8 << 20},
		{"POST /v1/vms", `[`, `{"ips":[` + strings.Repeat(`"",`, 9999) + `""]},`, "8000000 values", 32 << 20},
		{"POST /v1/vms", `[`, "{}," + strings.Repeat(" ", 60_000), "128 MiB", request.MaxBulkBytes + 1<<20},
	} {
		body := &endless{head: c.head, item: c.item}
		response := f.send(c.line, body)
		if response.Code != http.StatusRequestEntityTooLarge || !strings.Contains(response.Body.String(), c.limit) || body.read > c.mostRead {
			t.Errorf("%s %s%.20s...: got %d %s after %d bytes, want the limit of %s", c.line, c.head, c.item, response.Code, response.Body, body.read, c.limit)
		}
	}
}

func TestLimitsOfOneObject(t *testing.T) {
	f := populated(t)
	const vm = `{"network":"blue","mac":"02:00:00:00:00:77",`
	f.want(http.StatusCreated, "PUT /v1/networks/"+strings.Repeat("n", 255), `{"tenant":"`+strings.Repeat(`[,\"{`, 60)+`"}`)
	for _, c := range [][3]string{
		{"PUT /v1/networks/" + strings.Repeat("n", 256), "", "the limit is 255"},
		{"PUT /v1/vms/x", vm + `"switch":"tor1","port":"sixteen-bytes-xx"}`, "15 bytes"},
		{"PUT /v1/vms/x", vm + `"ips":[` + strings.Repeat(`"10.0.0.1",`, 256) + `"10.0.0.1"]}`, "256"},
		{"PUT /v1/vms/x", vm + `"ips":` + strings.Repeat("[", 10_000), "32 levels"},
		{"GET /v1/vms?limit=100001", "", "100000"},
	} {
		response := f.send(c[0], io.NopCloser(strings.NewReader(c[1])))
		if response.Code/100 != 4 || !strings.Contains(response.Body.String(), c[2]) {
			t.Errorf("%.40s %.80s: got %d %s, want %q", c[0], c[1], response.Code, response.Body, c[2])
		}
	}
}
