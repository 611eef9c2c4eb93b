package lab

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Role is a switch's role, in the API's words.
type Role string

// The roles of a fabric's switches.
const (
	Core       Role = "core"
	ToR        Role = "tor"
	Hypervisor Role = "hypervisor"
)

// Default MTUs. The difference leaves room for any fabric header.
const (
	HostMTU   = 1500
	FabricMTU = 1600
)

// Topology is a set of things to add to a lab. They may refer to what is already there.
type Topology struct {
	Switches []SwitchSpec
	Links    []LinkSpec
	Hosts    []HostSpec
}

// LeafSpine joins every ToR to every core, and hangs hypervisors under each ToR.
// They are named core1, tor1 and hv1 onwards, and tor1 has the first hypervisors.
func LeafSpine(cores, tors, hypervisorsPerToR int) Topology {
	var t Topology
	add := func(prefix string, n int, role Role) string {
		name := fmt.Sprint(prefix, n+1)
		t.Switches = append(t.Switches, SwitchSpec{Name: name, Role: role})
		return name
	}
	for c := range cores {
		add("core", c, Core)
	}
	for r := range tors {
		tor := add("tor", r, ToR)
		for _, core := range t.Switches[:cores] {
			t.Links = append(t.Links, LinkSpec{A: tor, B: core.Name})
		}
	}
	for h := range tors * hypervisorsPerToR {
		tor := t.Switches[cores+h/hypervisorsPerToR]
		t.Links = append(t.Links, LinkSpec{A: add("hv", h, Hypervisor), B: tor.Name})
	}
	return t
}

// batch gathers ovs-vsctl commands, so that each instance reconfigures once.
type batch map[*OVS][]string

func (b batch) add(o *OVS, command ...string) {
	b[o] = append(append(b[o], "--"), command...)
}

func (b batch) commit() error {
	for o, args := range b {
		if _, err := o.Vsctl(args...); err != nil {
			return cmp.Or(o.Vswitchd.Exited(), err)
		}
	}
	return nil
}

// Add builds t, and returns once OVS has applied it.
func (l *Lab) Add(t Topology) error {
	l.building.Lock()
	defer l.building.Unlock()
	b := batch{}
	for _, spec := range t.Switches {
		if err := l.addSwitch(b, spec); err != nil {
			return fmt.Errorf("switch %s: %w", spec.Name, err)
		}
	}
	for _, spec := range t.Links {
		if err := l.addLink(b, spec); err != nil {
			return fmt.Errorf("link %s to %s: %w", spec.A, spec.B, err)
		}
	}
	for _, spec := range t.Hosts {
		if err := l.addHost(b, spec); err != nil {
			return fmt.Errorf("host %s: %w", spec.Name, err)
		}
	}
	if err := b.commit(); err != nil {
		return err
	}
	for o := range b {
		// ovs-vsctl succeeds even when an interface cannot be opened.
		problems, err := o.Vsctl("--bare", "--columns=error", "find", "Interface", "error!=[]", "external_ids:lab=present")
		if problems = strings.TrimSpace(problems); err == nil && problems != "" {
			err = fmt.Errorf("ovs-vswitchd: %s", problems)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Settle settles every OVS instance that runs: see OVS.Settle.
func (l *Lab) Settle() error {
	l.building.Lock()
	defer l.building.Unlock()
	for _, o := range l.instances {
		if o.Vswitchd.Exited() != nil {
			continue
		}
		if err := o.Settle(); err != nil {
			return err
		}
	}
	return nil
}

// Switches lists the switches under the controller, in the order they were added.
func (l *Lab) Switches() []*Switch {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(l.switches), func(s *Switch) bool { return s.Unmanaged })
}

// Links lists the links between switches under the controller.
func (l *Lab) Links() []*Link {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(l.links), func(k *Link) bool { return k.A.Switch.Unmanaged || k.B.Switch.Unmanaged })
}

// Switch returns the switch of that name, or nil.
func (l *Lab) Switch(name string) *Switch {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, s := range l.switches {
		if s.Name == name {
			return s
		}
	}
	return nil
}

// Link returns the first link between two switches, with A at a, or nil.
func (l *Lab) Link(a, b string) *Link {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, k := range l.links {
		switch [2]string{k.A.Switch.Name, k.B.Switch.Name} {
		case [2]string{a, b}:
			return k
		case [2]string{b, a}:
			return &Link{A: k.B, B: k.A}
		}
	}
	return nil
}

// Host returns the host of that name, or nil.
func (l *Lab) Host(name string) *Host {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.hosts[name]
}

// Hosts lists the hosts, in no particular order.
func (l *Lab) Hosts() []*Host {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Collect(maps.Values(l.hosts))
}
