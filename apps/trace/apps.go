package trace

import (
	"net/netip"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/apps/trace/internal/machine"
	"github.com/locus-sdn/locus/controller"
)

// This file asks the apps for the steps that flows do not show.

// routedOwner returns the VM in another network to which some app takes a sender's packets, or nil.
func routedOwner(s engine.State, sender *location.VM, to netip.Addr) (owner *location.VM) {
	s.EachTracer(func(app engine.Tracer) {
		if owner == nil && app.Routes != nil {
			owner = app.Routes(s, sender, to)
		}
	})
	return owner
}

func handling(s engine.State, why pipeline.Reason, packet *machine.Packet) (h engine.Handling) {
	s.EachTracer(func(app engine.Tracer) {
		if h == (engine.Handling{}) && app.Punted != nil {
			h = app.Punted(why, packet)
		}
	})
	return h
}

func aside(s engine.State, packet *machine.Packet) (why string) {
	s.EachTracer(func(app engine.Tracer) {
		if why == "" && app.Aside != nil {
			why = app.Aside(packet)
		}
	})
	return why
}

func passage(s engine.State, name string, port *controller.Port, packet *machine.Packet) (way *engine.Passage) {
	s.EachTracer(func(app engine.Tracer) {
		if way == nil && app.Carries != nil {
			way = app.Carries(s, name, port, packet)
		}
	})
	return way
}

func notesOfApps(s engine.State, sender, receiver *location.VM) (notes []string) {
	s.EachTracer(func(app engine.Tracer) {
		if app.Notes != nil {
			notes = append(notes, app.Notes(s, sender, receiver)...)
		}
	})
	return notes
}

// take follows a packet along a passage.
func (j *journey) take(s engine.State, way *engine.Passage, name string, left *machine.Packet, shown api.TraceExit) (_ api.TraceExit, next []visit, loss string) {
	if way.Aside {
		return api.TraceExit{}, nil, ""
	}
	if way.Headers != "" {
		shown.Headers = way.Headers + " | " + shown.Headers
	}
	if way.Loss != "" {
		return shown, nil, way.Loss
	}
	for _, to := range append([]controller.End{way.To}, way.Also...) {
		if port := s.Topology.Switch(to.Switch).Port(to.Port); port != nil {
			packet := machine.NewPacket(left.Frame, port.Number)
			for _, field := range way.Keeps {
				packet.Set(field, left.Get(field))
			}
			next = append(next, visit{to.Switch, port.Name, packet})
		}
	}
	if shown.Switch = way.To.Switch; shown.Switch != "" {
		return shown, next, ""
	}
	a := arrival{frame: left.Frame, last: name, place: way.Place, vm: way.VM}
	if way.VM != nil {
		shown.VM, a.place = way.VM.Name, way.VM.Name+" behind "+a.place
	}
	j.arrivals = append(j.arrivals, a)
	return shown, next, ""
}
