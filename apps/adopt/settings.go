package adopt

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/locus-sdn/locus/ovsdb"
)

const (
	secure      = "secure"
	standalone  = "standalone"
	openFlow13  = "OpenFlow13"
	outOfBand   = "out-of-band"
	dpidKey     = "datapath-id"
	noInBandKey = "disable-in-band"
	// maxBackoff is the shortest wait between connection attempts that OVS allows, in milliseconds.
	maxBackoff = 1000
)

func (m *Manager) target(address netip.AddrPort) string {
	if m.guard.SwitchTLS() {
		return "ssl:" + address.String()
	}
	return "tcp:" + address.String()
}

// controllers returns the targets at which the server's bridges reach Locus.
func (s *server) controllers() ([]string, error) {
	if len(s.targets) > 0 {
		return s.targets, nil
	}
	local, listening := ipOf(s.client.LocalAddr()), s.openflow.Addr().Unmap()
	if listening.IsLoopback() && !local.IsLoopback() && ipOf(s.client.RemoteAddr()) != local {
		return nil, fmt.Errorf("its server cannot reach %s; serve with --openflow %s, or with --advertise",
			s.openflow, netip.AddrPortFrom(local, s.openflow.Port()))
	}
	if listening.IsUnspecified() {
		listening = local.WithZone("") // the zone names an interface of this machine
	}
	return []string{s.target(netip.AddrPortFrom(listening, s.openflow.Port()))}, nil
}

// pointsHere reports whether Locus is a controller of the bridge.
func (s *server) pointsHere(tables *ovsdb.Tables, b *bridge) bool {
	targets, _ := s.controllers() // with an error there are none
	return slices.ContainsFunc(b.Controllers, func(id ovsdb.UUID) bool {
		row := tables.Controllers[id]
		return row != nil && (slices.Contains(targets, row.Target) || slices.Contains(targets, row.Target+defaultOpenFlowPort))
	})
}

const defaultOpenFlowPort = ":6653"

// speaks13 takes no protocols to mean OVS's default versions.
func speaks13(b *ovsdb.Bridge) bool {
	return len(b.Protocols) == 0 || slices.Contains(b.Protocols, openFlow13)
}

func inBandOff(b *ovsdb.Bridge) bool { return isTrue(b.OtherConfig[noInBandKey]) }

// isTrue reads a key's value as OVS does.
func isTrue(value string) bool { return strings.EqualFold(value, "true") }

// warnOfSettings names what is wrong with a bridge that Locus may not change.
func warnOfSettings(b *ovsdb.Bridge, p *plan) {
	if b.FailMode.First() != secure {
		p.warn("bridge %q is in standalone mode, so it floods between tenants when the controller is away; run: ovs-vsctl set-fail-mode %s secure", b.Name, b.Name)
	}
	if !speaks13(b) {
		p.warn("bridge %q does not speak OpenFlow 1.3; run: ovs-vsctl add bridge %s protocols %s", b.Name, b.Name, openFlow13)
	}
}

// planSettings writes only what differs, and all of it at once: OVS flushes a
// bridge's flows when it gets its first controller or another fail mode.
func (s *server) planSettings(tables *ovsdb.Tables, b *bridge, p *plan) {
	targets, err := s.controllers()
	if err != nil {
		p.warn("bridge %q is given no controller: %v", b.Name, err)
		return
	}
	operations, changes := planControllers(tables, b, targets)
	if !speaks13(b.Bridge) {
		changes = append(changes, ovsdb.Mutation{"protocols", "insert", openFlow13})
	}
	if b.OtherConfig[dpidKey] == "" {
		// Left alone, the dpid follows the lowest MAC among the bridge's ports.
		changes = append(changes, ovsdb.SetKeys("other_config", ovsdb.Map{dpidKey: b.DatapathID.First()})...)
	}
	if !inBandOff(b.Bridge) {
		// An out-of-band controller is not enough: a manager brings the same hidden flows to every bridge of its server.
		changes = append(changes, ovsdb.SetKeys("other_config", ovsdb.Map{noInBandKey: "true"})...)
	}
	if len(changes) > 0 {
		operations = append(operations, ovsdb.Mutate(ovsdb.BridgeTable, b.unchanged(), changes...))
	}
	if b.FailMode.First() != secure {
		operations = append(operations, ovsdb.Update(ovsdb.BridgeTable, b.unchanged(), ovsdb.Row{"fail_mode": secure}))
	}
	p.write(fmt.Sprintf("the settings of bridge %q", b.Name), operations...)
}

// unchanged picks the bridge unless its marks have changed since they were read.
func (b *bridge) unchanged() ovsdb.Where {
	return append(ovsdb.Is(b.row), ovsdb.Condition{externalIDs, "==", b.ExternalIDs})
}

// planControllers makes targets the only controllers that the bridge calls. Those at which it listens stay.
func planControllers(tables *ovsdb.Tables, b *bridge, targets []string) (operations []ovsdb.Operation, changes []ovsdb.Mutation) {
	const column = "controller"
	settings := func(target string) ovsdb.Row {
		return ovsdb.Row{"target": target, "connection_mode": outOfBand, "max_backoff": maxBackoff}
	}
	missing := slices.Compact(slices.Sorted(slices.Values(targets)))
	for _, id := range b.Controllers {
		row := tables.Controllers[id]
		if row == nil || strings.HasPrefix(row.Target, "p") {
			continue
		}
		i := slices.Index(missing, row.Target)
		if i < 0 {
			changes = append(changes, ovsdb.Mutation{column, "delete", id})
			continue
		}
		missing = slices.Delete(missing, i, i+1)
		if row.ConnectionMode.First() != outOfBand || row.MaxBackoff.First() != maxBackoff {
			operations = append(operations, ovsdb.Update(ovsdb.ControllerTable, ovsdb.Is(id), settings(row.Target)))
		}
	}
	for i, target := range missing {
		name := ovsdb.NamedUUID(fmt.Sprint(column, i))
		operations = append(operations, ovsdb.Insert(ovsdb.ControllerTable, name, settings(target)))
		changes = append(changes, ovsdb.Mutation{column, "insert", name})
	}
	return operations, changes
}
