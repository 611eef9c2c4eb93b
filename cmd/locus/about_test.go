package main

import (
	"context"
	"encoding/json"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/cmd/locus/internal/cmdline"
)

// firstLine keeps the first thing that is logged, and then ends the server.
type firstLine struct {
	line []byte
	stop func()
}

func (f *firstLine) Write(p []byte) (int, error) {
	if f.line == nil {
		f.line = append(f.line, p...)
	}
	f.stop()
	return len(p), nil
}

func TestConfigFileAndJSONLogs(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	data, address := t.TempDir(), freeAddress(t)
	path := save(t, "locus.yaml", "\ufeffdata: "+data+"\r\napi: overridden\r\nopenflow: 127.0.0.1:0\r\nlog_format: JSON\r\nlearn: no\r\novsdb-dial: []\r\n")
	app, log := newApp(), &firstLine{stop: stop}
	app.ErrWriter = log
	if err := cmdline.Run(ctx, app, []string{"locus", "serve", "--config", path, "--api", address}); err != nil {
		t.Fatal(err)
	}
	var entry struct{ Msg, Data, API string }
	if err := json.Unmarshal(log.line, &entry); err != nil || entry.Data != data || entry.API != address {
		t.Errorf("%v: %s", err, log.line)
	}
}

func TestConfigRefusals(t *testing.T) {
	for text, want := range map[string]string{
		"\nopenflw: x":           `line 2: unknown key "openflw"; did you mean "openflow"?`,
		"learn: maybe":           `line 1: learn: "maybe" is not true or false`,
		"audit-interval: 60":     `line 1: audit-interval: "60" is not a time`,
		"api: [a, b]":            "line 1: api must be a single value",
		"# c\nport-rate: 0":      "line 2: --port-rate: 0 is less than 1",
		"log-format: xml":        "line 1: --log-format",
		"learn: no\nlearn: true": "line 2: learn is given twice",
		"# \xe2\xe5\xe1":         `line 1: "# \xe2\xe5\xe1" is not UTF-8`,
		"learn=true":             `write each setting as "key: value"`,
	} {
		_, err := locus(t.Context(), "serve", "--data", t.TempDir(), "--config", save(t, "locus.yaml", text))
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "--encoding") {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestCompletion(t *testing.T) {
	address := serve(t)
	output(t, "network", "add", "blue")
	for line, want := range map[string]string{
		"ap":                                 "apply",
		"vm im":                              "import",
		"vm add x --ma":                      "--mac",
		"vm add x --network ":                "blue",
		"completion ":                        "bash fish zsh",
		"apply -f ":                          "",
		"nonsense ":                          "",
		"--api " + address + " network rm b": "blue",
	} {
		got := output(t, append([]string{"completion", "--words", "--"}, strings.Split(line, " ")...)...)
		if got = strings.Join(strings.Fields(got), " "); got != want {
			t.Errorf("%q: got %q, want %q", line, got, want)
		}
	}
}

func TestDescribesItself(t *testing.T) {
	for line, want := range map[string]string{
		"version": "locus ", "version -o json": `"platform"`, "manual": `\-\-config FILE`,
		"completion bash": "complete -o default", "completion zsh": "#compdef locus", "completion fish": "complete -c locus",
	} {
		if got := output(t, strings.Fields(line)...); !strings.Contains(got, want) {
			t.Errorf("locus %s lacks %q:\n%s", line, want, got)
		}
	}
}
