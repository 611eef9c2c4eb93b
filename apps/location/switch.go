package location

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"github.com/locus-sdn/locus/ofproto"
)

// Role is a switch's place in the fabric.
type Role string

// The roles of a switch.
const (
	ToR        Role = "tor"
	Hypervisor Role = "hypervisor"
	Core       Role = "core"
	Border     Role = "border"
)

func (r Role) holdsVMs() bool { return r == ToR || r == Hypervisor }

// Forwarding is how a first hop presents its VMs' neighbors.
type Forwarding string

// The kinds of first hop.
const (
	Bridged Forwarding = "bridged"
	Routed  Forwarding = "routed"
)

const (
	maxSwitches = 1<<20 - 1
	// Allocated locations count up from here. It is a locally administered range.
	firstPrefix Prefix = 0x0a400000
)

// Switch is a bridge that was declared or has connected.
type Switch struct {
	Name       string     `json:"name"`
	ID         uint32     `json:"id"`
	Role       Role       `json:"role"`
	DPID       uint64     `json:"dpid,omitempty"` // as declared; zero if known by name
	Prefix     Prefix     `json:"prefix,omitempty"`
	Pinned     bool       `json:"pinned,omitempty"` // the operator chose Prefix
	Peer       string     `json:"peer,omitempty"`
	Forwarding Forwarding `json:"forwarding"`
	Capacity   int        `json:"capacity,omitempty"`
	VTEP       netip.Addr `json:"vtep,omitzero"`
	// UnderlayMTU is the largest IP packet that the VTEP can send, or 0 if it was not declared.
	UnderlayMTU int `json:"underlay_mtu,omitempty"`
	// Uplink is nil for a switch that has none.
	Uplink *Uplink `json:"uplink,omitempty"`
	// District is as the switch names it. Directory.DistrictOf says which it is in.
	District string `json:"district,omitempty"`
	// Border is set for a border, and only for one.
	Border *BorderSettings `json:"border,omitempty"`
	// Declared is false for a switch that only connected, or was adopted.
	Declared bool `json:"declared,omitempty"`
	// ToRs are a hypervisor's ToR, or its protection pair in order of name.
	// They outlast the links, so that a failure moves no VM's location.
	ToRs []string `json:"tors,omitempty"`
}

// SwitchSpec is a switch as the operator declares it.
type SwitchSpec struct {
	Role        string `json:"role,omitempty" doc:"tor (default), hypervisor, core, boundary or border"`
	DPID        string `json:"dpid,omitempty" doc:"Datapath id in hex. Without it the switch is known by its bridge's name"`
	Prefix      string `json:"prefix,omitempty" doc:"A ToR's or a boundary's location, such as 02:11:11:11. Allocated if left out"`
	Peer        string `json:"peer,omitempty" doc:"The other ToR of a protection pair. Each must name the other. For a boundary or a border, the other one of its district or site"`
	Forwarding  string `json:"forwarding,omitempty" doc:"bridged (default) or routed"`
	Capacity    int    `json:"capacity,omitempty" doc:"Most remote entries that the switch holds. 0 is no limit"`
	VTEP        string `json:"vtep,omitempty" doc:"The switch's VXLAN tunnel address, in IPv4"`
	UnderlayMTU int    `json:"underlay_mtu,omitempty" doc:"The MTU of the underlay at the VTEP. VMs may use 50 less"`
	Uplink      string `json:"uplink,omitempty" doc:"The port to an ordinary Ethernet network, which must be trusted: an interface, a bond, or several interfaces with commas. A hypervisor with one has a location of its own"`
	District    string `json:"district,omitempty" doc:"The district that it is in, or that a boundary stands for. A hypervisor is in its ToR's"`

	Border *BorderSpec `json:"border,omitempty" doc:"The settings of a border"`
}

// Spec returns the declaration that gives this switch.
func (s *Switch) Spec() SwitchSpec {
	spec := SwitchSpec{
		Role: string(s.Role), Peer: s.Peer, District: s.District, Forwarding: string(s.Forwarding),
		Capacity: s.Capacity, VTEP: optionalIP(s.VTEP), UnderlayMTU: s.UnderlayMTU, Uplink: s.Uplink.spec(), Border: s.Border.spec(),
	}
	if s.DPID != 0 {
		spec.DPID = FormatDPID(s.DPID)
	}
	if s.Pinned {
		spec.Prefix = s.Prefix.String()
	}
	return spec
}

// MAC returns the switch's own address.
func (s *Switch) MAC() MAC { return ofproto.MACFrom(OwnMACs | uint64(s.ID)) }

func (spec SwitchSpec) parse(name string) (*Switch, error) {
	s := &Switch{Name: name, Peer: spec.Peer, District: spec.District, Capacity: spec.Capacity, UnderlayMTU: spec.UnderlayMTU, Pinned: spec.Prefix != "", Declared: true}
	err := checkName("name", name)
	if err != nil {
		return nil, err
	}
	if s.Role, err = oneOf("role", spec.Role, ToR, Hypervisor, Core, Boundary, Border); err != nil {
		return nil, err
	}
	if s.Forwarding, err = oneOf("forwarding", spec.Forwarding, Bridged, Routed); err != nil {
		return nil, err
	}
	if s.VTEP, err = parseVTEP(spec.VTEP); err != nil {
		return nil, err
	}
	if s.Uplink, err = parseUplink(spec.Uplink, s.Role); err != nil {
		return nil, err
	}
	if s.Border, err = spec.Border.parse(s); err != nil {
		return nil, err
	}
	if spec.DPID != "" {
		if s.DPID, err = parseDPID(spec.DPID); err != nil {
			return nil, err
		}
	}
	if s.Pinned {
		if s.Prefix, err = parsePrefix(spec.Prefix); err != nil {
			return nil, err
		}
	}
	if err = s.checkDistrict(); err != nil {
		return nil, err
	}
	switch {
	case s.Capacity < 0:
		return nil, Refuse(Invalid, "capacity", "%d is negative", s.Capacity)
	case s.Pinned && s.ActsAs() != ToR && s.Role != Boundary:
		return nil, Refuse(Invalid, "prefix", "only a ToR, a boundary or a hypervisor with an uplink, has a location, and this is a %s", s.Role)
	case s.Peer != "" && s.Role != ToR && s.Role != Boundary && s.Role != Border:
		return nil, Refuse(Invalid, "peer", "only a ToR, a boundary or a border has a peer, and this is a %s", s.Role)
	case s.Forwarding == Routed && s.Role == Core:
		return nil, Refuse(Invalid, "forwarding", "only a first hop can be routed, and this is a core")
	case s.Peer == name:
		return nil, Refuse(Invalid, "peer", "a switch cannot be its own peer")
	}
	return s, checkOptionalName("peer", s.Peer)
}

func (d *Directory) indexSwitch(s *Switch, add bool) {
	put(d.switchByID, s.ID, s, add)
	put(d.switchByPrefix, s.Prefix, s, add)
	put(d.switchByDPID, s.DPID, s, add)
	d.indexBorder(s, add)
	d.districts.index(s, add)
	if s.VTEP.IsValid() {
		put(d.switchByVTEP, s.VTEP, s, add)
		put(d.switchByPrefix, s.TunnelPrefix(), s, add)
	}
	if s.ActsAs() == ToR {
		edit(&d.tors, add, s, func(a, b *Switch) int { return cmp.Compare(a.ID, b.ID) })
	}
	for _, tor := range s.ToRs {
		below := d.hypervisors[tor]
		edit(&below, add, s.Name, strings.Compare)
		put(d.hypervisors, tor, below, len(below) > 0)
	}
}

// ToRs returns every switch that acts as a ToR, in order of id. The slice is valid until the next write.
func (d *Directory) ToRs() []*Switch { return d.tors }

// SwitchByDPID returns the switch that was declared with that datapath id, or nil.
func (d *Directory) SwitchByDPID(dpid uint64) *Switch { return d.switchByDPID[dpid] }

// SwitchAt returns the switch that owns a location, or nil.
func (d *Directory) SwitchAt(location Prefix) *Switch { return d.switchByPrefix[location] }

// Hypervisors returns the names of the hypervisors behind a ToR, in order.
func (d *Directory) Hypervisors(tor string) []string { return d.hypervisors[tor] }

// PeerOf returns the other ToR of a protection pair, or nil unless both name each other.
func (d *Directory) PeerOf(tor *Switch) *Switch {
	if peer := d.Switch(tor.Peer); peer != nil && peer.Peer == tor.Name {
		return peer
	}
	return nil
}

// Home returns the ToR at which a network's VMs on a first hop are located, or
// nil. The two ToRs of a pair take a hypervisor's networks in turn, for broadcast and
// every second VM. A vxlan network has no ToR.
func (d *Directory) Home(firstHop string, network *Network) *Switch {
	switch s := d.Switch(firstHop); {
	case network.Mode == VXLAN:
		return nil
	case s != nil && s.ActsAs() == ToR:
		return s
	case s != nil && len(s.ToRs) > 0:
		return d.Switch(s.ToRs[int(network.ID)%len(s.ToRs)])
	}
	return nil
}

// PutSwitch declares a switch, or replaces its declaration.
func (tx *Tx) PutSwitch(name string, spec SwitchSpec) error {
	s, err := spec.parse(name)
	if err != nil {
		return err
	}
	if err := tx.claimDPID(s); err != nil {
		return err
	}
	if other := tx.SwitchAt(s.Prefix); other != nil && other.Name != name {
		return Refuse(Conflict, "prefix", "%s is the location of switch %q", s.Prefix, other.Name)
	}
	if peer := tx.Switch(s.Peer); peer != nil && peer.Role != s.Role && s.Role != Boundary && (peer.Declared || s.Role == ToR) {
		return Refuse(Conflict, "peer", "%q is a %s, not a %s", peer.Name, peer.Role, s.Role)
	}
	if seats := tx.SeatsOn(name); !s.Role.holdsVMs() && len(seats) > 0 {
		return Refuse(Conflict, "role", "a %s holds no VMs, and VM %q is on this switch", s.Role, seats[0].VM.Name)
	}
	if err := tx.checkBorder(s); err != nil {
		return err
	}
	if err := tx.checkVTEP(s); err != nil {
		return err
	}
	return tx.setSwitch(s)
}

// DiscoverSwitch enters a switch that connected without being declared, as a ToR.
func (tx *Tx) DiscoverSwitch(name string) error {
	if tx.Switch(name) != nil {
		return nil
	}
	s, err := SwitchSpec{}.parse(name)
	if err != nil {
		return err
	}
	s.Declared = false
	return tx.setSwitch(s)
}

// setSwitch carries the allocations over from the switch's last record.
func (tx *Tx) setSwitch(s *Switch) error {
	old := tx.Switch(s.Name)
	if old == nil {
		id, err := tx.nextID("switches", maxSwitches, func(id uint32) bool { return tx.switchByID[id] != nil })
		if err != nil {
			return err
		}
		old = &Switch{ID: id}
	}
	s.ID = old.ID
	if s.ActsAs() == Hypervisor {
		s.ToRs = old.ToRs
	}
	if s.Uplink.spec() == old.Uplink.spec() {
		s.Uplink = old.Uplink
	}
	if s.ActsAs() == ToR && s.Prefix == 0 {
		if s.Prefix = old.Prefix; s.Prefix == 0 {
			for s.Prefix = firstPrefix + Prefix(s.ID); tx.SwitchAt(s.Prefix) != nil; {
				s.Prefix++
			}
		}
	}
	tx.placeBoundary(s, old)
	return tx.replaceSwitch(s.Name, s)
}

// DeleteSwitch forgets a switch and the hosts learned on it. A switch with
// registered VMs is kept.
func (tx *Tx) DeleteSwitch(name string) error {
	if tx.Switch(name) == nil {
		return Refuse(NotFound, "name", "there is no switch %q", name)
	}
	if err := tx.evict(vmsOf(tx.SeatsOn(name)), "switch"); err != nil {
		return err
	}
	return tx.replaceSwitch(name, nil)
}

// SetUplinks records the ToRs that a hypervisor has working links to. It keeps
// a ToR whose link is down for as long as no better choice appears.
func (tx *Tx) SetUplinks(hypervisor string, linked []string) error {
	s := tx.Switch(hypervisor)
	if s == nil || s.ActsAs() != Hypervisor {
		return nil
	}
	linked = slices.DeleteFunc(slices.Sorted(slices.Values(linked)), tx.isNoToR)
	known := slices.DeleteFunc(slices.Clone(s.ToRs), tx.isNoToR)
	stillLinked := slices.DeleteFunc(slices.Clone(known), func(tor string) bool { return !slices.Contains(linked, tor) })
	candidates := slices.Concat(stillLinked, linked, known)

	next := *s
	next.ToRs = nil
	if len(candidates) > 0 {
		next.ToRs = []string{candidates[0]}
		if peer := tx.PeerOf(tx.Switch(candidates[0])); peer != nil && slices.Contains(candidates, peer.Name) {
			next.ToRs = insert(next.ToRs, peer.Name, strings.Compare)
		}
	}
	if slices.Equal(next.ToRs, s.ToRs) {
		return nil
	}
	tx.switches.set(hypervisor, &next)
	return tx.relocate(vmsOf(tx.SeatsOn(hypervisor)))
}

func (d *Directory) isNoToR(name string) bool {
	s := d.Switch(name)
	return s == nil || s.ActsAs() != ToR
}

// relocateAround brings the VMs on and behind a changed switch up to date.
func (tx *Tx) relocateAround(name string) error {
	below := slices.Clone(tx.Hypervisors(name))
	for _, hypervisor := range below {
		if err := tx.SetUplinks(hypervisor, nil); err != nil {
			return err
		}
	}
	for _, firstHop := range append(below, name) {
		if err := tx.relocate(vmsOf(tx.SeatsOn(firstHop))); err != nil {
			return err
		}
	}
	return nil
}
