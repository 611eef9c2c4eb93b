package walk

import (
	"net"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/locus-sdn/locus/apps/distribution/policy"
	"github.com/locus-sdn/locus/testbed/internal/emulator"
)

// In the walk each ToR and hypervisor has two ports to an ordinary network, and may get an uplink.

var uplinkPorts = []string{"up0", "up1"}

// segment stands for that network, and for the flows that return probes or hand them to the server.
type segment struct {
	mu sync.Mutex
	// at has the switches with an uplink, by the first four bytes of their addresses and by their group address.
	at map[string]*node
	// vlan is by switch. Frames pass between those that have the same.
	vlan   map[*node]int
	reason uint32
}

func (w *world) cableSegment() {
	w.segment = &segment{vlan: map[*node]int{}}
	for _, n := range w.switches {
		if n.role == "tor" || n.role == "hypervisor" {
			for _, port := range uplinkPorts {
				n.AddWire(port, func(frame []byte) { w.segment.carry(n, frame) })
			}
		}
	}
}

func (g *segment) carry(from *node, frame []byte) {
	const mtu = 1600
	destination := net.HardwareAddr(frame[:6]).String()
	g.mu.Lock()
	to, registers := g.at[destination], emulator.Registers{}
	if to == nil {
		to = g.at[destination[:len("00:00:00:00")]]
	}
	passes := to != nil && g.vlan[to] == g.vlan[from] && len(frame) <= 14+mtu
	registers.Reg[reasonRegister] = g.reason
	g.mu.Unlock()
	if !passes {
		return
	}
	if !strings.HasSuffix(destination, "ff:ff") {
		to = from
	}
	for _, port := range uplinkPorts {
		to.Punt(port, registers, frame)
	}
}

type uplinked struct {
	Name, MAC, Prefix, Uplink string
	State                     string `json:"uplink_state"`
	MTU                       int    `json:"uplink_mtu"`
}

var setsReason = regexp.MustCompile(`set_field:(0x\w+)/0xff->reg15,CONTROLLER`)

// followUplinks tells the segment which switches have an uplink now.
func (w *walk) followUplinks() {
	at, code := map[string]*node{}, uint64(0)
	for _, s := range list[uplinked](w.world, "/v1/switches") {
		if !strings.HasPrefix(s.Uplink, "up") {
			continue
		}
		n := w.node(s.Name)
		at[s.Prefix], at["0f"+s.MAC[2:]] = n, n
		w.reached["an uplink that is "+s.State]++
		if s.MTU > 0 {
			w.reached["a measured uplink"]++
		}
		if n.socket == nil || w.segment.reason != 0 {
			continue
		}
		for _, flow := range list[struct{ Actions string }](w.world, "/v1/switches/"+s.Name+"/flows?table=from-uplink") {
			if found := setsReason.FindStringSubmatch(flow.Actions); found != nil {
				code, _ = strconv.ParseUint(found[1], 0, 8) // with none, no uplink is ever measured
			}
		}
	}
	w.segment.mu.Lock()
	defer w.segment.mu.Unlock()
	w.segment.at, w.segment.reason = at, max(w.segment.reason, uint32(code))
}

func (w *walk) setVLAN(name string, vlan int) {
	w.segment.mu.Lock()
	defer w.segment.mu.Unlock()
	w.segment.vlan[w.node(name)] = vlan
}

func (w *walk) changeUplink() {
	name := oneOf(w, "hv1", "hv2", "hv3", "tor1", "tor2", "tor3")
	switch w.IntN(6) {
	case 0:
		port, state := oneOf(w, uplinkPorts...), oneOf(w, emulator.Up, emulator.Down, emulator.Absent)
		w.describe("port %s of %s is %s", port, name, state)
		w.node(name).SetPort(port, state)
	case 1:
		vlan := w.IntN(2)
		w.describe("the uplink of %s is in VLAN %d", name, vlan)
		w.setVLAN(name, vlan)
	default:
		// Some of these are a VM's port, or a gateway's.
		for _, name := range []string{name, oneOf(w, hypervisors...)} {
			w.call(http.MethodPatch, "/v1/switches/"+name, object{"uplink": oneOf(w, "up0", "up0", "up0,up1", "up1,up0", "", vmPorts[0], outsidePort)})
		}
	}
	w.followUplinks()
	pass(time.Duration(w.IntN(3)) * 2 * time.Second)
	w.followUplinks()
}

func (w *walk) expectUplinks(want map[string]string) {
	w.Helper()
	w.followUplinks()
	pass(8 * time.Second)
	for _, s := range list[uplinked](w.world, "/v1/switches") {
		if s.State != want[s.Name] {
			w.Errorf("the uplink of %s is %q, want %q", s.Name, s.State, want[s.Name])
		}
	}
}

func TestUplinksThatCannotWorkAreRefused(t *testing.T) {
	plain(t, policy.SALPush, 0, func(w *walk) {
		gateway := func(member, port string) object {
			return object{
				"members": []object{{"switch": member}}, "networks": []object{{"network": "green"}},
				"outside": []object{{"port": port, "subnets": []string{"192.0.2.0/24"}, "ips": []string{"192.0.2.1"}, "real": object{member: []string{"192.0.2.2"}}}},
			}
		}
		w.must(http.MethodPatch, "/v1/switches/hv1", object{"uplink": "up0,up1"})
		w.must(http.MethodPut, "/v1/networks/green", object{"subnets": []string{"10.9.0.0/24"}})
		w.must(http.MethodPut, "/v1/gateways/edge", gateway("hv2", outsidePort))
		_, before := w.request(http.MethodGet, "/v1/export", nil)
		for _, c := range []struct {
			method, path string
			body         object
			cause        string
		}{
			{http.MethodPatch, "switches/core1", object{"uplink": "up0"}, "only a hypervisor or a ToR"},
			{http.MethodPatch, "switches/hv1", object{"role": "core"}, "only a hypervisor or a ToR"},
			{http.MethodPatch, "switches/hv1", object{"peer": "tor1"}, "has a peer"},
			{http.MethodPatch, "switches/tor1", object{"peer": "hv1"}, "is a hypervisor"},
			{http.MethodPatch, "switches/hv2", object{"prefix": "02:99:99:99"}, "has a location"},
			{http.MethodPatch, "switches/hv2", object{"uplink": "up0,"}, "empty name"},
			{http.MethodPatch, "switches/hv2", object{"uplink": "up0, up1"}, "a space"},
			{http.MethodPatch, "switches/hv2", object{"uplink": "up0,up0"}, "listed twice"},
			{http.MethodPatch, "switches/hv2", object{"uplink": strings.Repeat("a,", 16) + "b"}, "the limit is 16"},
			{http.MethodPatch, "switches/hv2", object{"uplink": "a-name-of-over-15-bytes"}, "connect the OVSDB"},
			{http.MethodPatch, "switches/hv2", object{"uplink": tunnelPort}, "tunnel port"},
			{http.MethodPatch, "switches/hv2", object{"uplink": "tor2"}, "is the link to switch"},
			{http.MethodPatch, "switches/hv2", object{"uplink": outsidePort}, "outside link of gateway"},
			{http.MethodPatch, "switches/hv3", object{"uplink": "up0,p0"}, `VM \"watcher\" is on port`},
			{http.MethodPut, "gateways/edge", gateway("hv1", "up1"), "is its uplink"},
			{http.MethodPut, "vms/new", object{"network": "blue", "mac": hostMAC(2), "switch": "hv1", "port": "up1"}, "is its uplink"},
			{http.MethodPost, "vms/watcher/move", object{"switch": "hv1", "port": "up0"}, "is its uplink"},
		} {
			if status, reply := w.request(c.method, "/v1/"+c.path, c.body); status < http.StatusBadRequest || !strings.Contains(string(reply), c.cause) {
				w.Errorf("%s %s %v: %d %s", c.method, c.path, c.body, status, reply)
			}
		}
		if _, after := w.request(http.MethodGet, "/v1/export", nil); string(after) != string(before) {
			w.Errorf("the export was\n%s\nand is\n%s", before, after)
		}
	})
}

// After a restart, a switch that is silent may be the first to connect. It hears no other, which says nothing of them.
func TestASilentUplinkIsNoWitness(t *testing.T) {
	plain(t, policy.SALPush, 0, func(w *walk) {
		for _, name := range hypervisors {
			w.must(http.MethodPatch, "/v1/switches/"+name, object{"uplink": "up0"})
		}
		w.setVLAN("hv1", 1)
		want := map[string]string{"hv1": "silent", "hv2": "up", "hv3": "up"}
		w.expectUplinks(want)
		w.disconnect(w.node("hv2"))
		w.expectUplinks(want)
		w.disconnect(w.node("hv3"))
		w.expectUplinks(want)
		w.connect(w.node("hv2"))
		w.setVLAN("hv1", 0)
		w.setVLAN("hv3", 1)
		w.expectUplinks(map[string]string{"hv1": "up", "hv2": "up", "hv3": "silent"})
	})
}
