package main

import (
	"encoding/json"
	"net/netip"
	"testing"

	"github.com/locus-sdn/locus/apps/location"
)

// samplePaths show the sample.
var samplePaths = []string{
	"/v1/switches", "/v1/networks", "/v1/vms", "/v1/gateways", "/v1/links", "/v1/switches/east1/cache", "/v1/switches/east1/vlans",
}

// sampleRecords are of the kinds that only a running fabric writes.
var sampleRecords = [][3]string{
	{"topology", "tor1", `{"dpid":4097,"bridge":"br0","host":"192.0.2.1","software":"3.1.0","ports":[
		{"number":1,"name":"down1","mac":"02:00:00:00:01:01","live":true,"far":{"switch":"hv1","port":1},"up":true},
		{"number":2,"name":"p1","mac":"02:00:00:00:01:02","down":true}]}`},
	{"topology", "hv1", `{"dpid":4098,"bridge":"br-int","host":"192.0.2.2","software":"3.1.0","ports":[
		{"number":1,"name":"up1","mac":"02:00:00:00:02:01","live":true,"far":{"switch":"tor1","port":1},"up":true},
		{"number":2,"name":"vnet0","mac":"02:00:00:00:02:02","live":true}]}`},
	{"sarp", "site/east", `{"duties":{"10":{"carrier":"east1"},"20":{"carrier":"east2","former":"east1"}},
		"neighbors":{"06:00:00:00:00:09":{"ports":{"east1":"wan1"},"vlans":{"10":true}}}}`},
	{"sarp", "10/10.9.0.1", `{"mac":"52:54:00:00:09:01","site":"east","home":"east"}`},
	{"sarp", "10/fd00:9::1", `{"mac":"52:54:00:00:09:02","router":true,"site":"east","home":"east"}`},
}

func declare[S any](t *testing.T, put func(string, S) error, name, text string) {
	t.Helper()
	var spec S
	must(t, json.Unmarshal([]byte(text), &spec))
	if err := put(name, spec); err != nil {
		t.Fatalf("%s: %v", name, err)
	}
}

// sampleStore makes a data directory with every kind of record, and each field set in one at least.
func sampleStore(t *testing.T) (dir string) {
	dir = t.TempDir()
	store, err := location.OpenBolt(dir)
	must(t, err)
	defer store.Close()
	d, err := location.Open(store, nil)
	must(t, err)
	_, err = d.Update(func(tx *location.Tx) error {
		sampleSwitches(t, tx)
		sampleNetworks(t, tx)
		sampleVMs(t, tx)
		return nil
	})
	must(t, err)
	requireComplete(t, recordsOf(d))
	for _, r := range sampleRecords {
		must(t, store.Write([]location.Record{{Kind: r[0], Name: r[1], Data: []byte(r[2])}}))
	}
	return dir
}

func sampleSwitches(t *testing.T, tx *location.Tx) {
	put := func(name, spec string) { declare(t, tx.PutSwitch, name, spec) }
	put("tor1", `{"dpid":"0000000000001001","prefix":"02:11:11:11","peer":"tor2"}`)
	put("tor2", `{"peer":"tor1"}`)
	put("tor3", `{}`)
	put("hv9", `{"role":"hypervisor","uplink":"bond0"}`)
	tx.NoteUplink("hv9", location.Uplink{Name: "bond0", Members: []string{"eth0", "eth1"}, Balanced: true, State: location.UplinkUp, Segment: 2, MTU: 1600})
	put("north1", `{"role":"boundary","district":"north"}`)
	put("tor8", `{"district":"north"}`)
	put("tor9", `{"district":"north"}`)
	put("core1", `{"role":"core"}`)
	put("hv1", `{"role":"hypervisor","forwarding":"routed","capacity":500,"vtep":"172.16.1.2","underlay_mtu":1600}`)
	put("east1", `{"role":"border","peer":"east2","border":{"site":"east","site_port":"lan","interconnect":["wan1","wan2"],
		"vlans":[10,20],"master":[10],"mac":"06:00:00:00:00:01","cache_seconds":15,"probe_seconds":90}}`)
	put("east2", `{"role":"border","peer":"east1","border":{"site":"east","site_port":"lan","interconnect":["wan1"],"vlans":[10,20],"cache_seconds":0}}`)
	declare(t, tx.AdoptSwitch, "hv2", `{"role":"hypervisor","dpid":"fedcba9876543210"}`)
	must(t, tx.DiscoverSwitch("stray"))
	must(t, tx.SetUplinks("hv1", []string{"tor1", "tor2"}))
	must(t, tx.SetUplinks("hv2", []string{"tor3"}))
	put("deleted", `{}`)
	must(t, tx.DeleteSwitch("deleted"))
}

func sampleNetworks(t *testing.T, tx *location.Tx) {
	put := func(name, spec string) { declare(t, tx.PutNetwork, name, spec) }
	put("blue", `{"tenant":"acme","subnets":["10.1.0.0/24","fd00:1::/64"],"dhcp":true,"dns":["10.1.0.53"],"dhcp_mtu":1400,
		"boot_server":"10.1.0.69","boot_file":"pxelinux.0"}`)
	put("green", `{"tenant":"acme","header":"802.1ah","subnets":["10.2.0.0/24"],"learn":true,"broadcast":"vm:bound"}`)
	put("red", `{"mode":"mat","broadcast":"drop","multicast":"snoop","port_security":false}`)
	put("overlay", `{"mode":"vxlan"}`)
	put("größe 7/a", `{"mode":"vxlan","vni":77,"underlay_group":"239.1.1.1","learn":true,"trusted_vteps":["172.16.4.2","172.17.0.0/16"]}`)
	put("deleted", `{}`)
	must(t, tx.DeleteNetwork("deleted"))

	const gateway = `"vtep":"172.16.9.9","members":[{"switch":"tor1","mac":"06:00:00:00:01:01"},{"switch":"tor2"}],
		"networks":[{"network":"blue","ips":["10.1.0.254"],"real":{"tor1":["10.1.0.250"]},"mtu":1380},{"network":"green"}],
		"outside":[
			{"port":"ext","subnets":["198.51.100.0/24"],"ips":["198.51.100.2"],"real":{"tor1":["198.51.100.3"],"tor2":["198.51.100.4"]}},
			{"tenant":"acme","port":"ext","vlan":30,"mtu":9000,"subnets":["203.0.113.0/24"],"real":{"tor1":["203.0.113.3"],"tor2":["203.0.113.4"]}}],
		"routes":[{"to":"0.0.0.0/0","via":"198.51.100.1"},{"to":"0.0.0.0/0","via":"198.51.100.9"},{"tenant":"acme","to":"10.50.0.0/16","via":"203.0.113.1"}]}`
	declare(t, tx.PutGateway, "edge", "{"+gateway)
	declare(t, tx.PutGateway, "edge", `{"mac":"06:00:00:00:01:00",`+gateway)
}

func sampleVMs(t *testing.T, tx *location.Tx) {
	put := func(name, spec string) { declare(t, tx.PutVM, name, spec) }
	put("assigned", `{"network":"blue","mac":"52:54:00:00:00:01","switch":"hv1","port":"vnet0","vlan":100}`)
	put("private", `{"network":"blue","mac":"52:54:00:00:00:09","ips":["fd00:1::9"],"switch":"hv1","port":"vnet9"}`)
	must(t, tx.Claim("private", netip.MustParseAddr("fd00:1::abcd")))
	put("pending", `{"network":"blue","mac":"52:54:00:00:00:02","ips":["10.1.0.20"]}`)
	tx.Records.Label("vms", "pending", "\nteam=a\n")
	put("lb1", `{"network":"blue","mac":"52:54:00:00:00:03","ips":["10.1.0.30","10.1.0.80"],"shared":["10.1.0.80"],"switch":"tor1","port":"p1",
		"allowed":["10.1.0.100","10.7.0.0/16","00:00:5e:00:01:07"],"router":true,"dhcp_server":true,"user_groups":["front"]}`)
	must(t, tx.Hold("lb1", location.Binding{IP: netip.MustParseAddr("10.1.0.100"), MAC: tx.VM("lb1").AllowedMACs[0]}))
	tx.Repick("blue", func(*location.VM) bool { return true })
	put("tunneled", `{"network":"overlay","mac":"52:54:00:00:00:01","ips":["10.1.0.1"],"switch":"hv1","port":"vnet1","port_security":false}`)
	put("metal", `{"network":"overlay","mac":"52:54:00:00:00:02","ips":["10.1.0.2"],"vtep":"172.16.3.2"}`)

	put("moving", `{"network":"red","mac":"52:54:00:00:00:01","ips":["10.1.0.1","fd00:1::1"],"switch":"hv1","port":"vnet2"}`)
	must(t, tx.PrepareMove("moving", location.Attachment{Switch: "hv2", Port: "vnet0", VLAN: 7}))
	put("moved", `{"network":"red","mac":"52:54:00:00:00:02","ips":["10.1.0.2"],"router":true,"switch":"hv1","port":"vnet3"}`)
	put("moved", `{"network":"red","mac":"52:54:00:00:00:02","ips":["10.1.0.2"],"router":true,"switch":"tor3","port":"p1"}`)

	put("northern", `{"network":"red","mac":"52:54:00:00:00:08","ips":["10.1.0.8"],"switch":"tor8","port":"p1"}`)
	put("northern", `{"network":"red","mac":"52:54:00:00:00:08","ips":["10.1.0.8"],"switch":"tor9","port":"p1"}`)
	must(t, tx.PrepareMove("northern", location.Attachment{Switch: "tor8", Port: "p2"}))

	put("bound", `{"network":"green","mac":"52:54:00:00:00:01"}`)
	bound := tx.VM("bound").Edit()
	bound.Switch, bound.Port, bound.Bound = "hv2", "vnet1", true
	bound.IPs, bound.LearnedIPs = []netip.Addr{netip.MustParseAddr("10.2.0.10")}, true
	must(t, tx.SetVM(bound))
	must(t, tx.SetVM(&location.VM{
		Name: "learned-525400000002", Network: "green", MAC: tx.VM("moved").MAC, IPs: []netip.Addr{netip.MustParseAddr("10.2.0.11")},
		Attachment: location.Attachment{Switch: "hv2", Port: "vnet2"}, Learned: true,
	}))
}
