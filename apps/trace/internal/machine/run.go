package machine

import (
	"fmt"
	"slices"

	"github.com/locus-sdn/locus/ofproto"
)

// maxLookups is Open vSwitch's limit on the tables that one packet visits.
const maxLookups = 4096

// maxTranslations bounds a loop through select groups, each of which starts the count of lookups afresh.
const maxTranslations = 16

// Switch is what decides a frame's way through one switch.
type Switch struct {
	// Flows are in order of table, and then of falling priority.
	Flows  []ofproto.Flow
	Groups map[uint32]ofproto.Group
	// Live reports whether a port counts for the buckets that watch it.
	Live func(port uint32) bool
}

// Step is one lookup. Flow is an index into Switch.Flows, or -1 if none matched.
type Step struct {
	Table uint8
	Flow  int
	// Depth counts the calls that the lookup is inside.
	Depth int
	// Packet is the packet as it was looked up.
	Packet *Packet
}

// Exit is a packet that leaves the switch.
type Exit struct {
	Port   uint32
	Packet *Packet
	// Choice marks one of several ways, of which the switch takes one by a hash.
	Choice bool
}

// Result is all that a frame did in a switch.
type Result struct {
	Steps []Step
	Exits []Exit
	// Faults are the actions that could not be carried out, in words.
	Faults []string
}

type run struct {
	*Switch
	Result
	depth  int
	choice bool
	// lookups counts those of the current translation.
	lookups int
}

// Run takes a packet through the switch from table 0. It follows every live bucket of a select group, and every equal path.
func (s *Switch) Run(p *Packet) Result {
	r := run{Switch: s}
	r.lookup(0, p)
	return r.Result
}

func (r *run) fault(format string, args ...any) bool {
	r.Faults = append(r.Faults, fmt.Sprintf(format, args...))
	return false
}

// lookup, like each step below, reports whether the packet goes on.
func (r *run) lookup(table uint8, p *Packet) bool {
	if r.lookups++; r.lookups > maxLookups || len(r.Steps) >= maxTranslations*maxLookups {
		return r.fault("the flows loop: the frame visited %d tables", maxLookups)
	}
	step := Step{Table: table, Flow: -1, Depth: r.depth, Packet: p.clone()}
	fields := map[ofproto.Field]ofproto.Value{}
	for i := range r.Flows {
		if r.Flows[i].Table == table && matches(r.Flows[i].Match, p, fields) {
			step.Flow = i
			break
		}
	}
	r.Steps = append(r.Steps, step)
	return step.Flow < 0 || r.do(r.Flows[step.Flow].Actions, p)
}

func matches(match ofproto.Match, p *Packet, fields map[ofproto.Field]ofproto.Value) bool {
	for _, c := range match {
		v, read := fields[c.Field]
		if !read {
			v = p.Get(c.Field)
			fields[c.Field] = v
		}
		if c.Field == ofproto.UnknownField || (v.Hi^c.Value.Hi)&c.Mask.Hi != 0 || (v.Lo^c.Value.Lo)&c.Mask.Lo != 0 {
			return false
		}
	}
	return true
}

func (r *run) do(actions []ofproto.Action, p *Packet) bool {
	for i, action := range actions {
		if pick, ok := action.(ofproto.PickPort); ok {
			return r.pick(pick, actions[i+1:], p)
		}
		if !r.act(action, p) {
			return false
		}
	}
	return true
}

// pick runs the rest of a list of actions once for each live port.
func (r *run) pick(a ofproto.PickPort, rest []ofproto.Action, p *Packet) bool {
	live := slices.DeleteFunc(slices.Clone(a.Ports), func(port uint32) bool { return !r.Live(port) })
	if len(live) == 0 {
		return r.fault("none of the ports of its equal paths is live")
	}
	defer func(was bool) { r.choice = was }(r.choice)
	r.choice = r.choice || len(live) > 1
	before, goesOn := p.clone(), true
	for _, port := range live {
		*p = *before.clone()
		p.write(a.Dst, ofproto.Value{Lo: uint64(port)})
		goesOn = r.do(rest, p)
	}
	return goesOn
}

func (r *run) act(action ofproto.Action, p *Packet) bool {
	switch a := action.(type) {
	case ofproto.Output:
		r.output(a.Port, p)
	case ofproto.OutputField:
		r.output(uint32(p.Read(a.Src).Lo), p)
	case ofproto.OutputTruncated:
		if uint64(a.Port) == p.Get(ofproto.InPort).Lo {
			break
		}
		cut := p.clone()
		cut.Frame = cut.Frame[:min(len(cut.Frame), int(a.Bytes))]
		r.output(a.Port, cut)
	case ofproto.Goto:
		return r.lookup(a.Table, p)
	case ofproto.Resubmit:
		r.depth++
		defer func() { r.depth-- }()
		return r.lookup(a.Table, p)
	case ofproto.Clone:
		r.do(a.Actions, p.clone())
	case ofproto.ToGroup:
		r.group(a.ID, p)
	case ofproto.DecTTL:
		ttl := p.Get(ofproto.IPTTL).Lo
		if ttl <= 1 {
			return r.fault("the packet's TTL ran out")
		}
		p.Set(ofproto.IPTTL, ofproto.Value{Lo: ttl - 1})
	case ofproto.Multipath:
		r.Faults = append(r.Faults, "the switch picks a link by a hash; the trace follows the first")
		p.write(a.Dst, ofproto.Value{})
	default:
		return p.edit(action) || r.fault("the trace cannot carry out %s here", action)
	}
	return true
}

// edit carries out an action that only changes the packet, and reports whether it could.
func (p *Packet) edit(action ofproto.Action) bool {
	switch a := action.(type) {
	case ofproto.SetField:
		v, mask := p.Get(a.Field), a.Mask
		if mask == (ofproto.Value{}) {
			mask = ofproto.Value{Hi: ^uint64(0), Lo: ^uint64(0)}
		}
		p.Set(a.Field, ofproto.Value{Hi: v.Hi&^mask.Hi | a.Value.Hi&mask.Hi, Lo: v.Lo&^mask.Lo | a.Value.Lo&mask.Lo})
	case ofproto.Move:
		p.write(a.Dst, p.Read(a.Src))
	case ofproto.Push:
		p.stack = append(p.stack, p.Read(a.Src))
	case ofproto.Pop:
		if len(p.stack) == 0 {
			return false
		}
		p.write(a.Dst, p.stack[len(p.stack)-1])
		p.stack = p.stack[:len(p.stack)-1]
	case ofproto.CheckPktLarger:
		var larger ofproto.Value
		if len(p.Frame) > int(a.Size) {
			larger.Lo = 1
		}
		p.write(a.Dst, larger)
	case ofproto.PushVLAN:
		return p.pushVLAN()
	case ofproto.PopVLAN:
		return p.popVLAN()
	case ofproto.Encap:
		return p.encap(a.Header)
	case ofproto.EncapMPLS:
		return p.encapMPLS(a.Label)
	case ofproto.PopMPLS:
		return p.popMPLS(a.EthType)
	case ofproto.EncapNSH:
		return p.encapNSH(a)
	case ofproto.Decap:
		return p.decap()
	case ofproto.DecapEthernet:
		return p.decapLabel()
	case ofproto.Learn:
		// The table is taken to have room.
		if a.Result != (ofproto.Range{}) {
			p.write(a.Result, ofproto.Value{Lo: 1})
		}
	case ofproto.UseMeter, ofproto.Note:
	default:
		return false
	}
	return true
}

func (r *run) output(port uint32, p *Packet) {
	switch in := uint32(p.Get(ofproto.InPort).Lo); port {
	case in:
		r.fault("the frame would leave by the port that it came in on")
		return
	case ofproto.PortInPort:
		port = in
	}
	r.Exits = append(r.Exits, Exit{port, p.clone(), r.choice})
}

func (r *run) group(id uint32, p *Packet) {
	g := r.Groups[id]
	var buckets []ofproto.Bucket
	for _, b := range g.Buckets {
		if g.Type == ofproto.GroupAll || g.Type == ofproto.GroupIndirect || r.live(b) {
			buckets = append(buckets, b)
		}
	}
	if len(buckets) == 0 {
		r.fault("none of the ports of group %d is live", id)
		return
	}
	if g.Type == ofproto.GroupFastFailover {
		buckets = buckets[:1]
	}
	defer func(was bool) { r.choice = was }(r.choice)
	r.choice = r.choice || g.Type == ofproto.GroupSelect && len(buckets) > 1
	if g.Type == ofproto.GroupSelect {
		defer func(was int) { r.lookups = was }(r.lookups)
		r.lookups = 0
	}
	for _, b := range buckets {
		r.do(b.Actions, p.clone())
	}
}

func (r *run) live(b ofproto.Bucket) bool {
	if b.WatchPort == 0 && b.WatchGroup == 0 || b.WatchPort != 0 && r.Live(b.WatchPort) {
		return true
	}
	for _, inner := range r.Groups[b.WatchGroup].Buckets {
		if r.live(inner) {
			return true
		}
	}
	return false
}
