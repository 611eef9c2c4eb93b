package e2e

import (
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

func (f *fabric) explained(t *testing.T, name, query string) []api.Flow {
	t.Helper()
	var page api.Page[api.Flow]
	check(t, f.ctl.Get("/v1/switches/"+name+"/flows?"+query, &page))
	return page.Items
}

func meanings(flows []api.Flow) (texts []string) {
	for _, flow := range flows {
		texts = append(texts, flow.Meaning)
	}
	return texts
}

// idleVM registers a VM on a new port of its own name, unless the settings name a port.
func (f *fabric) idleVM(t *testing.T, name, network, at string, n int, settings lab.Object) {
	t.Helper()
	body := lab.Object{"network": network, "mac": fmt.Sprintf("52:54:00:00:00:%02x", n), "ips": []string{fmt.Sprint("10.1.0.", n)}, "switch": at, "port": name}
	for key, value := range settings {
		body[key] = value
	}
	if body["port"] == name {
		check(t, f.Switch(at).AddIdlePorts(name))
	}
	check(t, f.ctl.Put("/v1/vms/"+name, body))
	f.awaitState(t, name, "active")
}

// newFabricWithEverything has a pair and a third ToR, every mode and header, and each feature that adds flows.
func newFabricWithEverything(t *testing.T) *fabric {
	t.Helper()
	topology := lab.LeafSpine(2, 3, 1)
	topology.Links = append(topology.Links, lab.LinkSpec{A: "hv1", B: "tor2"})
	topology.Switches = append(topology.Switches, lab.SwitchSpec{Name: "west", Role: lab.ToR})
	topology.RunAlone("hv3") // a machine has one tunnel port
	f := newFabricOn(t, lab.Dummy, lab.MPLS, topology)
	check(t, errors.Join(
		f.Switch("hv1").AddTunnelPort(), f.Switch("hv3").AddTunnelPort(), f.Switch("west").AddIdlePorts("site", "wan"),
		f.Switch("hv1").AddIdlePorts(lab.OutsidePort, "trunk"), f.Switch("hv3").AddIdlePorts(lab.OutsidePort, "landing"),
	))
	for name, body := range map[string]lab.Object{
		"tor1": {"peer": "tor2"}, "tor2": {"peer": "tor1"},
		"hv1":  {"role": "hypervisor", "vtep": "172.16.0.1", "underlay_mtu": 1500},
		"hv2":  {"role": "hypervisor", "forwarding": "routed", "capacity": 2},
		"hv3":  {"role": "hypervisor", "vtep": "172.16.0.3"},
		"west": {"role": "border", "border": lab.Object{"site": "west", "site_port": "site", "interconnect": []string{"wan"}, "vlans": []int{0, 7}}},
	} {
		check(t, f.ctl.Put("/v1/switches/"+name, body))
	}
	check(t, f.Switch("tor3").AddIdlePorts("up0", "up1"))
	check(t, f.ctl.Put("/v1/switches/tor3", lab.Object{"uplink": "up0,up1"}))
	var routed []lab.Object
	for i, body := range []lab.Object{
		{"dhcp": true}, {"header": "mpls", "learn": true}, {"header": "802.1ah", "broadcast": "drop"}, {"mode": "mat"}, {"mode": "vxlan"},
	} {
		network := fmt.Sprint("net", i)
		body["tenant"], body["subnets"] = "acme", []string{fmt.Sprintf("10.%d.0.0/24", i), fmt.Sprintf("fd00:%d::/64", i)}
		check(t, f.ctl.Put("/v1/networks/"+network, body))
		routed = append(routed, lab.Object{"network": network, "mtu": 1400})
		for j, at := range []string{"hv1", "hv3", "hv2", "tor3"} {
			settings := lab.Object{"ips": []string{fmt.Sprintf("10.%d.0.%d", i, 10+j), fmt.Sprintf("fd00:%d::%d", i, 10+j)}, "router": j == 1}
			if j == 0 {
				settings["port"], settings["vlan"] = "trunk", i+1
				settings["allowed"] = []string{fmt.Sprintf("10.%d.0.128/25", i), "00:00:5e:00:01:01"}
			}
			if j < 2 || body["mode"] != "vxlan" {
				f.idleVM(t, network+"-"+at, network, at, 16*i+j+1, settings)
			}
		}
	}
	check(t, f.ctl.Put("/v1/vms/far", lab.Object{"network": "net4", "mac": "52:54:00:00:01:01", "ips": []string{"10.4.0.99"}, "vtep": "172.16.0.99"}))
	check(t, f.ctl.Put("/v1/gateways/edge", lab.Object{
		"members": []lab.Object{{"switch": "hv1"}, {"switch": "hv3"}}, "networks": routed, "vtep": "172.17.0.1",
		"outside": []lab.Object{{
			"tenant": "acme", "port": lab.OutsidePort, "vlan": 9, "subnets": []string{"192.0.2.0/24"}, "ips": []string{"192.0.2.1"},
			"real": lab.Object{"hv1": []string{"192.0.2.2"}, "hv3": []string{"192.0.2.3"}},
		}},
		"routes": []lab.Object{{"tenant": "acme", "to": "0.0.0.0/0", "via": "192.0.2.254"}},
	}))
	move := func(vm string, body lab.Object) {
		check(t, f.ctl.Call(http.MethodPost, "/v1/vms/"+vm+"/move?wait=true", body, nil))
	}
	move("net0-hv1", lab.Object{"switch": "hv3", "port": "landing", "vlan": 0})
	move("net3-hv2", lab.Object{"switch": "hv3", "port": "landing", "vlan": 5, "now": true})
	f.synced(t)

	// These frames make the switch add flows of its own: for the outside router, and for the VM that has arrived.
	router := craft.Peer{MAC: net.HardwareAddr{2, 0, 0, 0, 9, 9}, IP: ip("192.0.2.254")}
	mover := craft.Peer{MAC: net.HardwareAddr{0x52, 0x54, 0, 0, 0, 1}, IP: ip("10.0.0.10")}
	eventually(t, func() error {
		for port, frame := range map[string][]byte{
			lab.OutsidePort: craft.Tag(craft.Announce(router), 9), "landing": craft.Ask(mover, craft.Peer{IP: ip("10.0.0.11")}),
		} {
			_, err := f.Switch("hv3").OVS.Appctl("netdev-dummy/receive", port, hex.EncodeToString(frame))
			check(t, err)
		}
		if len(f.explained(t, "hv3", "table=gateway-learned")) == 0 || len(f.explained(t, "hv3", "table=arrival-spoken")) == 0 {
			return errors.New("hv3 has not learned")
		}
		return nil
	})
	return f
}

// unexplained finds what a meaning has only if a declaration or a phrase is missing.
var unexplained = regexp.MustCompile(`(?i)reg\d|metadata|NXM_|OXM_|\b[a-z0-9]+_[a-z]+\b|\bdo [a-z]+[(:]|table \d|unknown (network|switch|port|location|tenant|reason)|%!`)

func TestEveryFlowHasAMeaning(t *testing.T) {
	t.Parallel()
	f := newFabricWithEverything(t)
	// Only a datapath with no ND responder has these tables.
	seen := map[string]bool{"substitute": true, "gateway-advertise": true}
	passing := map[string][]api.Flow{"hv3": f.gatewaysOwnFlows(t)}
	for _, s := range f.Switches() {
		for _, flow := range append(f.explained(t, s.Name, ""), passing[s.Name]...) {
			seen[flow.TableName] = true
			texts := []string{flow.Meaning, flow.TableMeaning}
			for _, g := range flow.CalledGroups() {
				texts = append(texts, g.Meaning)
			}
			if slices.Contains(texts, "") || strings.Contains(flow.Meaning, "run group") || slices.ContainsFunc(texts, unexplained.MatchString) {
				t.Errorf("%s, table %d, %s actions=%s\nreads %q", s.Name, flow.Table, flow.Match, flow.Actions, texts)
			}
			listed := fmt.Sprint(flow.Actions, flow.CalledGroups())
			for _, call := range regexp.MustCompile(`group:(\d+)`).FindAllStringSubmatch(listed, -1) {
				if !strings.Contains(listed, "group_id="+call[1]+",") {
					t.Errorf("%s, table %d: group %s is called and not shown: %s", s.Name, flow.Table, call[1], listed)
				}
			}
		}
	}
	// The page lists every table that is declared.
	for _, table := range regexp.MustCompile("(?m)^\\| \\d+ `([^`]+)` \\|").FindAllStringSubmatch(pipelinePage(t), -1) {
		if !seen[table[1]] {
			t.Errorf("this fabric has no flow in %s: give it the feature that fills that table", table[1])
		}
	}
}

func TestFlowsAreReadAndFiltered(t *testing.T) {
	t.Parallel()
	f := newFabricOn(t, lab.Dummy, lab.MPLS, lab.LeafSpine(1, 2, 1))
	f.network(t, "blue")
	f.network(t, "red")
	f.idleVM(t, "w1", "blue", "hv1", 1, lab.Object{"ips": []string{"10.1.0.1", "fd00::1"}})
	f.idleVM(t, "w10", "blue", "hv1", 10, lab.Object{"port": "w1"})
	f.idleVM(t, "db", "blue", "hv2", 2, nil)
	f.idleVM(t, "twin", "red", "hv1", 3, lab.Object{"ips": []string{"10.1.0.1"}})
	f.synced(t)

	t.Run("filters are exact", func(t *testing.T) {
		for query, want := range map[string][]string{
			"vm=w1": {"vm w1", "port w1", "network blue"}, "vm=w10": {"vm w10", "port w1", "network blue"}, "vm=db": {"vm db"},
			"network=red": {"vm twin", "network red"},
			"ip=10.1.0.1": {"vm w1", "vm twin"}, "ip=10.1.0.1&network=blue": {"vm w1"}, "ip=FD00:0::1": {"vm w1"},
			"ip=10.1.0.8/29": {"vm w10"}, "ip=10.1.0.100": nil,
			"mac=5254.0000.000A": {"vm w10"}, "table=locate&vm=db": {"vm db"}, "table=204&vm=db": {"vm db"}, "table=99": nil,
		} {
			var got []string
			for _, flow := range f.explained(t, "hv1", query) {
				got = append(got, flow.Owner)
			}
			if got = slices.Compact(slices.Sorted(slices.Values(got))); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
				t.Errorf("%s finds the flows of %q, want %q", query, got, want)
			}
		}
		for q, same := range map[string]string{"w1": "vm=w1", "vm+w1": "vm=w1", "10.1.0.1": "ip=10.1.0.1", "red": "network=red", "52:54:00:00:00:01": "mac=525400000001"} {
			var tables api.Page[api.Table]
			check(t, f.ctl.Get("/v1/switches/hv1/tables?q="+q, &tables))
			var got []string
			for _, table := range tables.Items {
				got = append(got, meanings(table.Flows)...)
			}
			if want := meanings(f.explained(t, "hv1", same)); !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
				t.Errorf("q=%s finds\n%q\nand %s\n%q", q, got, same, want)
			}
		}
	})

	t.Run("a bad filter says why", func(t *testing.T) {
		for flags, want := range map[string]string{
			"--vm w": `no VM is named "w"`, "--network Blue": `no network is named "Blue"`, "--ip 10.1.0": "not an IP address", "--mac 52:54": "not a MAC address",
			"--table 256": "from 0 to 255", "--table locat": "table's name", "--vm=": "--vm is empty", "--vm w1 --diff": "cannot be given with --diff",
			"--raw --meaning": "cannot be given with --raw",
		} {
			if _, err := f.ctl.CLI(append([]string{"flows", "hv1"}, strings.Fields(flags)...)...); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%s: got %v, want %q", flags, err, want)
			}
		}
	})

	const located = "blue 10.1.0.2 is 52:54:00:00:00:02, at tor2"
	t.Run("words on a terminal, and ovs-ofctl syntax in a pipe", func(t *testing.T) {
		for _, command := range []string{"flows hv1 --vm db", "trace w1 10.1.0.2 --arp"} {
			for _, c := range []struct {
				flag            string
				terminal, words bool
			}{{"", false, false}, {"--meaning", false, true}, {"", true, true}, {"--raw", true, false}} {
				run := f.ctl.CLI
				if c.terminal {
					run = func(args ...string) (string, error) { return f.onTerminal(t, args...) }
				}
				out, err := run(strings.Fields(command + " " + c.flag)...)
				check(t, err)
				if strings.Contains(out, located) != c.words || !strings.Contains(out, "unicast: vm db") || strings.HasPrefix(command, "flows") && strings.Contains(out, "actions=") == c.words {
					t.Errorf("locus %s with %+v:\n%s", command, c, out)
				}
			}
		}
	})

	t.Run("a flow changed by hand reads as it is", func(t *testing.T) {
		hv := f.Switch("hv1")
		for _, command := range [][]string{
			{"mod-flows", "table=204,metadata=1,xxreg0=0xffff0a010002,actions=load:0x15254->reg6,load:0xa->reg7"},
			{"add-group", "group_id=7,type=all,bucket=output:w1,bucket=output:twin"},
			{"add-group", "group_id=8,type=indirect,bucket=group:7"},
			{"add-flow", "table=99,tcp,nw_dst=192.0.2.0/24,tp_dst=80,actions=group:8"},
		} {
			_, err := hv.Ofctl(command[0], command[1])
			check(t, err)
		}
		for query, want := range map[string]string{
			"table=locate&ip=10.1.0.2": "blue 10.1.0.2 is 52:54:00:00:00:0a, on port w1",
			"table=99":                 "TCP over IPv4 to 192.0.2.0/24, if the destination port is 80: with a copy each [send to port w1] and [send to port twin]",
		} {
			if got := meanings(f.explained(t, "hv1", query)); !slices.Equal(got, []string{want}) {
				t.Errorf("got %q, want %q", got, want)
			}
		}
		out, err := f.ctl.CLI("flows", "hv1", "--table", "99")
		if check(t, err); !strings.Contains(out, "\n    # group_id=8,type=indirect,bucket=actions=group:7\n    #   group_id=7,type=all,") {
			t.Errorf("the groups are not under their flow:\n%s", out)
		}
	})
}

// onTerminal runs a client command with a pseudo-terminal as its output.
func (f *fabric) onTerminal(t *testing.T, args ...string) (string, error) {
	t.Helper()
	command := exec.Command("script", "--quiet", "--return", "--command", strings.Join(append([]string{f.Binary}, args...), " "), os.DevNull)
	command.Env = append(os.Environ(), "LOCUS_API="+f.ctl.URL())
	return f.NS.Output(command)
}
