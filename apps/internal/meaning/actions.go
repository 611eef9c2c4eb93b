package meaning

import (
	"fmt"
	"slices"
	"strings"

	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/ofproto"
)

// step is something that a flow does. Steps in a row with one verb and an object each are told as one.
type step struct{ verb, object string }

func say(format string, args ...any) step { return step{verb: fmt.Sprintf(format, args...)} }

// steps tells a list of actions.
func (r *reader) steps(actions []ofproto.Action) (told []string) {
	var steps []step
	for actions = r.unchain(actions); len(actions) > 0; {
		var set facts
		var next step
		if set, actions = loaded(actions); len(actions) > 0 {
			var used int
			if next, used = r.idiom(set, actions); used == 0 {
				next, used = r.action(actions[0]), 1
			}
			actions = actions[used:]
		}
		if steps = append(steps, r.loads(set)...); next.verb != "" {
			steps = append(steps, next)
		}
	}
	for len(steps) > 0 {
		verb, objects := steps[0].verb, []string{steps[0].object}
		for steps = steps[1:]; objects[0] != "" && len(steps) > 0 && steps[0].verb == verb; steps = steps[1:] {
			objects = append(objects, steps[0].object)
		}
		told = append(told, strings.TrimSuffix(verb+" "+list(objects, "and"), " "))
	}
	return told
}

// nested tells the actions of a clone or a bucket.
func (r *reader) nested(actions []ofproto.Action) string {
	if steps := r.steps(actions); len(steps) > 0 {
		return "[" + strings.Join(steps, "; ") + "]"
	}
	return "[drop]"
}

func (r *reader) loads(set facts) (steps []step) {
	if set.takeIf(whole(ofproto.InPort), 0) {
		steps = append(steps, say("forget the input port"))
	}
	set.takeIf(pipeline.Part, 0)
	var flags []step
	for _, t := range r.terms(set, true) {
		switch {
		case t.isFlags():
			flags = append(flags, step{"note that", t.clause()})
		case t.value == "":
			steps = append(steps, step{"clear", t.name})
		default:
			steps = append(steps, step{"set", t.name + " to " + t.value})
		}
	}
	return slices.Concat(steps, flags)
}

func (r *reader) action(action ofproto.Action) step {
	switch a := action.(type) {
	case ofproto.Output:
		return step{"send to", r.port(uint64(a.Port))}
	case ofproto.OutputField:
		return step{"send to", r.bitsName(a.Src)}
	case ofproto.OutputTruncated:
		return step{fmt.Sprintf("send the first %d bytes to", a.Bytes), r.port(uint64(a.Port))}
	case ofproto.Move:
		from, fromFlag := strings.CutPrefix(r.bitsName(a.Src), "whether ")
		if to, toFlag := strings.CutPrefix(r.bitsName(a.Dst), "whether "); fromFlag && toFlag {
			return step{"note that", to + " if " + from}
		}
		return step{"set", r.bitsName(a.Dst) + " to " + r.bitsName(a.Src)}
	case ofproto.Push:
		return step{"save", r.bitsName(a.Src)}
	case ofproto.Pop:
		return say("set %s to what was saved last", r.bitsName(a.Dst))
	case ofproto.Resubmit:
		return say("run %s", r.tableName(a.Table))
	case ofproto.Goto:
		return say("go to %s", r.tableName(a.Table))
	case ofproto.Clone:
		return say("with a copy %s", r.nested(a.Actions))
	case ofproto.ToGroup:
		return step{verb: r.group(a.ID)}
	case ofproto.PushVLAN:
		return say("add a tag")
	case ofproto.PopVLAN:
		return say("take off the tag")
	case ofproto.PopMPLS:
		return say("take off the MPLS label, and read the rest as ethertype %#04x", a.EthType)
	case ofproto.DecTTL:
		return say("take one off the TTL")
	case ofproto.EncapMPLS:
		if a.Label == 0 {
			return say("wrap in mpls")
		}
		return say("wrap in mpls with label %d", a.Label)
	case ofproto.EncapNSH:
		return say("wrap in nsh with an option of %d bytes", len(a.Data))
	case ofproto.Decap, ofproto.DecapEthernet:
		return say("take off the outer header")
	case ofproto.UseMeter:
		return say("drop what exceeds meter %d", a.ID)
	case ofproto.CheckPktLarger:
		if says, ok := strings.CutPrefix(r.bitsName(a.Dst), "whether "); ok {
			return say("note that %s if it has over %d bytes", says, a.Size)
		}
		return say("set %s by whether it has over %d bytes", r.bitsName(a.Dst), a.Size)
	case ofproto.Multipath:
		return say("set %s to a hash of the frame, below %d", r.bitsName(a.Dst), a.Links)
	case ofproto.PickPort:
		return say("set %s to %s, whichever a hash picks of those that are live", r.bitsName(a.Dst), r.ports(a.Ports))
	case ofproto.Learn:
		return r.learn(a)
	}
	return say("do %s", action)
}

func (r *reader) learn(a ofproto.Learn) step {
	var matches, does []string
	for _, spec := range a.Specs {
		target, operand := r.bitsName(spec.Dst), "this frame's"
		if spec.Src != spec.Dst {
			operand = r.bitsName(spec.Src) + " of this frame"
		}
		var fixed facts
		if spec.Src == (ofproto.Range{}) {
			fixed.put(spec.Dst.Field, left(spec.Value, int(spec.Dst.Offset)), maskOf(spec.Dst))
		}
		switch {
		case spec.Kind == ofproto.LearnOutput:
			does = append(does, "send to "+operand)
		case spec.Kind == ofproto.LearnMatch && fixed == nil:
			matches = append(matches, target+" is "+operand)
		case spec.Kind == ofproto.LearnMatch:
			for _, t := range r.terms(fixed, false) {
				matches = append(matches, t.clause())
			}
		case fixed == nil:
			does = append(does, "set "+target+" to "+operand)
		default:
			for _, s := range r.loads(fixed) {
				does = append(does, strings.TrimSpace(s.verb+" "+s.object))
			}
		}
	}
	text := "add a flow to " + r.tableName(a.Table)
	if a.HardTimeout != 0 {
		text += fmt.Sprintf(" for %d s", a.HardTimeout)
	}
	if a.IdleTimeout != 0 {
		text += fmt.Sprintf(" until it is idle for %d s", a.IdleTimeout)
	}
	if a.Result != (ofproto.Range{}) {
		text += fmt.Sprintf(" if fewer than %d are there, noting that in %q,", a.Limit, r.bitsName(a.Result))
	}
	if does == nil {
		does = []string{"drop"}
	}
	if matches == nil {
		return say("%s [any frame: %s]", text, strings.Join(does, "; "))
	}
	return say("%s [if %s: %s]", text, list(matches, "and"), strings.Join(does, "; "))
}
