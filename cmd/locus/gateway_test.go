package main

import (
	"strings"
	"testing"
)

func TestGatewayCommands(t *testing.T) {
	serve(t)
	output(t, "apply", "-f", "../../examples/gateway.yaml")
	applied := output(t, "export")
	expect(t, "gateway rm edge", "deleted gateway edge")
	expect(t, `gateway add edge --member gw1 --member switch=gw2 --network acme-web --network acme-db --network beta-web
		--outside ext0,tenant=acme,vlan=010,subnet=192.0.2.0/24,subnet=2001:db8::/64,ip=192.0.2.1,ip=2001:db8::1,`+
		`real=gw1=192.0.2.2,real=gw1=2001:db8::2,real=gw2=192.0.2.3,real=gw2=2001:db8::3
		--outside tenant=beta,port=ext0,vlan=20,subnet=192.0.2.0/24,ip=192.0.2.1,real=gw1=192.0.2.2,real=gw2=192.0.2.3
		--route 0.0.0.0/0,via=192.0.2.254,tenant=acme --route ::/0,via=2001:db8::fe,tenant=acme --route 0.0.0.0/0,via=192.0.2.254,tenant=beta`,
		"created gateway edge")
	if added := output(t, "export"); added != applied {
		t.Errorf("the flags gave:\n%s\nand the example:\n%s", added, applied)
	}

	output(t, "gateway", "set", "edge", "--clear", "outside,route")
	expect(t, `gateway add edge --mac 020000007701 --vtep 172.16.100.1 --member "switch=a=b,c",mac=020000007702
		--network beta-web,ip=10.1.0.7,"real=a=b,c=10.1.0.8",mtu=1400`, "replaced gateway edge")
	expect(t, "gateway list --tenant acme", "NAME MAC VTEP MEMBERS NETWORKS OUTSIDE ROUTES WARNINGS")
	expect(t, "gateway list 10.1.0.7 --network beta-web", `
		NAME MAC VTEP MEMBERS NETWORKS OUTSIDE ROUTES WARNINGS
		edge 02:00:00:00:77:01 172.16.100.1 a=b,c:pending 1 - - -`)
	shown := strings.Join(strings.Fields(output(t, "gateway", "show", "edge")), " ")
	for _, want := range []string{"mtu: 1400", "status.0.mac: 02:00:00:00:77:02", "status.0.ips.beta-web: 10.1.0.8", "never connected"} {
		if !strings.Contains(shown, want) {
			t.Errorf("no %q in: %s", want, shown)
		}
	}

	for flags, want := range map[string]string{
		"":                                       "networks: has 0 entries",
		"--network beta-web,acme-web":            `"acme-web" is not KEY=VALUE with one of the keys ip, mtu, network, real`,
		"--network beta-web,mtu=big":             "mtu: not a whole number",
		"--network beta-web,network=acme-web":    "network: is given twice",
		"--network beta-web,real=10.1.0.8":       "is not SWITCH=IP",
		`--network "beta-web`:                    "KEY=VALUE pairs between commas",
		"--network beta-web,real=gw1=10.1.0.1":   "is not free to be its virtual IP",
		"--network beta-web --route 10.9.0.0/16": "routes[0].via",
	} {
		refused(t, want, strings.Fields("gateway add edge --member gw1 "+flags)...)
	}
}
