package engine

import (
	"time"

	"github.com/locus-sdn/locus/apps/location"
)

// Managed is what OVSDB last said of a switch. It is not stored, and is missing
// after a restart until the server connects, so no flow may depend on it.
// It is never changed, and may be kept after the lock is released.
type Managed struct {
	// Connected says that the server's database is connected now.
	Connected bool
	// Adopted says that the bridge is marked for Locus, which keeps its settings.
	Adopted bool
	// Bridge is the name that OVS knows, and Hostname its server's.
	Bridge, Hostname string
	// Version is that of Open vSwitch, and Datapath the bridge's datapath_type.
	Version, Datapath string
	// FailMode is secure or standalone.
	FailMode string
	// Protocols is empty if the bridge speaks OVS's default versions, which include OpenFlow 1.3.
	Protocols []string
	// Interfaces are by name. They include those that have no OpenFlow port.
	Interfaces map[string]Interface
	// Bonds are the ports that have several interfaces, by name.
	Bonds map[string]Bond
	// Warnings say what is wrong, and how to fix it.
	Warnings []string
}

// Interface is what OVSDB says of one interface.
type Interface struct {
	// Type is "" for an ordinary network device.
	Type    string
	Options map[string]string
	// MTU and Port are 0 while the interface has none.
	MTU  int
	Port uint32
	// Error is why OVS cannot use the interface.
	Error string
	// BFD is the session's state: up, init, down, or "" if there is no session.
	BFD string
	// NamesVM says that it has an iface-id or an attached-mac, which decide what is bound to it.
	NamesVM bool
}

// Bond is what OVSDB says of a bond. OpenFlow shows only its members.
type Bond struct {
	// Members are in order of name.
	Members []string
	// Balanced says that LACP joins them, and that their mode lets all send at once.
	Balanced bool
}

// PortSpec is a port that an app needs on a switch.
type PortSpec struct {
	Name, Type string
	Options    map[string]string
	// BFDPercent, unless 0, has the port run BFD at that share of the interval of links.
	BFDPercent int
}

// DefaultBFD is the interval of BFD on links, unless the operator sets another.
const DefaultBFD = 40 * time.Millisecond

// BFDInterval returns the port's interval, given that of links.
func (p PortSpec) BFDInterval(links time.Duration) time.Duration {
	return max(time.Millisecond, links*time.Duration(p.BFDPercent)/100)
}

// Managed returns what OVSDB says of a switch, or nil if it has said nothing.
func (s State) Managed(name string) *Managed { return s.engine.managed[name] }

// SetManaged records what OVSDB says of a switch. nil forgets it.
func (u *Update) SetManaged(name string, managed *Managed) {
	if managed == nil {
		delete(u.engine.managed, name)
		return
	}
	if u.engine.managed == nil {
		u.engine.managed = map[string]*Managed{}
	}
	u.engine.managed[name] = managed
}

// WantedPorts returns the ports that the apps need on a switch.
func (s State) WantedPorts(sw *location.Switch) (ports []PortSpec) {
	for _, wants := range s.engine.apps.wants {
		s.engine.guard(wants.app, "listing the ports that it needs", func() { ports = append(ports, wants.call(s, sw)...) })
	}
	return ports
}

// Displaced returns the VMs that are on the ports which a VM of that name would be bound to. It needs the lock.
func (e *Engine) Displaced(d *location.Directory, name string) (vms []*location.VM) {
	var ports []location.Attachment
	for _, find := range e.apps.ifaceID {
		e.guard(find.app, "looking up an iface-id", func() { ports = append(ports, find.call(name)...) })
	}
	for _, at := range ports {
		for _, seat := range d.SeatsAt(at.Switch, at.Port) {
			vms = append(vms, seat.VM)
		}
	}
	return vms
}

// checkPortName refuses a name that OpenFlow would cut short, unless OVSDB gives the switch's names in full.
func (s State) checkPortName(at *location.Attachment) error {
	if len(at.Port) <= location.MaxPortBytes || s.Managed(at.Switch) != nil || s.Topology.Switch(at.Switch).PortNamed(at.Port) != nil {
		return nil
	}
	return location.Refuse(location.Invalid, "port", "%q is longer than the %d bytes that OpenFlow gives of a name; connect the OVSDB of switch %q first",
		at.Port, location.MaxPortBytes, at.Switch)
}

// Status returns how a switch is doing.
func (s State) Status(name string) Status {
	status := s.connectionStatus(name)
	status.Warnings = append(status.Warnings, s.Topology.Switch(name).Warnings()...)
	if managed := s.Managed(name); managed != nil {
		status.Warnings = append(status.Warnings, managed.Warnings...)
	}
	return status
}
