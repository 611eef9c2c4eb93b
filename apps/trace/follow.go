package trace

import (
	"cmp"
	"context"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/apps/trace/internal/machine"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// maxHops ends the trace of a frame that multiplies.
const maxHops = 128

type tracer struct {
	ctx    context.Context
	engine *engine.Engine
	ends
	switches map[string]*dump
}

// dump is what one switch holds.
type dump struct {
	machine.Switch
	flows []engine.Flow
}

// journey is a Trace under way. Its Verdict is the first drop, if there was one.
type journey struct {
	api.Trace
	arrivals []arrival
	punted   bool
	// answer is the MAC that an app answers a punted request with.
	answer *ofproto.MAC
	// resolving says that the frame is a request for an address.
	resolving bool
	// tooLarge says where the packet's size stopped it, and what follows.
	tooLarge string
	// aside is the end of the last copy that was not meant to arrive. It is the verdict if none did.
	aside string
}

// arrival is a frame that left the fabric.
type arrival struct {
	frame       []byte // untagged
	vm          *location.VM
	last, place string
	// at is its port. It is zero beyond a passage.
	at location.Attachment
}

// conclude gives the verdict of a frame that got where it should.
func (j *journey) conclude(success string) {
	if j.Delivered = j.Verdict == ""; j.Delivered {
		j.Verdict = success
	} else {
		j.Verdict = success + " on some paths only; on another it is " + j.Verdict
	}
}

// visit is a packet at the door of a switch.
type visit struct {
	name, port string
	packet     *machine.Packet
}

func (t *tracer) follow(data []byte) (j journey) {
	j.Hops, j.resolving = []api.TraceHop{}, isRequest(data)
	var queue []visit
	t.engine.Read(func(s engine.State) {
		if port := s.PortOf(&t.sender.Attachment); port != nil {
			queue = []visit{{t.sender.Switch, port.Name, machine.NewPacket(withTag(data, t.sender.VLAN), port.Number)}}
		}
	})
	if len(queue) == 0 {
		j.Verdict = "not sent: " + t.sender.Name + " has no port on a switch"
	}
	// Equal paths meet again. The frame is followed from there once.
	seen := map[string]bool{}
	for ; len(queue) > 0; queue = queue[1:] {
		key := queue[0].name + "\x00" + string(queue[0].packet.Frame)
		if len(j.Hops) > 0 && seen[key] {
			continue
		}
		if seen[key] = len(j.Hops) > 0; len(j.Hops) == maxHops {
			j.Verdict = fmt.Sprintf("still under way after %d hops", maxHops)
			break
		}
		queue = append(queue, t.cross(&j, queue[0])...)
	}
	if j.Verdict == "" && len(j.arrivals) == 0 {
		j.Verdict = cmp.Or(j.aside, "caught in a loop")
	}
	return j
}

// cross adds the way through one switch to the journey, and returns the visits that follow from it.
func (t *tracer) cross(j *journey, v visit) (next []visit) {
	hop := api.TraceHop{Switch: v.name, Port: v.port, Steps: []api.TraceStep{}, Exits: []api.TraceExit{}}
	// harmless says that all copies which end here may.
	var harmless bool
	defer func() {
		j.Hops = append(j.Hops, hop)
		switch stopped := fmt.Sprintf("stopped at switch %s: %s", hop.Switch, hop.Drop); {
		case hop.Drop == "":
		case harmless:
			j.aside = stopped
		case j.Verdict == "":
			j.Verdict = stopped
		}
	}()
	d, err := t.dump(v.name)
	if err != nil {
		hop.Drop = "its flows cannot be read: " + err.Error()
		return nil
	}
	result := d.Run(v.packet)
	for _, step := range result.Steps {
		if step.Flow >= 0 {
			f := d.flows[step.Flow]
			hop.Steps = append(hop.Steps, api.TraceStep{Flow: f.Show(), Depth: step.Depth, Edited: !f.Learned && !controller.Intact(f.Flow)})
		}
	}
	var lost []string
	var excuse string
	t.engine.Read(func(s engine.State) {
		if harmless = len(result.Exits) > 0; !harmless {
			excuse = aside(s, result.Steps[len(result.Steps)-1].Packet)
		}
		for _, exit := range result.Exits {
			shown, onward, loss := t.leave(s, j, v.name, exit)
			if loss != "" {
				lost, harmless = append(lost, loss), harmless && exit.Port == ofproto.PortController && aside(s, exit.Packet) != ""
				continue
			}
			if shown.Port != "" {
				hop.Exits = append(hop.Exits, shown)
			}
			next = append(next, onward...)
		}
	})
	if hop.Drop = strings.Join(lost, "; "); len(hop.Exits)+len(lost) == 0 {
		hop.Drop, harmless = cmp.Or(excuse, whyDropped(t.engine.Layout(), result)), excuse != ""
	}
	return next
}

// leave follows a packet out of a switch: to the next one, or out of the fabric. loss says why it gets nowhere.
func (t *tracer) leave(s engine.State, j *journey, name string, exit machine.Exit) (shown api.TraceExit, next []visit, loss string) {
	if exit.Port == ofproto.PortController {
		reason := s.Layout().ReasonOf(exit.Packet.Read(pipeline.Why).Lo)
		handled := handling(s, reason, exit.Packet)
		if j.punted = true; !handled.Answer.IsZero() {
			j.answer = &handled.Answer
		}
		if handled.TooLarge {
			return shown, nil, j.stopForSize(name, t.refused(exit.Packet))
		}
		return shown, nil, "it goes to the controller, because " + cmp.Or(reason.Text, "a flow says so")
	}
	port := s.Topology.Switch(name).Port(exit.Port)
	switch {
	case port == nil:
		return shown, nil, fmt.Sprintf("a flow sends it to port %d, which does not exist", exit.Port)
	case port.Down || port.Linked() && !port.Up:
		return shown, nil, fmt.Sprintf("port %s is down", port.Name)
	}
	data := exit.Packet.Frame
	if why := overfills(s, name, port, data); why != "" {
		return shown, nil, j.stopForSize(name, why)
	}
	shown = api.TraceExit{Port: port.Name, Headers: Headers(data), Frame: hex.EncodeToString(data), Choice: exit.Choice}
	if !j.resolving && isRequest(data) { // a gateway asks for its next hop, beside the packet
		return shown, nil, ""
	}
	if port.Linked() {
		shown.Switch = port.Far.Switch
		return shown, []visit{{port.Far.Switch, s.Topology.Switch(port.Far.Switch).Port(port.Far.Port).Name, machine.NewPacket(data, port.Far.Port)}}, ""
	}

	if way := passage(s, name, port, exit.Packet); way != nil {
		return j.take(s, way, name, exit.Packet, shown)
	}

	data, vlan := withoutTag(data)
	a := arrival{frame: data, last: name, place: fmt.Sprintf("port %s of switch %s", port.Name, name)}
	a.at = location.Attachment{Switch: name, Port: port.Name, VLAN: vlan}
	seats := slices.DeleteFunc(slices.Clone(s.SeatsAt(name, port.Name)), func(seat location.Seat) bool { return seat.At().VLAN != vlan })
	for _, seat := range seats {
		if mac := ofproto.MAC(data); seat.VM.MAC == mac || slices.Contains(seat.VM.HeldMACs, mac) {
			a.vm, shown.VM, a.place = seat.VM, seat.VM.Name, seat.VM.Name+" on "+a.place
			break
		}
	}
	j.arrivals = append(j.arrivals, a)
	return shown, nil, ""
}

func isRequest(data []byte) bool {
	data, _ = withoutTag(data)
	return frame.Parse(data).Kind == frame.Request
}

func whyDropped(layout *pipeline.Declarations, result machine.Result) string {
	last := result.Steps[len(result.Steps)-1]
	table := fmt.Sprintf("table %d (%s)", last.Table, cmp.Or(layout.TableName(last.Table), "not Locus's"))
	switch reason := layout.ReasonOf(last.Packet.Read(pipeline.Why).Lo); {
	case last.Table == pipeline.Dropped.ID && reason.Text != "":
		return reason.Text
	case len(result.Faults) > 0:
		return result.Faults[len(result.Faults)-1]
	case last.Flow < 0:
		return "no flow of " + table + " matches"
	}
	return "a flow of " + table + " drops it"
}

func (t *tracer) dump(name string) (*dump, error) {
	if d := t.switches[name]; d != nil {
		return d, nil
	}
	conn, err := t.engine.Controller.Conn(name)
	if err != nil {
		return nil, err
	}
	groups, err := conn.Groups(t.ctx)
	if err != nil {
		return nil, err
	}
	d := &dump{Switch: machine.Switch{Groups: map[uint32]ofproto.Group{}}}
	if d.flows, err = t.engine.Flows(t.ctx, name); err != nil {
		return nil, err
	}
	for _, f := range d.flows {
		d.Flows = append(d.Flows, f.Flow)
	}
	for _, g := range groups {
		d.Groups[g.ID] = g
	}
	d.Live = func(number uint32) (live bool) {
		t.engine.Read(func(s engine.State) {
			port := s.Topology.Switch(name).Port(number)
			live = port != nil && port.Live && !port.Down
		})
		return live
	}
	t.switches[name] = d
	return d, nil
}

// tampering notes the flows on the way that Locus did not write, and after a failure those that are missing.
func (t *tracer) tampering(trace api.Trace) (notes []string) {
	for _, hop := range trace.Hops {
		for _, step := range hop.Steps {
			if step.Edited {
				notes = append(notes, fmt.Sprintf("switch %s matched a flow in table %d that was added or changed by hand: priority=%d,%s actions=%s",
					hop.Switch, step.Table, step.Priority, step.Match, step.Actions))
			}
		}
		if trace.Delivered && hop.Drop == "" && !strings.HasPrefix(trace.Verdict, "answered by the controller") {
			continue
		}
		if drift, err := t.engine.Drift(t.ctx, hop.Switch); err == nil && len(drift.Missing) > 0 {
			notes = append(notes, fmt.Sprintf("switch %s lacks %d of the entries that it should have; see: locus flows --diff %s",
				hop.Switch, len(drift.Missing), engine.ShellWord(hop.Switch)))
		}
	}
	return slices.Compact(notes)
}
