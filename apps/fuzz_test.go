package apps

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/sirupsen/logrus"

	"github.com/locus-sdn/locus/apps/distribution/policy"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/internal/mock"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/learning"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/metrics"
	"github.com/locus-sdn/locus/ofproto"
)

// The fabric has something for each app. Its networks have the ids 1 to 4.
var (
	fuzzPorts    = []string{"p1", "p2", "p3", "p4", "p5", "ext", location.TunnelPort}
	fuzzSwitches = [][2]string{
		{"tor1", `{"dpid":"1","vtep":"172.16.0.1","underlay_mtu":1500}`},
		{"tor2", `{"dpid":"2","vtep":"172.16.0.2","forwarding":"routed","capacity":4}`},
		{"east", `{"dpid":"3","role":"border","peer":"east2","border":{"site":"east","site_port":"p1","interconnect":["p2"],"vlans":[10]}}`},
	}
	fuzzNetworks = [][2]string{
		{"served", `{"tenant":"acme","subnets":["10.1.0.0/24","fd00:1::/64"],"dhcp":true,"dns":["10.1.0.53"]}`},
		{"learning", `{"tenant":"acme","subnets":["10.2.0.0/24","fd00:2::/64"],"learn":true}`},
		{"translated", `{"mode":"mat"}`},
		{"overlay", `{"mode":"vxlan"}`},
	}
	fuzzGateway = `{"members":[{"switch":"tor1"},{"switch":"tor2"}],"networks":[{"network":"served","mtu":1280},{"network":"learning"}]}`
)

type discard struct{}

func (discard) Load(func(location.Record) error) error { return nil }
func (discard) Write([]location.Record) error          { return nil }
func (discard) Close() error                           { return nil }

func declare[S any](put func(string, S) error, name, text string) {
	var spec S
	if err := json.Unmarshal([]byte(text), &spec); err != nil {
		panic(err)
	}
	if err := put(name, spec); err != nil {
		panic(fmt.Sprint(name, ": ", err))
	}
}

// resident returns the addresses of the VM that a network has on a ToR.
func resident(network, tor int) (ofproto.MAC, netip.Addr, netip.Addr) {
	return ofproto.MAC{0x52, 0x54, 4: byte(network), byte(tor)},
		netip.MustParseAddr(fmt.Sprintf("10.%d.0.1%d", network, tor)), netip.MustParseAddr(fmt.Sprintf("fd00:%d::1%d", network, tor))
}

func populate(tx *location.Tx) error {
	for _, sw := range fuzzSwitches {
		declare(tx.PutSwitch, sw[0], sw[1])
	}
	for _, network := range fuzzNetworks {
		declare(tx.PutNetwork, network[0], network[1])
	}
	declare(tx.PutGateway, "edge", fuzzGateway)
	for n, network := range fuzzNetworks {
		for tor := 1; tor <= 2; tor++ {
			mac, ipv4, ipv6 := resident(n+1, tor)
			declare(tx.PutVM, fmt.Sprint(network[0], tor), fmt.Sprintf(
				`{"network":%q,"mac":"%s","ips":["%s","%s"],"switch":"tor%d","port":"p%d","allowed":["10.%[6]d.0.128/28","00:00:5e:00:01:07"],"dhcp_server":%[7]t}`,
				network[0], mac, ipv4, ipv6, tor, n+1, tor == 1))
		}
	}
	return tx.PrepareMove("translated2", location.Attachment{Switch: "tor1", Port: "p5"})
}

// fuzzFabric is an engine with every app, and mock switches.
type fuzzFabric struct {
	*engine.Engine
	stop     func()
	declared map[string]location.VMSpec
}

func startFabric(t *testing.T, distribution policy.Policy) *fuzzFabric {
	log := logrus.New()
	log.SetOutput(io.Discard)
	config := Config{Log: log, Distribution: distribution, Learning: learning.Config{Check: time.Millisecond}}
	e, err := engine.New(engine.Config{Store: discard{}, Log: log, Apps: append([]engine.App{metrics.New().App()}, config.all()...)})
	if err == nil {
		_, err = e.Write(populate)
	}
	listener, listenErr := net.Listen("tcp", "127.0.0.1:0")
	if err != nil || listenErr != nil {
		t.Fatal(err, listenErr)
	}
	ctx, stop := context.WithCancel(context.Background())
	go e.Run(ctx, listener) //nolint:errcheck // it ends when stopped
	for i, sw := range fuzzSwitches {
		conn, err := net.Dial("tcp", listener.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		go (&mock.Switch{DPID: uint64(i + 1), Ports: fuzzPorts}).Serve(conn)
		for synced, deadline := false, time.Now().Add(time.Minute); !synced; time.Sleep(time.Millisecond) {
			if e.Read(func(s engine.State) { synced = s.Topology.Switch(sw[0]).Health().Synced }); time.Now().After(deadline) {
				t.Fatalf("%s did not connect", sw[0])
			}
		}
	}
	f := &fuzzFabric{Engine: e, stop: stop}
	f.declared = f.operatorsVMs()
	return f
}

// operatorsVMs returns what no frame may change. A frame may finish the move that was prepared.
func (f *fuzzFabric) operatorsVMs() map[string]location.VMSpec {
	specs := map[string]location.VMSpec{}
	f.Read(func(s engine.State) {
		for vm := range s.VMs() {
			if !vm.Learned && vm.Name != "translated2" {
				specs[vm.Name] = vm.Spec()
			}
		}
	})
	return specs
}

// seedFrames returns one frame of each kind that an app reads.
func seedFrames(network int) (frames [][]byte) {
	mac, ipv4, ipv6 := resident(network, 1)
	other, farIPv4, farIPv6 := resident(network, 2)
	for _, pair := range [][2]netip.Addr{{ipv4, farIPv4}, {ipv6, farIPv6}} {
		question := frame.Question(mac, pair[0], pair[1])
		frames = append(frames, question.Bytes(), question.Answer(other, false).Bytes(),
			frame.Announcement(mac, pair[0], true).Bytes(), frame.Question(ofproto.MAC{2, 5: 9}, pair[1].Next(), pair[0].Prev()).Bytes())
	}
	frames = append(frames, frame.Announcement(mac, netip.AddrFrom4([4]byte{10, byte(network), 0, 130}), false).Bytes())
	ethernet := func(kind layers.EthernetType) *layers.Ethernet {
		return &layers.Ethernet{SrcMAC: mac[:], DstMAC: other[:], EthernetType: kind}
	}
	udp := func(from, to layers.UDPPort, body gopacket.SerializableLayer) []byte {
		ip := &layers.IPv4{Version: 4, TTL: 1, Protocol: layers.IPProtocolUDP, SrcIP: ipv4.AsSlice(), DstIP: farIPv4.AsSlice()}
		header := &layers.UDP{SrcPort: from, DstPort: to}
		_ = header.SetNetworkLayerForChecksum(ip)
		return frame.Serialize(ethernet(layers.EthernetTypeIPv4), ip, header, body)
	}
	dhcp := func(op layers.DHCPOp, kind layers.DHCPMsgType) *layers.DHCPv4 {
		return &layers.DHCPv4{
			Operation: op, HardwareType: layers.LinkTypeEthernet, ClientHWAddr: mac[:], YourClientIP: farIPv4.Next().AsSlice(),
			Options: layers.DHCPOptions{layers.NewDHCPOption(layers.DHCPOptMessageType, []byte{byte(kind)}), layers.NewDHCPOption(layers.DHCPOptRequestIP, ipv4.AsSlice())},
		}
	}
	ip := &layers.IPv6{Version: 6, HopLimit: 255, NextHeader: layers.IPProtocolICMPv6, SrcIP: ipv6.AsSlice(), DstIP: farIPv6.AsSlice()}
	icmp := &layers.ICMPv6{TypeCode: layers.CreateICMPv6TypeCode(layers.ICMPv6TypeRouterSolicitation, 0)}
	_ = icmp.SetNetworkLayerForChecksum(ip)
	return append(frames,
		udp(68, 67, dhcp(layers.DHCPOpRequest, layers.DHCPMsgTypeRequest)), udp(67, 68, dhcp(layers.DHCPOpReply, layers.DHCPMsgTypeAck)),
		udp(9, 9, make(gopacket.Payload, 1460)), frame.Serialize(ethernet(pipeline.TypeRARP)),
		frame.Serialize(ethernet(layers.EthernetTypeIPv6), ip, icmp,
			&layers.ICMPv6RouterSolicitation{Options: layers.ICMPv6Options{{Type: layers.ICMPv6OptSourceAddress, Data: mac[:]}}}))
}

// FuzzPacketIn offers every app any frame, with any reason and registers, from any port.
func FuzzPacketIn(f *testing.F) {
	for _, reason := range layout(f).Reasons() {
		if !reason.Punts && reason != pipeline.UnknownSource && reason != pipeline.ForgedIP {
			continue
		}
		for network := range uint8(len(fuzzNetworks)) {
			for _, data := range seedFrames(int(network + 1)) {
				if strings.HasPrefix(reason.Name, "border-") && reason.Punts {
					f.Add(uint8(2), network%2, reason.Code, uint8(0), uint16(10), []byte{}, data)
				} else if network < 2 || reason == pipeline.Oversized || reason == pipeline.UnknownAddress {
					f.Add(uint8(0), network, reason.Code, network+1, uint16(0), []byte{}, data)
				}
			}
		}
	}
	// What is learned builds up, so that frames meet the state that others left, until a new fabric takes the next policy.
	const framesPerFabric = 500
	var fabric *fuzzFabric
	var frames int
	f.Cleanup(func() {
		if fabric != nil {
			fabric.stop()
		}
	})
	f.Fuzz(func(t *testing.T, sw, port, reason, network uint8, vlan uint16, registers, data []byte) {
		if frames%framesPerFabric == 0 {
			if fabric != nil {
				fabric.stop()
			}
			fabric = startFabric(t, policy.All()[frames/framesPerFabric%len(policy.All())])
		}
		frames++
		match := ofproto.Match{
			ofproto.InPort.Is(uint64(int(port)%len(fuzzPorts) + 1)), pipeline.Network.Is(uint64(network)),
			pipeline.Why.Is(uint64(reason)), pipeline.InVLAN.Is(uint64(vlan) % (1 << pipeline.VLANBits)),
		}
		for field := ofproto.Reg0; field <= ofproto.Reg13 && len(registers) >= 4; field, registers = field+1, registers[4:] {
			match = append(match, field.Is(uint64(binary.BigEndian.Uint32(registers))))
		}
		fabric.PacketIn(fuzzSwitches[int(sw)%len(fuzzSwitches)][0], ofproto.PacketIn{Match: match, Frame: slices.Clone(data)})

		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		if failed := fabric.Controller.Outstanding().Wait(ctx); len(failed) > 0 {
			t.Errorf("the flows that follow cannot be sent: %v", failed)
		}
		if now := fabric.operatorsVMs(); !reflect.DeepEqual(now, fabric.declared) {
			t.Errorf("a frame changed the operator's VMs from %+v to %+v", fabric.declared, now)
		}
	})
}
