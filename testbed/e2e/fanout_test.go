package e2e

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"hash/crc32"
	"net/http"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

var fanOutPorts = flag.Int("fanout.ports", 1100, "how many ports TestFanOutToPorts gives its switch")

const (
	manyPlaces = 2500
	// The first frame takes another way through the datapath than those that find its flows there.
	fanOutRounds = 2
)

// storedBridge is a store's record of a switch's ports.
type storedBridge struct {
	DPID  uint64        `json:"dpid"`
	Away  bool          `json:"away"`
	Ports []*storedPort `json:"ports"`
}

type storedPort struct {
	Number uint32     `json:"number"`
	Name   string     `json:"name"`
	MAC    string     `json:"mac,omitempty"`
	Live   bool       `json:"live"`
	Far    lab.Object `json:"far,omitempty"`
	Up     bool       `json:"up"`
	MTU    int        `json:"mtu,omitempty"`
}

// standIns are switches that exist only in the store, as if they had lost their control connections. Locus goes on using them.
type standIns map[string]*storedBridge

// port returns a switch's port, which it adds if need be.
func (s standIns) port(name, port string) *storedPort {
	if s[name] == nil {
		s[name] = &storedBridge{DPID: 1<<32 | uint64(crc32.ChecksumIEEE([]byte(name))), Away: true}
	}
	if i := slices.IndexFunc(s[name].Ports, func(p *storedPort) bool { return p.Name == port }); i >= 0 {
		return s[name].Ports[i]
	}
	p := &storedPort{Number: uint32(len(s[name].Ports) + 1), Name: port, Live: true}
	s[name].Ports = append(s[name].Ports, p)
	return p
}

func (s standIns) link(a, aPort, b, bPort string) {
	near, far := s.port(a, aPort), s.port(b, bPort)
	near.Far, near.Up, near.MTU = lab.Object{"switch": b, "port": far.Number}, true, lab.FabricMTU
	far.Far, far.Up, far.MTU = lab.Object{"switch": a, "port": near.Number}, true, lab.FabricMTU
}

// addStandIns declares switches, and has cable link them to each other and to the ports of a real one, while Locus is stopped.
func (f *fabric) addStandIns(t *testing.T, real string, switches []lab.Object, cable func(standIns)) {
	t.Helper()
	check(t, f.ctl.Call(http.MethodPost, "/v1/apply?brief", lab.Object{"switches": switches}, nil))
	check(t, f.ctl.Stop())
	store, err := location.OpenBolt(f.ctl.Data)
	check(t, err)
	bridges, whole := standIns{real: {}}, lab.Object{}
	check(t, store.Load(func(r location.Record) error {
		if r.Kind != "topology" || r.Name != real {
			return nil
		}
		return errors.Join(json.Unmarshal(r.Data, bridges[real]), json.Unmarshal(r.Data, &whole))
	}))
	cable(bridges)
	whole["ports"] = bridges[real].Ports
	var records []location.Record
	for name, bridge := range bridges {
		data, err := json.Marshal(bridge)
		if name == real {
			data, err = json.Marshal(whole)
		}
		check(t, err)
		records = append(records, location.Record{Kind: "topology", Name: name, Data: data})
	}
	check(t, errors.Join(store.Write(records), store.Close()))
	check(t, f.ctl.Start())
	f.synced(t)
}

// eachOnce waits until the wires have had n frames that key gives a name, and fails unless all the names differ.
// It returns once the whole fan-out has come, so a second copy shows in this round or the next.
func eachOnce(t *testing.T, what string, n int, key func(lab.Frame) string, wires ...wire) {
	t.Helper()
	got := map[string]bool{}
	eventually(t, func() error {
		for _, w := range wires {
			for _, frame := range w.Take() {
				if name := key(frame); got[name] {
					t.Fatalf("%s reached %s twice", what, name)
				} else if name != "" {
					got[name] = true
				}
			}
		}
		if len(got) != n {
			return fmt.Errorf("%s reached %d of %d", what, len(got), n)
		}
		return nil
	})
}

func refusedFor(t *testing.T, err error, limit string) {
	t.Helper()
	if refusal, ok := errors.AsType[*lab.Refusal](err); !ok || refusal.Status != http.StatusConflict || !strings.Contains(refusal.Body, limit) {
		t.Fatalf("got %v, want a refusal that says %q", err, limit)
	}
}

// refusesMore holds Locus to a limit: the VMs are refused, unless the network drops broadcast.
func (f *fabric) refusesMore(t *testing.T, limit string, vms []lab.VM) {
	t.Helper()
	refusedFor(t, f.ctl.Register(vms...), limit)
	check(t, f.ctl.Call(http.MethodPatch, "/v1/networks/blue", lab.Object{"broadcast": "drop"}, nil))
	check(t, f.ctl.Call(http.MethodPost, "/v1/vms", vms, nil))
	refusedFor(t, f.ctl.Call(http.MethodPatch, "/v1/networks/blue", lab.Object{"broadcast": "flood"}, nil), limit)
}

// roomForVeths does what docs/limits.md asks where the kernel datapath sends thousands of copies onto veths.
func (f *fabric) roomForVeths(t *testing.T) {
	const setting = "/proc/sys/net/core/netdev_max_backlog"
	if f.Datapath != lab.Kernel {
		return
	}
	before, err := os.ReadFile(setting)
	check(t, errors.Join(err, os.WriteFile(setting, []byte(fmt.Sprint(2*manyPlaces)), 0o600)))
	t.Cleanup(func() { check(t, os.WriteFile(setting, before, 0o600)) })
}

func TestFanOutToLocations(t *testing.T) {
	t.Parallel()
	topology := lab.LeafSpine(0, 1, 1)
	topology.Hosts = []lab.HostSpec{host("below", "hv1", 1), host("metal", "tor1", 2),
		{Name: "up1", Switch: "tor1", MTU: lab.FabricMTU}, {Name: "up2", Switch: "tor1", MTU: lab.FabricMTU}}
	f := newFabric(t, lab.NSH, topology)
	f.roomForVeths(t)
	const racks = 4000
	switches := []lab.Object{{"name": "core", "role": "core"}}
	for i := range racks {
		switches = append(switches, lab.Object{"name": fmt.Sprint("rack", i)})
	}
	f.addStandIns(t, "tor1", switches, func(s standIns) {
		s.link("tor1", "up1", "core", "down1")
		s.link("tor1", "up2", "core", "down2")
		for i := range manyPlaces {
			s.link("core", fmt.Sprint("rack", i), fmt.Sprint("rack", i), "up")
		}
	})
	hosts := f.join(t, "blue", "below", "metal")
	vms := crowd(1, racks, func(i int, vm *lab.VM) { vm.Network, vm.Switch, vm.Port = "blue", fmt.Sprint("rack", i), "vm" })
	f.register(t, vms[:manyPlaces]...)
	uplinks := []wire{tap(t, "up1", f.Host("up1").Port.Interface), tap(t, "up2", f.Host("up2").Port.Interface)}

	for _, f.format = range lab.Formats {
		t.Run(string(f.format), func(t *testing.T) {
			f.network(t, "blue")
			for i, from := range hosts {
				out, other := tapHost(t, from), tapHost(t, hosts[1-i])
				for range fanOutRounds {
					mark := newMark()
					check(t, out.Send(craft.Datagram(peer(from, (*lab.Host).IPv4), craft.Broadcast, mark)))
					eachOnce(t, "a broadcast from "+from.Name, manyPlaces, func(f lab.Frame) string {
						if !f.Outgoing || !bytes.Contains(f.Data, []byte(mark)) {
							return ""
						}
						return f.Dst().String()
					}, uplinks...)
					delivered(t, mark, []wire{other}, out)
				}
			}
		})
	}
	t.Run("limit", func(t *testing.T) {
		f.refusesMore(t, "4001 locations, and a broadcast reaches at most 4000", vms[manyPlaces:])
	})
}

func TestFanOutToVTEPs(t *testing.T) {
	t.Parallel()
	o := newOverlay(t, 1, []lab.HostSpec{lab.OnSubnet("a", "hv1", 1, 10), lab.OnSubnet("router-side", "hv1", 2, 10)})
	check(t, o.ctl.Put("/v1/networks/blue", lab.Object{"mode": "vxlan", "vni": blueVNI, "subnets": append(lab.Subnets(1), "10.96.0.0/12")}))
	check(t, o.ctl.Put("/v1/networks/green", lab.Object{"mode": "vxlan", "subnets": lab.Subnets(2)}))
	a, green := o.Host("a"), o.Host("router-side")
	vms := crowd(1, 4000, func(i int, vm *lab.VM) {
		vm.Network, vm.VTEP = "blue", netip.AddrFrom4([4]byte{172, 16, byte(100 + i/250), byte(i%250 + 1)})
	})
	o.register(t, append(vms[:manyPlaces:manyPlaces], a.VM("blue"), green.VM("green"))...)
	if o.Datapath == lab.Kernel {
		// Linux holds only so many packets while it resolves their next hop, as docs/limits.md says.
		_, err := o.Switch("hv1").OVS.NS.Run("ping", "-c1", o.vteps["hv1"].IP.Prev().String())
		check(t, err)
	}
	underlay := tap(t, "underlay", lab.Interface{NS: o.Switch("hv1").OVS.NS, Name: "underlay"})
	reachesAll := func(t *testing.T, what string, has []byte, repeats bool) {
		t.Helper()
		seen := map[string]bool{}
		eachOnce(t, what, manyPlaces, func(f lab.Frame) string {
			if !f.Outgoing || !bytes.Contains(f.Data, has) {
				return ""
			}
			packet := f.Decode()
			if vxlan, ok := packet.Layer(layers.LayerTypeVXLAN).(*layers.VXLAN); !ok || vxlan.VNI != blueVNI || packet.NetworkLayer().NetworkFlow().Src().String() != o.vteps["hv1"].IP.String() {
				t.Fatalf("a copy of %s is %s", what, packet)
			}
			vtep := packet.NetworkLayer().NetworkFlow().Dst().String()
			if repeats && seen[vtep] {
				return ""
			}
			seen[vtep] = true
			return vtep
		}, underlay)
	}

	t.Run("broadcast", func(t *testing.T) {
		for range fanOutRounds {
			mark := newMark()
			check(t, tapHost(t, a).Send(craft.Datagram(peer(a, (*lab.Host).IPv4), craft.Broadcast, mark)))
			reachesAll(t, "a broadcast", []byte(mark), false)
		}
	})
	t.Run("announcement", func(t *testing.T) {
		check(t, tapHost(t, a).Send(craft.Announce(peer(a, (*lab.Host).IPv4))))
		reachesAll(t, "an announcement", a.IPv4().AsSlice(), false)
	})
	t.Run("a gateway asks", func(t *testing.T) {
		check(t, o.ctl.Put("/v1/gateways/edge", lab.Object{"members": []lab.Object{{"switch": "hv1"}}, "networks": []lab.Object{{"network": "blue"}, {"network": "green"}}}))
		check(t, errors.Join(a.UseRouter(), green.UseRouter()))
		o.synced(t)
		reaches(t, green, a.IPv4())
		silent := ip("10.1.0.77")
		router, err := green.Neighbor(ip("10.2.0.1"))
		check(t, err)
		check(t, tapHost(t, green).Send(craft.Datagram(peer(green, (*lab.Host).IPv4), craft.Peer{MAC: router, IP: silent}, newMark())))
		reachesAll(t, "a gateway's request", silent.AsSlice(), true)
	})
	t.Run("limit", func(t *testing.T) {
		o.refusesMore(t, "4001 VTEPs, and a broadcast reaches at most 4000", vms[manyPlaces:])
	})
}

// A ToR's ports lead first to VMs, and then to hypervisors. Its uplink leads to so many locations that their copies fork too.
func TestFanOutToPorts(t *testing.T) {
	t.Parallel()
	const racks, burst = 300, 10
	// The kernel's machine cannot build a binary.
	options := lab.Options{Datapath: lab.Kernel, Binary: os.Getenv(labtest.BinaryVariable)}
	if os.Getenv(lab.DatapathVariable) != string(lab.Kernel) {
		options = lab.Options{Datapath: lab.Dummy, Binary: withQuarantine(t)}
	}
	f := &fabric{Lab: labtest.New(t, options), format: lab.NSH}
	var err error
	f.ctl, err = f.StartController(lab.ControllerSpec{})
	check(t, err)
	check(t, f.ctl.Adopt(t.Context(), lab.LeafSpine(0, 1, 1)))
	tor, hv, ports := f.Switch("tor1"), f.Switch("hv1"), make([]string, *fanOutPorts)
	for i := range ports {
		ports[i] = fmt.Sprint("p", i)
	}
	check(t, errors.Join(hv.AddIdlePorts("far"), tor.AddIdlePorts("near", "suspect", "up")))
	for some := range slices.Chunk(ports, 700) {
		check(t, tor.AddIdlePorts(some...))
	}
	f.network(t, "blue")
	few := crowd(0, 3, func(i int, vm *lab.VM) {
		vm.Network, vm.Switch, vm.Port = "blue", []string{"hv1", "tor1", "tor1"}[i], []string{"far", "near", "suspect"}[i]
	})
	// Each has its own tag, which makes the most actions.
	vms := crowd(1, len(ports), func(i int, vm *lab.VM) { vm.Network, vm.Switch, vm.Port, vm.VLAN = "blue", "tor1", ports[i], i+1 })
	f.register(t, slices.Concat(few, vms)...)
	f.synced(t)
	switches := []lab.Object{{"name": "core", "role": "core"}}
	for i := range racks {
		switches = append(switches, lab.Object{"name": fmt.Sprint("rack", i)})
	}
	f.addStandIns(t, "tor1", switches, func(s standIns) {
		s.link("tor1", "up", "core", "down")
		for i := range racks {
			s.link("core", fmt.Sprint("rack", i), fmt.Sprint("rack", i), "up")
		}
	})
	f.register(t, crowd(2, racks, func(i int, vm *lab.VM) { vm.Network, vm.Switch, vm.Port = "blue", fmt.Sprint("rack", i), "vm" })...)

	// sends has a VM send frames, and waits until each port has sent as many. It returns what all ports have sent meanwhile.
	// Link probes count too, but a port with a VM gets none, and one with a link too few to pass for a burst.
	sends := func(t *testing.T, from lab.VM, frame []byte) map[string]int {
		t.Helper()
		before, err := tor.Sent()
		check(t, err)
		if f.Datapath == lab.Dummy {
			_, err = tor.OVS.Appctl(append([]string{"netdev-dummy/receive", from.Port}, slices.Repeat([]string{hex.EncodeToString(frame)}, burst)...)...)
			check(t, err)
		} else {
			out := tap(t, from.Port, lab.Interface{NS: tor.OVS.NS, Name: from.Port + "-o"})
			check(t, out.Send(slices.Repeat([][]byte{frame}, burst)...))
		}
		var sent map[string]int
		eventually(t, func() error {
			sent, err = tor.Sent()
			check(t, err)
			for port := range sent {
				sent[port] -= before[port]
			}
			if i := slices.IndexFunc(ports, func(port string) bool { return sent[port] < burst }); i >= 0 {
				return fmt.Errorf("%s sent %d of %d frames from %s", ports[i], sent[ports[i]], burst, from.Port)
			}
			return nil
		})
		return sent
	}
	broadcasts := func(t *testing.T, toSuspect int) {
		f.synced(t)
		for _, from := range few[:2] {
			sent := sends(t, from, craft.Datagram(vmPeer(t, from), craft.Broadcast, "to all"))
			if sent["suspect"] != toSuspect || sent["up"] < racks*burst || from.Port == "near" && sent["near"] != 0 {
				t.Errorf("after %d broadcasts from %s, the suspect has %d, the racks %d and near %d", burst, from.Port, sent["suspect"], sent["up"], sent["near"])
			}
		}
	}
	reachesVMs := func(t *testing.T, toSuspect int) {
		broadcasts(t, toSuspect)
		sent := sends(t, few[1], craft.Announce(vmPeer(t, few[1])))
		if i := slices.IndexFunc(ports, func(port string) bool { return sent[port] != burst }); i >= 0 || sent["suspect"] != toSuspect {
			t.Errorf("after %d announcements, the suspect has %d and port number %d too many", burst, sent["suspect"], i)
		}
	}
	t.Run("VMs", func(t *testing.T) { reachesVMs(t, burst) })
	if f.ctl.Get("/v1/quarantines", nil) == nil {
		t.Run("through a hook", func(t *testing.T) {
			if flows, err := lab.List[lab.Object](f.ctl, "/v1/switches/hv1/flows?table=quarantine-in"); err != nil || len(flows) > 0 {
				t.Errorf("a hook that no network uses has flows: %v %v", flows, err)
			}
			check(t, f.ctl.Put("/v1/quarantines/q", lab.Object{"vm": few[2].Name}))
			reachesVMs(t, 0)
			err := f.ctl.Register(crowd(3, 11000, func(i int, vm *lab.VM) { vm.Network, vm.Switch, vm.Port = "blue", "tor1", fmt.Sprint("absent", i) })...)
			refusedFor(t, err, `ports on switch \"tor1\", and a broadcast reaches at most 8128`)
			check(t, f.ctl.Delete("/v1/quarantines/q"))
		})
	}
	t.Run("hypervisors", func(t *testing.T) {
		var hypervisors []lab.Object
		for i, port := range ports {
			vms[i].Switch, vms[i].Port = "hv-"+port, "vm"
			hypervisors = append(hypervisors, lab.Object{"name": "hv-" + port, "role": "hypervisor"})
		}
		check(t, f.ctl.Call(http.MethodPost, "/v1/apply?brief", lab.Object{"switches": hypervisors, "vms": vms}, nil))
		f.addStandIns(t, "tor1", hypervisors, func(s standIns) {
			for _, port := range ports {
				s.link("tor1", port, "hv-"+port, "up")
			}
		})
		// A write makes Locus look at their links.
		for _, hypervisor := range hypervisors {
			hypervisor["capacity"] = 1
		}
		check(t, f.ctl.Call(http.MethodPost, "/v1/apply?brief", lab.Object{"switches": hypervisors}, nil))
		broadcasts(t, burst)
	})
}
