package main

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"

	"github.com/locus-sdn/locus/cmd/locus/internal/cmdline"
)

func save(t testing.TB, name, text string) string {
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func output(t testing.TB, args ...string) string {
	t.Helper()
	out, err := locus(t.Context(), args...)
	if err != nil {
		t.Fatalf("locus %s: %v", strings.Join(args, " "), err)
	}
	return out
}

// refused expects a command to fail with some text, and to change nothing.
func refused(t *testing.T, want string, args ...string) {
	t.Helper()
	before := output(t, "export")
	if _, err := locus(t.Context(), args...); err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
	if after := output(t, "export"); after != before {
		t.Errorf("a refusal for %q left:\n%s", want, after)
	}
}

// roundTrip checks that an export changes nothing here, and gives the same on an empty controller.
func roundTrip(t *testing.T) {
	t.Helper()
	exported := output(t, "export")
	for _, path := range []string{save(t, "a.yaml", exported), save(t, "a.json", output(t, "export", "-o", "json"))} {
		if out := output(t, "apply", "--prune", "-f", path); !strings.HasPrefix(out, "0 created, 0 updated, 0 deleted") {
			t.Errorf("applying an export did:\n%s", out)
		}
		serve(t)
		output(t, "apply", "-f", path)
		if again := output(t, "export"); again != exported {
			t.Errorf("an empty controller got:\n%s\nfrom:\n%s", again, exported)
		}
	}
}

func TestExamplesApply(t *testing.T) {
	paths, err := filepath.Glob("../../examples/*")
	if err != nil || len(paths) == 0 {
		t.Fatalf("no examples: %v", err)
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			serve(t)
			command := []string{"apply", "--prune", "-f", path}
			if filepath.Ext(path) == ".csv" {
				output(t, "apply", "-f", "../../examples/routed.yaml")
				command = []string{"vm", "import", path}
			}
			if out := output(t, command...); strings.HasPrefix(out, "0 created") {
				t.Errorf("it declares nothing: %s", out)
			}
			if out := output(t, command...); !strings.HasPrefix(out, "0 created, 0 updated, 0 deleted") {
				t.Errorf("applying it again did:\n%s", out)
			}
			roundTrip(t)
		})
	}
}

const fabricFile = `
switches:
  - {name: tor2, dpid: 0000000000000010}
  - {name: tor1}
  - {name: hv1, role: hypervisor, vtep: 192.0.2.1}
networks:
  - {name: red, mode: vxlan}
  - {name: blue, subnets: 10.1.0.0/24}
vms:
  - &web {name: web, network: blue, mac: 525400000001, switch: tor1, port: 010}
  - {<<: *web, name: "no", mac: 001122334455, ips: [10.1.0.2/24], port: p2}
  - {name: "=a, b: #c", network: red, mac: 52:54:00:00:00:03, vtep: 192.0.2.9}
gateways:
  - {name: gw, members: [{switch: tor2}], networks: [{network: blue, ips: [10.1.0.3]}]}
`

func TestApply(t *testing.T) {
	serve(t)
	path := save(t, "fabric.yaml", fabricFile)
	if out := output(t, "apply", "--dry-run", "-f", path); !strings.HasSuffix(out, "dry run: 9 to create, 0 to update, 0 to delete, 0 unchanged\n") {
		t.Error(out)
	}
	expect(t, "export", "switches: [] networks: [] vms: [] gateways: []")
	output(t, "apply", "-f", path)
	expect(t, "apply --prune -f "+path, "0 created, 0 updated, 0 deleted, 9 unchanged")
	expect(t, "export", `
		switches:
		- {name: hv1, role: hypervisor, forwarding: bridged, vtep: 192.0.2.1}
		- {name: tor1, role: tor, prefix: "0a:40:00:02", forwarding: bridged, automatic: [prefix]}
		- {name: tor2, role: tor, dpid: "0000000000000010", prefix: "0a:40:00:01", forwarding: bridged, automatic: [prefix]}
		networks:
		- {name: blue, mode: mac-in-mac, header: nsh, subnets: [10.1.0.0/24], broadcast: flood}
		- {name: red, mode: vxlan, header: nsh, vni: 8388609, broadcast: flood, automatic: [vni]}
		vms:
		- {name: "=a, b: #c", network: red, mac: "52:54:00:00:00:03", vtep: 192.0.2.9}
		- {name: "no", network: blue, mac: "00:11:22:33:44:55", ips: [10.1.0.2], switch: tor1, port: p2}
		- {name: web, network: blue, mac: "52:54:00:00:00:01", ips: [10.1.0.4], switch: tor1, port: "010", automatic: [ips]}
		gateways:
		- {name: gw, members: [{switch: tor2}], networks: [{network: blue, ips: [10.1.0.3]}]}`)
	roundTrip(t)

	for text, want := range map[string]string{
		"":                                  "it is empty",
		"vm: []":                            `line 1: unknown key "vm"; did you mean "vms"?`,
		"networks:\n- name: x\n  mdoe: mat": `line 3: unknown key "mdoe"; did you mean "mode"?`,
		"networks:\n- name: x\n- name: y\n  mode: z":                    `line 4 ("y"): mode: "z" is not one of`,
		"networks:\n- name: x\n---\nnetworks:\n- name: x":               `line 5: name: "x" is also on line 2`,
		"networks:\n- name: x\n  name: y":                               "line 3: name is given twice",
		"networks:\n\t- name: x":                                        "line 2: YAML is indented with spaces",
		"networks:\n- name:\u00a0x\n  mode: mat":                        "line 2: this has a no-break space",
		"// ours\n{\n\"networks\": []\n}":                               "line 1: JSON has no comments",
		"```yaml\nnetworks: []\n```":                                    "line 1: this is a Markdown fence",
		"networks: &a [*a]":                                             "nested too deeply",
		"networks: []":                                                  `network "blue" is not listed, and cannot be pruned`,
		"{\"networks\": [\n{\"name\": \"x\" \"vni\": 1}]}":              "line 2: this is not valid JSON",
		"vms:\n- {name: x, network: green, mac: \"02:00:00:00:00:09\"}": `line 2 ("x"): network: there is no network "green"`,
	} {
		refused(t, want, "apply", "--prune", "-f", save(t, "bad.yaml", text))
	}

	// The network can leave vxlan mode only after its VM has left the VTEP. Switches are not listed, so they stay.
	networks := save(t, "a,b.yaml", "networks: [{name: red, mode: mat}]\ngateways: []")
	vms := save(t, "vms.yaml", `vms: [{name: "=a, b: #c", network: red, mac: "52:54:00:00:00:03", switch: tor1, port: p2}]`)
	expect(t, "apply --prune -f "+networks+" -f "+vms, `
		- network blue
		~ network red  automatic: [vni] -> (none)  mode: vxlan -> mat  vni: 8388609 -> (none)
		~ vm =a, b: #c  port: (none) -> p2  switch: (none) -> tor1  vtep: 192.0.2.9 -> (none)
		- vm no
		- vm web
		- gateway gw
		0 created, 2 updated, 4 deleted, 0 unchanged`)
}

func TestImport(t *testing.T) {
	serve(t)
	output(t, "network", "add", "blue")
	const clean = "name,network,mac,ip,switch,port,vlan\ncafé,blue,00:11:22:33:44:55,10.1.0.1,hv1,p1,10\n"
	expect(t, "vm import "+save(t, "vms.csv", clean), "1 created, 0 updated, 0 deleted, 0 unchanged")
	utf16 := []byte("\xff\xfe")
	for _, r := range `[{"name":"café","network":"blue","mac":"0011.2233.4455","ip":"10.1.0.1","switch":"hv1","port":"p1","vlan":"10"}]` {
		utf16 = append(utf16, byte(r), 0)
	}
	for name, text := range map[string]string{
		"excel.csv":    "\ufeffsep=;\r\nOur VMs\r\n\r\nVM Name;Network;MAC Address;IP Address;Switch;Port;VLAN ID;Owner\r\n café ;blue;00-11-22-33-44-55;10.1.0.1/24;hv1;p1;010;x\r\n;;;\r\n",
		"codepage.csv": strings.ReplaceAll(clean, "é", "\xe9"),
		"macos.csv":    strings.ReplaceAll(clean, "é", "e\u0301"),
		"tabs.txt":     strings.ReplaceAll(clean, ",", "\t"),
		"utf16":        string(utf16),
		"listing.json": output(t, "vm", "list", "-o", "json"),
		"digits":       "# VMs\n- name: café\n  network: blue\n  MAC: 001122334455\n  ips: [10.1.0.1]\n  switch: hv1\n  port: p1\n  vlan: 010\n",
	} {
		expect(t, "vm import "+save(t, name, text), "0 created, 0 updated, 0 deleted, 1 unchanged")
	}

	const good = "name,network,mac,ip,vlan\n\nok,blue,020000000001,,\n"
	for text, want := range map[string]string{
		good + "b,blue,020000000002,10.1.0.1,":                     `line 4 ("b"): ips: 10.1.0.1 belongs to VM "café"`,
		good + "b,blue,020000000002,10.1.0.0/24,":                  `line 4 ("b"): ips[0]: "10.1.0.0/24" is not an IP address`,
		good + "ok,blue,020000000002,,":                            `line 4: name: "ok" is also on line 3`,
		good + "b,blue,5.254E+11,,":                                "line 4: mac: a spreadsheet has rounded it",
		good + "b,blue,020000000002,,1.000":                        `line 4: vlan: "1.000" is not a whole number`,
		good + "\xe2\xe5\xe1,blue,020000000002,,":                  "--encoding",
		"name,network,mac\n,blue,020000000001\n,blue,020000000002": `line 2 (""): name: must not be empty`,
		"name,network,mac,swich\n":                                 `line 1: unknown column "swich"; did you mean "switch"?`,
		"name,netowkr,mac\n":                                       `line 1: unknown column "netowkr"; did you mean "network"?`,
		"- name: a\n  prot: x":                                     `line 2: unknown key "prot"; did you mean "port"?`,
		"networks: [{name: a}]":                                    "locus apply -f",
	} {
		refused(t, want, "vm", "import", save(t, "bad", text))
	}
}

func TestCSVReadsBack(t *testing.T) {
	serve(t)
	output(t, "network", "add", "blue", "--subnet", "10.1.0.0/24")
	for i, name := range []string{"=1+1", "+x", "-x", "@x", "'=x", "'x", " x ", "' x '", `a,"b"`} {
		output(t, "vm", "add", "--network", "blue", "--mac", fmt.Sprintf("0200000000%02x", i), "--allowed", "10.9.0.0/24,10.8.0.1", "--router",
			"--user-groups", []string{"front,back", "=a b", "[c]"}[i%3], "--", name)
	}
	listing, exported := output(t, "vm", "list", "-o", "csv"), output(t, "export")
	for _, want := range []string{"\n'=1+1,", "\n'+x,", "\n'-x,", "\n'@x,"} {
		if !strings.Contains(listing, want) {
			t.Errorf("%q is not in:\n%s", want, listing)
		}
	}
	serve(t)
	output(t, "network", "add", "blue", "--subnet", "10.1.0.0/24")
	output(t, "vm", "import", save(t, "vms.csv", listing))
	if got := output(t, "export"); got != exported {
		t.Errorf("got:\n%s\nwant:\n%s", got, exported)
	}
}

func TestImportShowsProgress(t *testing.T) {
	serve(t)
	output(t, "network", "add", "blue")
	path := save(t, "vms.csv", "name,network,mac\na,blue,020000000001\nb,blue,020000000002\n")
	drawn := func(flags ...string) string {
		var bar strings.Builder
		app := newApp()
		app.Writer, app.ErrWriter = io.Discard, &bar
		must(t, cmdline.Run(t.Context(), app, append([]string{"locus", "vm", "import", path}, flags...)))
		return bar.String()
	}
	bar := drawn("--progress")
	if !strings.Contains(bar, " 50% reading") || !strings.HasSuffix(bar, "100% sent; registering 2 VMs\r\x1b[K") {
		t.Errorf("got %q", bar)
	}
	if bar := drawn(); bar != "" {
		t.Errorf("what is not a terminal got %q", bar)
	}
}

func TestRestoreReadsWhatWindowsSaved(t *testing.T) {
	serve(t)
	output(t, "network", "add", "Zürich")
	exported, path := output(t, "export"), filepath.Join(t.TempDir(), "locus.backup")
	output(t, "backup", path)
	clean, err := os.ReadFile(path)
	must(t, err)
	for _, marked := range []encoding.Encoding{unicode.UTF8BOM, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)} {
		text, err := marked.NewEncoder().String(strings.ReplaceAll(string(clean), "\n", "\r\n"))
		must(t, err)
		data := t.TempDir()
		output(t, "restore", "--data", data, save(t, "locus.backup", text))
		serveData(t, data)
		if got := output(t, "export"); got != exported {
			t.Errorf("%v: got:\n%s", marked, got)
		}
	}
	refused(t, "it is empty", "restore", "--data", t.TempDir(), save(t, "locus.backup", ""))
}
