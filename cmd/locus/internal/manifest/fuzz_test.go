package manifest

import (
	"bytes"
	"encoding/json"
	"errors"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/apps"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/cmd/locus/internal/table"
)

type discard struct{}

func (discard) Load(func(location.Record) error) error { return nil }
func (discard) Write([]location.Record) error          { return nil }
func (discard) Close() error                           { return nil }

// FuzzImport reads any bytes as a list of VMs and as a manifest, and offers a directory what they declare.
func FuzzImport(f *testing.F) {
	for _, seed := range []string{
		"name,network,mac,ip,switch,port,vlan\nweb,blue,02:00:00:00:00:01,10.1.0.1/24,tor1,p1,5\n",
		"\xef\xbb\xbfsep=;\r\nVM Name;Net;MAC Address;IPv6;allowed;router\r\n\"a;\"\"b\";blue;0200.0000.0002;fd00::1;10.0.0.0/8;yes\r\n",
		"\xff\xfen\x00a\x00m\x00e\x00\t\x00m\x00a\x00c\x00\n\x00",
		"name\tnetwork\tmac\ncaf\xe9\tblue\t2.00E+11\n",
		`[{"name":"web","network":"blue","mac":"020000000001","ips":["10.1.0.1"],"shared":["10.1.0.1"]}]`,
		`{"items":[{"name":"a","vlan":1e2,"held":[]}]} {"name":"b"}`,
		"vms:\n  - &a {name: web, network: blue, mac: 020000000001}\n  - <<: *a\n    name: |\n      db\n---\nvms: []\n",
		`switches: [{name: t, vtep: 172.16.0.1, peer: u}, {name: b, role: border, border: {site: s, site_port: a, interconnect: [b], vlans: [1]}}]
networks: [{name: n, mode: vxlan, subnets: [10.1.0.0/29, "fd00::/64"], dhcp: true}]
vms: [{name: v, network: n, mac: "02:00:00:00:00:01", switch: t, port: p}]
gateways: [{name: g, vtep: 172.16.0.9, members: [{switch: t}], networks: [{network: n, real: {t: [10.1.0.5]}}], routes: [{to: 0.0.0.0/0, via: 10.1.0.2}]}]`,
	} {
		f.Add([]byte(seed))
	}
	kinds := apps.Catalog()
	f.Fuzz(func(t *testing.T, data []byte) {
		source := func() table.Source { return table.Source{Stdin: bytes.NewReader(data), Note: func(string) {}} }
		for _, read := range []func() (*Files, error){
			func() (*Files, error) { return ReadVMs(kinds, source(), "-", func(int, int) {}) },
			func() (*Files, error) { return Read(kinds, source(), []string{"-"}) },
		} {
			files, err := read()
			if err == nil {
				offer(t, files.Manifest)
			} else if !strings.HasPrefix(err.Error(), table.Name("-")) {
				t.Errorf("the error does not name the file: %v", err)
			}
		}
	})
}

func offer(t *testing.T, manifest any) {
	var m api.Manifest
	text, err := json.Marshal(manifest)
	if err != nil || json.Unmarshal(text, &m) != nil {
		t.Fatalf("the manifest cannot be sent: %v", err)
	}
	d, err := location.Open(discard{}, nil)
	if err != nil {
		t.Fatal(err)
	}
	write := func(edit func(*location.Tx) error) {
		_, err := d.Update(edit)
		if _, refusal := errors.AsType[*location.Error](err); err != nil && !refusal {
			t.Errorf("the error names no field: %v", err)
		}
	}
	write(func(tx *location.Tx) error { return tx.PutNetwork("blue", location.NetworkSpec{}) })
	for _, s := range m.Switches {
		write(func(tx *location.Tx) error { return tx.PutSwitch(s.Name, s.SwitchSpec) })
	}
	for _, n := range m.Networks {
		write(func(tx *location.Tx) error { return tx.PutNetwork(n.Name, n.NetworkSpec) })
	}
	for _, vm := range m.VMs {
		write(func(tx *location.Tx) error { return tx.PutVM(vm.Name, vm.VMSpec) })
	}
	for _, g := range m.Gateways {
		write(func(tx *location.Tx) error { return tx.PutGateway(g.Name, g.GatewaySpec) })
	}
}
