package mtu

import (
	"net/netip"
	"sync"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

const (
	hopLimit = 64
	// Once a sender has had this many packets fragmented for one destination within a second, or half of what
	// its meter allows, it is told the MTU as well. Most hosts then fragment for themselves, with no controller.
	bulk = 64
)

type handler struct {
	mu         sync.Mutex
	since      time.Time
	fragmented map[conversation]int
}

type conversation struct {
	network  uint32
	from, to netip.Addr
}

// oversized fragments a packet that allows it, and else tells its sender the MTU.
func (h *handler) oversized(e *engine.Engine, punt *engine.Punt) bool {
	mtu := int(punt.Match.Get(MTU))
	from, to := frame.Addresses(punt.Frame)
	if punt.Network == nil || !to.IsValid() {
		return true
	}
	toMany := punt.Destination.IsMulticast()
	parts := frame.Fragments(punt.Frame, mtu)
	if toMany {
		// IPv4 allows no error about a broadcast or multicast, so to heed don't-fragment would lose it in silence.
		parts = frame.FragmentsRegardless(punt.Frame, mtu)
	}
	e.Read(func(s engine.State) {
		site := s.Site(punt.At.Switch)
		if site == nil {
			return
		}
		for _, part := range parts {
			resume(site, punt, part)
		}
		if parts != nil && (toMany || h.count(conversation{punt.Network.ID, from, to}) < min(bulk, int(site.PortRate)/2)) {
			return
		}
		// A switch has no IP address, so its errors come from the packet's destination, unless that is a group.
		report := frame.Report{Fault: frame.TooBig, MTU: mtu, MAC: site.Self.MAC(), IP: to, TTL: hopLimit}
		if to.Is6() && to.IsMulticast() {
			report.IP = location.LinkLocal(report.MAC)
		}
		if data := report.About(punt.Frame); data != nil {
			sendBack(site, punt, from, data)
		}
	})
	return true
}

// count adds a fragmented packet, and returns how many there have been in this second.
func (h *handler) count(c conversation) int {
	h.mu.Lock()
	defer h.mu.Unlock()
	if time.Since(h.since) > time.Second {
		h.since, h.fragmented = time.Now(), map[conversation]int{}
	}
	h.fragmented[c]++
	return h.fragmented[c]
}

// registers is all that the pipeline knows of a frame.
var registers = []ofproto.Field{
	ofproto.Metadata, ofproto.XReg0, ofproto.XReg1, ofproto.XReg2, ofproto.XReg3, ofproto.XReg4, ofproto.XReg5, ofproto.XReg6, ofproto.XReg7,
}

// resume sends a fragment on from where its packet was stopped, so that no one who has had the packet gets it again.
func resume(site *engine.Site, punt *engine.Punt, fragment []byte) {
	var actions []ofproto.Action
	for _, field := range registers {
		actions = append(actions, field.Set(punt.Match.Get(field.All())))
	}
	inject(site, punt.Outlet.Port, fragment, Do(actions, Why.Load(0), TooLarge.Clear(), measured.Call()))
}

// inject runs actions on a frame as if it had come in on a port. With port 0 the frame may leave by any.
func inject(site *engine.Site, port uint32, data []byte, actions []ofproto.Action) {
	if port == 0 {
		// To pass through the datapath again, as it does to be hashed, a frame needs a real port.
		port, actions = anyPortOf(site.Bridge), Do([]ofproto.Action{AnyPort}, actions...)
	}
	// A frame that cannot be sent is lost, as on any wire.
	_ = site.Bridge.Send(port, data, actions...)
}

func anyPortOf(bridge *controller.Switch) uint32 {
	if links := bridge.Linked(); len(links) > 0 {
		return links[0].Number
	}
	for port := range bridge.Ports() {
		return port.Number
	}
	return ofproto.PortController
}

// sendBack hands an error to the sender of a packet, at the sender's first hop. For a routed packet that is a gateway, which routes it on.
func sendBack(site *engine.Site, punt *engine.Punt, from netip.Addr, report []byte) {
	if punt.Sender != nil && !punt.Sender.IsGateway() {
		site.Send(report, punt.Outlet)
		return
	}
	sender := site.Behind(punt.Network, punt.Source, from)
	if sender == nil {
		return
	}
	actions := []ofproto.Action{Enter(punt.Network), Lookup.Call()}
	if sender.OuterLocation() == punt.Source {
		actions = Do([]ofproto.Action{ofproto.EthDst.SetMAC(sender.MACFor(from))}, actions...)
	}
	if home := site.Site(sender.Switch); home != nil {
		inject(home, 0, report, actions)
	}
}
