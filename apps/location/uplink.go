package location

import (
	"maps"
	"slices"
	"strings"
)

// Uplink is a switch's way to an ordinary Ethernet network, the segment. What is known of it is stored, so a restart changes no flow.
type Uplink struct {
	// Name is as declared: an interface, a bond of Open vSwitch, or several interfaces with commas between them.
	Name string `json:"name"`
	// Members are the interfaces of the bond called Name, as OVSDB last gave them. Balanced says that all may send at once.
	Members  []string `json:"members,omitempty"`
	Balanced bool     `json:"balanced,omitempty"`

	State UplinkState `json:"state"`
	// Segment is the same for uplinks that reach each other, and 0 for the largest such set.
	Segment uint32 `json:"segment,omitempty"`
	// MTU is the largest packet that crosses between this uplink and another, or 0 until it is measured.
	MTU int `json:"mtu,omitempty"`
}

// UplinkState says whether an uplink works.
type UplinkState string

// The states of an uplink. A silent one has a port that is up, but reaches no other uplink.
const (
	UplinkUp      UplinkState = "up"
	UplinkMissing UplinkState = "missing"
	UplinkDown    UplinkState = "down"
	UplinkSilent  UplinkState = "silent"
)

const maxUplinkPorts = 16

// Works reports whether the uplink is up. Like Ports, it accepts nil.
func (u *Uplink) Works() bool { return u != nil && u.State == UplinkUp }

// Ports returns the names of the uplink's interfaces, the preferred one first.
func (u *Uplink) Ports() []string {
	switch {
	case u == nil:
		return nil
	case len(u.Members) > 0:
		return u.Members
	}
	return strings.Split(u.Name, ",")
}

func (u *Uplink) spec() string {
	if u == nil {
		return ""
	}
	return u.Name
}

func parseUplink(text string, role Role) (*Uplink, error) {
	if text == "" {
		return nil, nil
	}
	u := &Uplink{Name: text, State: UplinkMissing}
	ports := u.Ports()
	switch {
	case !role.holdsVMs():
		return nil, Refuse(Invalid, "uplink", "only a hypervisor or a ToR has an uplink, and this is a %s", role)
	case len(ports) > maxUplinkPorts:
		return nil, Refuse(Invalid, "uplink", "has %d interfaces, the limit is %d", len(ports), maxUplinkPorts)
	}
	for i, port := range ports {
		switch {
		case port == "" || port != strings.TrimSpace(port):
			return nil, Refuse(Invalid, "uplink", "%q has an empty name or a space around one; write it as eth0 or eth0,eth1", text)
		case port == TunnelPort:
			return nil, Refuse(Invalid, "uplink", "%q is the tunnel port of vxlan networks", port)
		case slices.Contains(ports[:i], port):
			return nil, Refuse(Invalid, "uplink", "%q is listed twice", port)
		}
		if err := checkName("uplink", port); err != nil {
			return nil, err
		}
	}
	return u, nil
}

// ActsAs returns the role that the switch has in forwarding. A hypervisor with an uplink is its own ToR.
func (s *Switch) ActsAs() Role {
	if s.Uplink != nil {
		return ToR
	}
	return s.Role
}

// IsUplink reports whether a port of a switch is its uplink, or a member of it.
func (d *Directory) IsUplink(name, port string) bool {
	s := d.Switch(name)
	return s != nil && slices.Contains(s.Uplink.Ports(), port)
}

// NoteUplink records what is known of a switch's uplink. It does nothing if that is now another.
func (tx *Tx) NoteUplink(name string, uplink Uplink) {
	if s := tx.Switch(name); s != nil && s.Uplink != nil && s.Uplink.Name == uplink.Name {
		next := *s
		next.Uplink = &uplink
		tx.switches.set(name, &next)
	}
}

// SuffixesInUse returns, in order, the suffixes of a location's delegates.
func (d *Directory) SuffixesInUse(location Prefix) []uint16 {
	return slices.Sorted(maps.Keys(peek(d.delegates, location).users))
}
