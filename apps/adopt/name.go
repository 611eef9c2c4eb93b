package adopt

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ovsdb"
)

// The marks on a bridge, and what OVS's start-up script writes to the root row.
const (
	markKey     = "locus"
	roleKey     = "locus-role"
	nameKey     = "locus-name"
	peerKey     = "locus-peer"
	uplinkKey   = "locus-uplink"
	prefixKey   = "locus-prefix"
	districtKey = "locus-district"
	hostnameKey = "hostname"
)

// integrationBridge is the name that every server's bridge has, by convention.
const integrationBridge = "br-int"

func marked(ids ovsdb.Map) bool {
	return ids[markKey] == "true" || ids[markKey] != "false" && ids[roleKey] != ""
}

func (s *server) host() string { return ipOf(s.client.RemoteAddr()).String() }

// mayBe says why the server's certificate cannot stand for a switch.
func (s *server) mayBe(name string) error {
	if certificate, ok := s.client.Socket().(controller.Certificate); ok {
		return certificate.MayBe(name)
	}
	return nil
}

// identify finds the switch that a bridge is, if any, and declares it if it is marked.
func (s *server) identify(u *engine.Update, tables *ovsdb.Tables, system *ovsdb.System, b *bridge, p *plan) {
	// The column is empty until ovs-vswitchd has made the bridge.
	if b.dpid, _ = strconv.ParseUint(b.DatapathID.First(), 16, 64); b.dpid == 0 {
		return
	}
	current := known(u.State, b)
	if err := s.mayBe(current); err != nil && current != "" {
		p.warn("bridge %q is ignored: %v", b.Name, err)
		return
	}
	if holder := s.bridges[current]; holder != nil && holder.dpid == b.dpid && s.rivals(holder) {
		if marked(b.ExternalIDs) {
			p.warn("bridge %q is not adopted: switch %q has its dpid %016x; if they are two bridges, run: ovs-vsctl set bridge %s other-config:datapath-id=HEX (16 digits)",
				b.Name, current, b.dpid, b.Name)
		}
		return
	}
	if marked(b.ExternalIDs) {
		name, err := s.declare(u, system, b, current)
		if b.adopted = err == nil; b.adopted {
			current = name
		} else if sw := u.Switch(current); sw != nil && sw.Adopted() {
			b.adopted, b.warnings = true, []string{fmt.Sprintf("the new marks of bridge %q are ignored: %v", b.Name, err)}
		} else {
			b.warnings = []string{fmt.Sprintf("bridge %q is not adopted: %v", b.Name, err)}
		}
	}
	if current == "" && s.pointsHere(tables, b) {
		// It cannot connect, or has not yet.
		if sw := u.Switch(b.Name); sw != nil && sw.DPID == 0 && u.Topology.Switch(b.Name) == nil && !s.rivals(s.bridges[b.Name]) && s.mayBe(b.Name) == nil {
			current = b.Name
		} else {
			warnOfSettings(b.Bridge, p)
		}
	}
	if b.name = current; current == "" {
		p.warnings = append(p.warnings, b.warnings...)
	}
}

// rivals reports whether a switch is held by another connection, or by an earlier bridge of this one.
func (s *server) rivals(holder *bridge) bool {
	return holder != nil && (holder.server != s && holder.server.connected || s.held[holder.name] == holder)
}

// known returns the name that a bridge's switch has now, or "".
func known(state engine.State, b *bridge) string {
	if sw := state.SwitchByDPID(b.dpid); sw != nil {
		return sw.Name
	}
	if sw := state.Topology.Switch(b.Name); sw != nil && sw.DPID == b.dpid {
		return b.Name
	}
	return ""
}

// declare enters a marked bridge in the directory, and returns its switch's name.
func (s *server) declare(u *engine.Update, system *ovsdb.System, b *bridge, current string) (string, error) {
	sw := u.Switch(current)
	if sw != nil && sw.Declared {
		return current, nil
	}
	name, err := s.choose(u.State, names(system, b), b, current)
	if err != nil {
		return "", err
	}
	ids := b.ExternalIDs
	spec := location.SwitchSpec{Role: ids[roleKey], DPID: location.FormatDPID(b.dpid), Peer: ids[peerKey], Prefix: ids[prefixKey], District: ids[districtKey], Uplink: ids[uplinkKey]}
	if name == current && sw.Adopted() && sw.Satisfies(spec) {
		return name, nil
	}
	if err := u.Write(func(tx *location.Tx) error { return tx.AdoptSwitch(name, spec) }); err != nil {
		return "", fmt.Errorf("%w; see its marks: ovs-vsctl br-get-external-id %s", err, b.Name)
	}
	s.log.WithField("switch", name).Infof("adopted bridge %q", b.Name)
	return name, nil
}

// names returns what a marked bridge's switch may be called, the best first.
func names(system *ovsdb.System, b *bridge) []string {
	if name := b.ExternalIDs[nameKey]; name != "" {
		return []string{name}
	}
	host, dpid := system.ExternalIDs[hostnameKey], location.FormatDPID(b.dpid)
	switch {
	case b.Name == integrationBridge && host != "":
		return []string{host, host + "-" + dpid}
	case b.Name == integrationBridge:
		return []string{b.Name + "-" + dpid}
	}
	return []string{b.Name, cmp.Or(host, dpid) + "-" + b.Name, b.Name + "-" + dpid}
}

// choose keeps an adopted switch's name, even when the server's own changes,
// unless the marks give another. A newcomer never displaces a switch.
func (s *server) choose(state engine.State, names []string, b *bridge, current string) (string, error) {
	if sw := state.Switch(current); sw != nil && sw.Adopted() && (b.ExternalIDs[nameKey] == "" || names[0] == current) {
		return current, nil
	}
	refusal := s.mayBe(names[0])
	if names = slices.DeleteFunc(names, func(name string) bool { return s.mayBe(name) != nil }); len(names) == 0 {
		return "", refusal
	}
	i := slices.IndexFunc(names, func(name string) bool { return name == current || s.free(state, name, b) })
	if i < 0 {
		return "", fmt.Errorf("another switch is called %q; remove that with locus switch rm, or run: ovs-vsctl br-set-external-id %s %s NAME",
			names[0], b.Name, nameKey)
	}
	return names[i], nil
}

// free reports whether no bridge has connected under a name, or it belonged to this bridge before it was made again with another dpid.
func (s *server) free(state engine.State, name string, b *bridge) bool {
	sw, last := state.Switch(name), state.Topology.Switch(name)
	if s.rivals(s.bridges[name]) || sw != nil && sw.Declared && sw.DPID != 0 {
		return false
	}
	if holder := s.bridges[name]; holder != nil && holder.server.system == s.system && holder.Name == b.Name {
		return true
	}
	if last != nil {
		return !last.Connected() && last.Bridge == b.Name && last.Host == s.host()
	}
	return true
}

// forgetRenamed removes the record that a bridge left behind when it got another name.
func (s *server) forgetRenamed(u *engine.Update, old *bridge) {
	if sw := u.Switch(old.name); sw == nil || sw.Declared || sw.DPID != 0 || u.SwitchByDPID(old.dpid) == nil {
		return
	}
	if err := u.Write(func(tx *location.Tx) error { return tx.DeleteSwitch(old.name) }); err != nil {
		s.log.WithError(err).WithField("switch", old.name).Warn("the switch was renamed, and its old record stays")
	}
}
