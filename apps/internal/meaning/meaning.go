// Package meaning puts a flow into words: names and addresses in place of
// registers and numbers. It reads only the flow as the switch dumped it, the
// switch's other flows and groups, the pipeline's declarations and the directory.
// So a flow that Locus did not write reads true too, and a new table needs no code here.
//
// It may import ofproto, controller, location and pipeline.
package meaning

import (
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// World gives numbers their names.
type World struct {
	*location.Directory
	Topology *controller.Topology
}

// Dump is what one switch holds. It is for one goroutine.
type Dump struct {
	name      string
	layout    *pipeline.Declarations
	registers []pipeline.Register
	groups    map[uint32]ofproto.Group
	// switches has the names of switches by id, once one is asked for.
	switches map[uint64]string
	// hops has the NextHop that the find table gives for a MAC.
	hops map[macIn]hop
	// pathSets has the ports of each set of equal paths.
	pathSets map[uint64][]uint32
	// called has the tables that a flow runs and then goes on, and entered those that one goes to.
	called, entered [256]bool
	// rivals has the tables with a flow that matches something.
	rivals [256]bool
}

type macIn struct{ network, mac uint64 }

type hop struct {
	priority uint16
	next     uint64
}

// NewDump starts the dump of a switch. Add each of its flows before reading any.
func NewDump(layout *pipeline.Declarations, name string, groups []ofproto.Group) *Dump {
	d := &Dump{name: name, layout: layout, registers: layout.Named(), groups: map[uint32]ofproto.Group{}, hops: map[macIn]hop{}, pathSets: map[uint64][]uint32{}}
	for _, g := range groups {
		d.groups[g.ID] = g
	}
	return d
}

// Add notes what a flow says about the others.
func (d *Dump) Add(f ofproto.Flow) {
	d.rivals[f.Table] = d.rivals[f.Table] || len(f.Match) > 0
	for i, action := range f.Actions {
		switch a := action.(type) {
		case ofproto.Resubmit:
			d.called[a.Table] = d.called[a.Table] || i < len(f.Actions)-1
		case ofproto.PickPort:
			if f.Table == pipeline.Choose.ID {
				d.pathSets[f.Match.Get(pipeline.PathSet)] = a.Ports
			}
		case ofproto.Goto:
			d.entered[a.Table] = true
		}
	}
	if f.Table != pipeline.Find.ID {
		return
	}
	match, others := required(f.Match)
	network, inNetwork := match.take(pipeline.Network)
	mac, hasMAC := match.take(pipeline.Subject)
	key := macIn{network, mac}
	if old, taken := d.hops[key]; inNetwork && hasMAC && match.empty() && others == nil && (!taken || f.Priority > old.priority) {
		set, _ := loaded(f.Actions)
		next, _ := set.peek(pipeline.NextHop.All())
		d.hops[key] = hop{f.Priority, next}
	}
}

// Reading is a flow in words.
type Reading struct {
	Text string
	// Groups are those that the flow calls, each once, and each before the ones that it calls.
	Groups []Group
	Mentions
}

// Group is a group in words.
type Group struct {
	ofproto.Group
	// Depth is how many groups lie between the flow and this one.
	Depth int
	Text  string
}

// Mentions is what a flow is about.
type Mentions struct {
	VMs, Networks []string
	// IPs has an address as a prefix of full length.
	IPs  []netip.Prefix
	MACs []ofproto.MAC
}

// Read puts a flow of the dump into words. owner is the VM that its cookie names, or nil.
func (d *Dump) Read(w World, f ofproto.Flow, owner *location.VM) Reading {
	r := &reader{Dump: d, World: w, flow: f, owner: owner, bridge: w.Topology.Switch(d.name), tables: []uint8{f.Table}}
	if n := len(f.Actions); n > 0 {
		if next, ok := f.Actions[n-1].(ofproto.Goto); ok {
			r.tables = append(r.tables, next.Table)
		}
	}
	match, others := required(f.Match)
	if id, ok := match.peek(pipeline.Network); ok {
		r.network = r.networkByID(id)
	}
	for _, action := range f.Actions {
		if set, ok := action.(ofproto.SetField); ok && set.Field == pipeline.Network.Field && r.network == nil {
			r.network = r.networkByID(set.Value.Lo)
		}
	}
	if owner != nil {
		r.mentionVM(owner)
	}
	r.Text = r.sentence(match, others)
	r.listGroups(f.Actions, 0)
	return r.Reading
}

// reader reads one flow.
type reader struct {
	*Dump
	World
	Reading
	flow   ofproto.Flow
	owner  *location.VM
	bridge *controller.Switch
	// tables are those whose aliases apply.
	tables []uint8
	// network is the one that the flow matches or enters, or nil. Addresses are looked up in it.
	network *location.Network
	// inside is the groups that are being read, outermost first, and calls counts all that were.
	inside []uint32
	calls  int
}

func (r *reader) mentionVM(vm *location.VM) {
	r.Mentions.VMs = append(r.Mentions.VMs, vm.Name)
	r.mentionNetwork(vm.Network)
}

func (r *reader) mentionNetwork(name string) {
	if !slices.Contains(r.Mentions.Networks, name) {
		r.Mentions.Networks = append(r.Mentions.Networks, name)
	}
}
