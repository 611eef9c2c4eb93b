package engine

import (
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// Punt is a frame that a flow sent to the controller.
type Punt struct {
	// PacketIn has the frame, without its VLAN tag, and the registers.
	ofproto.PacketIn
	frame.Message
	Why pipeline.Reason
	// At is where the frame came in, and Outlet the same by number.
	At     location.Attachment
	Outlet Outlet
	// Network is the frame's network, and Sender the VM that may send from its
	// source MAC there. Each is nil if unknown. They are as of the frame's arrival.
	Network *location.Network
	Sender  *location.VM
}

// PacketIn takes a frame that a switch has sent.
func (e *Engine) PacketIn(name string, packet ofproto.PacketIn) {
	punt := e.readPunt(name, packet)
	if punt == nil {
		return
	}
	for _, see := range e.apps.everyPunt {
		e.guard(see.app, "looking at a frame", func() { see.call(punt) })
	}
	e.Dispatch(punt)
}

// Dispatch gives a frame to the handlers of its reason. An app may make one up, to ask the others as a VM would.
func (e *Engine) Dispatch(punt *Punt) {
	for _, handle := range e.apps.byReason[punt.Why.Code] {
		var taken bool
		if e.guard(handle.app, "handling a frame", func() { taken = handle.call(e, punt) }); taken {
			return
		}
	}
}

func (e *Engine) readPunt(name string, packet ofproto.PacketIn) (punt *Punt) {
	outlet := Outlet{Port: controller.InPort(packet), VLAN: uint16(packet.Match.Get(pipeline.InVLAN))}
	message := frame.Parse(packet.Frame)
	e.Read(func(s State) {
		port, why := s.Topology.Switch(name).Port(outlet.Port), e.Layout().ReasonOf(packet.Match.Get(pipeline.Why))
		if outlet.Port == 0 && why.Portless {
			port = &controller.Port{}
		}
		if port == nil {
			return
		}
		punt = &Punt{
			PacketIn: packet, Message: message, Why: why,
			At: location.Attachment{Switch: name, Port: port.Name, VLAN: outlet.VLAN}, Outlet: outlet,
			Network: s.NetworkByID(uint32(packet.Match.Get(pipeline.Network))),
		}
		if punt.Network != nil {
			punt.Sender, punt.Outlet.Network = s.sender(punt), punt.Network.ID
		}
	})
	return punt
}

func (s State) sender(punt *Punt) *location.VM {
	here := func(seat location.Seat) bool { return seat.At().SamePlace(punt.At) }
	if vm := s.VMByMAC(punt.Network.Name, punt.Source); vm != nil && slices.ContainsFunc(vm.Seats(), here) {
		return vm
	}
	for _, seat := range s.SeatsAt(punt.At.Switch, punt.At.Port) {
		if here(seat) && slices.Contains(seat.VM.AllowedMACs, punt.Source) {
			return seat.VM
		}
	}
	return nil
}

// Behind returns the VM that a frame's MAC stands for: its own, or together with an IP its delegate.
func (s State) Behind(network *location.Network, mac location.MAC, ip netip.Addr) *location.VM {
	if vm := s.VMByMAC(network.Name, mac); vm != nil || !pipeline.UsesDelegates(network) {
		return vm
	}
	for _, vm := range s.Owners(network.Name, ip) {
		if vm.OuterLocation() == mac {
			return vm
		}
	}
	for _, seat := range s.Seats(network.Name) {
		if slices.Contains(s.Delegates(seat.VM), mac) {
			return seat.VM
		}
	}
	return nil
}

// maxReplays lets one frame teach its sender, its sender's IP and its destination, but not loop.
const maxReplays = 3

// Replay puts a punted frame back into its switch, as if it had just come in.
func (s State) Replay(punt *Punt) {
	replays := punt.Match.Get(pipeline.Replays)
	if replays >= maxReplays {
		return
	}
	s.PacketOut(punt.At.Switch, punt.Outlet.Port, punt.Frame,
		pipeline.Replays.Load(replays+1), pipeline.InVLAN.Load(uint64(punt.At.VLAN)), pipeline.Admit.Call())
}

// HandOver delivers a punted frame, or an edited copy, to one VM of its network.
func (s State) HandOver(punt *Punt, data []byte, to *location.VM) {
	if site := s.Site(punt.At.Switch); site != nil && to.Unmanaged() {
		site.SendToUnmanaged(punt.Network, data)
	} else if site := s.Site(to.Switch); site != nil && s.PortOf(&to.Attachment) != nil {
		site.Send(data, s.OutletOf(to))
	}
}
