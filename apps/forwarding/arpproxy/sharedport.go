package arpproxy

import (
	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// sharedPort sends an answer from the switch's MAC if the target is behind the asker's own port. From the
// target's MAC, it would teach a bridge there that the target is on its uplink, and cut the target off.
func sharedPort(site *engine.Site, port *controller.Port, out *controller.Output) {
	if !site.HasVMs() || !sharesWire(site.SeatsAt(site.Self.Name, port.Name)) {
		return
	}
	here := ofproto.InPort.Is(uint64(port.Number))
	out.Add(
		Answer.Flow(controller.Low, When(here), TargetMAC.CopyTo(Subject), Find.Call(), Reply.Goto()),
		Back.Flow(controller.Normal, When(here, Local.On(), OutPort.Is(uint64(port.Number))),
			Do([]ofproto.Action{ofproto.EthSrc.SetMAC(site.Self.MAC())}, goBack...)...),
	)
}

// sharesWire reports whether one VLAN of a port may have several MACs.
func sharesWire(seats []location.Seat) bool {
	for i, seat := range seats {
		if len(seat.VM.AllowedMACs) > 0 || i > 0 && seats[i-1].At().VLAN == seat.At().VLAN {
			return true
		}
	}
	return false
}
