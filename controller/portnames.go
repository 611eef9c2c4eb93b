package controller

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/locus-sdn/locus/ofproto"
)

// OpenFlow cuts a port's name to this many bytes. So a name of that length may be
// the start of several, as it is of vhost-user-vm-1 and vhost-user-vm-10. A port
// whose name is in doubt is called by that start, '#' and its number, and so gets no other port's VM.
const cutLength = 15

func cut(name string) string { return name[:min(len(name), cutLength)] }

func numbered(start string, number uint32) string {
	return start + "#" + strconv.FormatUint(uint64(number), 10)
}

func (p *Port) inDoubt() bool {
	return len(p.Name) > cutLength && p.Name == numbered(cut(p.Name), p.Number)
}

// NamePorts gives the full names of a switch's ports by number, as OVSDB has them.
// The switch need not have connected yet. Nil says that they are no longer known.
//
// It returns the full name for each cut one by which an earlier release knew a port.
func (ch *Change) NamePorts(name string, names map[uint32]string) (former map[string]string) {
	if names == nil {
		delete(ch.controller.portNames, name)
		return nil
	}
	if known, ok := ch.controller.portNames[name]; ok && maps.Equal(known, names) {
		return nil
	}
	ch.controller.portNames[name] = names
	sw := ch.Switch(name)
	var misnamed []*Port
	for p := range sw.Ports() {
		if full := names[p.Number]; full != p.Name && cut(full) == cut(p.Name) {
			misnamed = append(misnamed, p)
		}
	}
	if sw != nil && sw.cutNames {
		sw.cutNames, former = false, map[string]string{}
		ch.controller.memory.mark(name)
		for _, p := range misnamed {
			if p.appeared.IsZero() && len(p.Name) == cutLength && !slices.Contains(slices.Collect(maps.Values(names)), p.Name) {
				former[p.Name] = names[p.Number]
			}
		}
	}
	// One may have the name that another is to get, so all give theirs up first. Links stay.
	for _, p := range misnamed {
		delete(sw.byName, p.Name)
		ch.portChanged(sw, p)
	}
	for _, p := range misnamed {
		if gone := sw.byName[names[p.Number]]; gone != nil {
			ch.deletePort(sw, gone)
		}
		p.Name = names[p.Number]
		sw.byName[p.Name] = p
		ch.portChanged(sw, p)
	}
	return former
}

// nameOf returns what to call a port that the switch has reported. hasTwin says whether another has the same start.
func (ch *Change) nameOf(sw *Switch, reported ofproto.Port, hasTwin func() bool) string {
	if len(reported.Name) != cutLength {
		return reported.Name
	}
	names, expected := ch.controller.portNames[sw.Name]
	if full := names[reported.Number]; cut(full) == reported.Name {
		return full
	}
	if p := sw.ports[reported.Number]; p != nil && p.MAC == reported.MAC && cut(p.Name) == reported.Name {
		return p.Name
	}
	if !expected && !hasTwin() {
		return reported.Name
	}
	if !expected {
		ch.controller.log.WithField("switch", sw.Name).Warn(twinWarning([]string{numbered(reported.Name, reported.Number)}))
	}
	return numbered(reported.Name, reported.Number)
}

func (s *Switch) hasTwin(reported ofproto.Port) bool {
	for _, p := range s.ports {
		if p.Number != reported.Number && cut(p.Name) == reported.Name {
			return true
		}
	}
	return false
}

// nameWarnings needs the lock. A link works under any name, and OVSDB is about to name what it has not yet.
func (s *session) nameWarnings() []string {
	if _, expected := s.controller.portNames[s.sw.Name]; expected {
		return nil
	}
	var doubtful []string
	for _, p := range s.sw.ports {
		if p.inDoubt() && !p.Linked() {
			doubtful = append(doubtful, p.Name)
		}
	}
	if len(doubtful) == 0 {
		return nil
	}
	slices.Sort(doubtful)
	return []string{twinWarning(doubtful)}
}

func twinWarning(ports []string) string {
	const mostListed = 3
	list := strings.Join(ports[:min(len(ports), mostListed)], ", ")
	if more := len(ports) - mostListed; more > 0 {
		list += fmt.Sprintf(" and %d more", more)
	}
	return fmt.Sprintf("OpenFlow gives only the first %d bytes of a port's name, and several ports start alike, so no VM is put on %s; "+
		"shorten the names, or let Locus read them with --ovsdb, and run: ovs-vsctl set-manager tcp:CONTROLLER:6640", cutLength, list)
}
