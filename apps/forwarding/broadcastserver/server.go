// Package broadcastserver gives a network's broadcast server what a learning switch would have
// flooded: unicast for unknown MACs, and questions that no one answers. The server may pass any VM's frame on.
//
// It may import the packages of apps/internal and what they import, and no other app.
package broadcastserver

import (
	"fmt"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

type app struct {
	relay   *controller.Table
	relayed *Reason
}

// App returns the app.
func App() engine.App {
	return engine.App{Name: "broadcastserver", Setup: func(r *engine.Registry) {
		a := app{
			relay:   r.Table(FromVM, "relay", "lets a broadcast server send under the MAC of any VM of its network"),
			relayed: r.Punt("relayed", "a broadcast server passes another VM's broadcast on", distribute),
		}
		r.NeedsEveryEntry(func(d *location.Directory, name, network string) bool {
			server := serverOf(d, d.Network(network))
			return server != nil && slices.ContainsFunc(server.Seats(), func(seat location.Seat) bool { return seat.At().Switch == name })
		})
		r.Network(a.flows)
		r.Observe(follow)
		r.OnPunt(handOver, UnknownDestination, UnknownAddress)
		r.Trace(engine.Tracer{Notes: notes})
	}}
}

func serverOf(d *location.Directory, network *location.Network) *location.VM {
	if network == nil {
		return nil
	}
	if server := d.VM(network.Broadcast.Server()); server != nil && server.Network == network.Name {
		return server
	}
	return nil
}

// follow rebuilds a network whose server has come, gone or moved.
func follow(u *engine.Update, changes location.Changes) {
	for _, change := range changes.VMs {
		for _, vm := range change.Versions() {
			if network := u.Network(vm.Network); network != nil && network.Broadcast.Server() == vm.Name {
				u.TouchNetwork(network)
			}
		}
	}
}

// byServer stands in SenderDelegate for a frame that the server passes on. No delegate is a group address.
const byServer = 1<<MACBits - 1

func (a app) flows(site *engine.Site, network *location.Network, out *controller.Output) {
	server := serverOf(site.Directory, network)
	if server == nil {
		return
	}
	var here bool
	for _, seat := range server.Seats() {
		if port := site.PortOf(seat.At()); seat.At().Switch == site.Self.Name && port != nil {
			here = true
			out.Add(Sender.Flow(controller.Miss+1, When(ofproto.InPort.Is(uint64(port.Number)), InVLAN.Is(uint64(seat.At().VLAN))),
				Enter(network), Find.Call(), a.relay.Call()))
		}
	}
	if !here {
		return
	}
	relayed := When(In(network), SenderDelegate.Is(byServer), Stranger.Off())
	out.Add(
		// The frame has passed port security at its sender's port.
		a.relay.Flow(controller.Normal, When(In(network), Found.On()), Origin.Set(byServer|SenderRouter.Bit(true)|SenderDHCP.Bit(true))),
		a.relay.Flow(controller.Low, When(In(network)), Stranger.Set()),
		// Other switches would send a broadcast with this source back to the server.
		Verdict.Flow(controller.Top+1, And(relayed, IsMulticast), a.relayed.Punt()...),
		Verdict.Flow(controller.Top, relayed, Dispatch.Goto()),
	)
}

// distribute gives a relayed broadcast to all members but the server and its first sender.
func distribute(e *engine.Engine, punt *engine.Punt) {
	if punt.Network == nil {
		return
	}
	e.Read(func(s engine.State) {
		network := punt.Network.Name
		sender := s.VMByMAC(network, punt.Source)
		if sender == nil {
			return
		}
		s.Sites(network, func(site *engine.Site) {
			site.Send(punt.Frame, site.Outlets(network, func(vm *location.VM) bool { return !vm.SamePlace(punt.At) && !vm.SamePlace(sender.Attachment) })...)
		})
		// An unmanaged VTEP learns the source to be at the switch that sends.
		if site := s.Site(sender.Switch); site != nil {
			site.SendToUnmanaged(punt.Network, punt.Frame)
		}
	})
}

// handOver gives the server a frame that has no taker in the directory.
func handOver(e *engine.Engine, punt *engine.Punt) (done bool) {
	if punt.Sender == nil || punt.Network.Broadcast.Server() == "" {
		return false
	}
	e.Read(func(s engine.State) {
		server := serverOf(s.Directory, punt.Network)
		if server != nil && s.Up(server) && !server.SamePlace(punt.At) && unclaimed(s, punt, server) {
			s.HandOver(punt, punt.Frame, server)
		}
	})
	return false
}

// unclaimed reports whether no VM is there for a frame, and the server does not get it anyway as one that could have its address.
func unclaimed(s engine.State, punt *engine.Punt, server *location.VM) bool {
	network := punt.Network
	if punt.Why.Code == UnknownDestination.Code {
		_, to := frame.Addresses(punt.Frame)
		return !punt.Destination.IsMulticast() && !location.IsOwnMAC(punt.Destination) && s.Behind(network, punt.Destination, to) == nil &&
			(!server.Open || network.Learn)
	}
	target := punt.TargetIP
	owners := s.Owners(network.Name, target)
	if punt.Kind != frame.Request || len(owners) > 0 {
		return punt.Kind == frame.Request && !slices.ContainsFunc(owners, s.Up)
	}
	return !server.Open && !server.Allows(target) && !location.LinkLocalPrefix.Contains(target)
}

func notes(s engine.State, sender, receiver *location.VM) []string {
	if server := serverOf(s.Directory, s.Network(sender.Network)); server != nil && server != sender && receiver == nil {
		return []string{fmt.Sprintf("what no VM of %s takes goes to its broadcast server, %s", sender.Network, server.Name)}
	}
	return nil
}
