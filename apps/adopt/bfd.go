package adopt

import (
	"fmt"
	"maps"
	"strconv"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/ovsdb"
)

// A port is not live from when it gets BFD until its session is up. But either BFD or CFM keeps it live, and CFM trusts a
// link for its first 3.5 intervals. So the port has CFM too until the session is up, and loses no packet.
//
// A session that is not up sends only once a second. So a link is taken through
// the handshake step by step, each on the report of the last:
//
//  1. The first end gets BFD, and listens.
//  2. The second gets it. Its first packet takes the first end to init.
//  3. The first end's min_rx changes. OVS sends a poll at once, the second end
//     answers at once, and both are up.

const (
	// bfdKey marks an interface whose BFD Locus set, and so may change or remove.
	bfdKey = "locus-bfd"
	// coverKey marks one whose BFD is starting, under the cover of a CFM endpoint with this id and interval in milliseconds.
	coverKey                 = "locus-bfd-starting"
	coverMPID, coverInterval = 8191, "10000"

	// giveUpAfter is how long a link may be down with its carrier up before its ports lose BFD. With it they could find no new neighbor.
	giveUpAfter = 5 * time.Second

	bfdColumn = "bfd"
	bfdEnable = "enable"
	bfdMinRx  = "min_rx"
	bfdState  = "state"
	// bfdMAC is where OVS sends BFD. Unless told to expect it, a port takes tenants' BFD packets for its own.
	bfdMAC = "00:23:20:00:00:01"
)

func hasBFD(m ovsdb.Member) bool  { return m.BFD[bfdEnable] == "true" }
func ownsBFD(m ovsdb.Member) bool { return m.ExternalIDs[bfdKey] != "" }

// refusesBFD reports whether the operator has turned BFD off on an interface.
func refusesBFD(m ovsdb.Member) bool { return m.BFD[bfdEnable] == "false" }

func sameBFD(a, b ovsdb.Member) bool {
	return a.BFD[bfdEnable] == b.BFD[bfdEnable] && a.BFDStatus[bfdState] == b.BFDStatus[bfdState]
}

func (s *server) planBFD(state engine.State, b *bridge, p *plan) {
	var operations []ovsdb.Operation
	stalled := map[string]time.Time{}
	defer func() { s.stalled[b.name] = stalled }()
	for _, member := range b.members {
		if !ownsBFD(member) && len(member.BFD) > 0 {
			continue // the operator's
		}
		var changes []ovsdb.Mutation
		want := !s.givesUp(state, b, member, stalled) && s.wantsBFD(state, b, member)
		operations = append(operations, cover(member, want)...)
		switch {
		case want:
			if settings := s.bfdSettings(member); !maps.Equal(settings, member.BFD) {
				operations = append(operations, ovsdb.Update(ovsdb.InterfaceTable, ovsdb.Is(member.UUID), ovsdb.Row{bfdColumn: settings}))
				changes = ovsdb.SetKeys(externalIDs, ovsdb.Map{bfdKey: "true"})
			}
		case ownsBFD(member):
			left := ovsdb.Map{}
			if refusesBFD(member) {
				left[bfdEnable] = "false"
			}
			operations = append(operations, ovsdb.Update(ovsdb.InterfaceTable, ovsdb.Is(member.UUID), ovsdb.Row{bfdColumn: left}))
			changes = []ovsdb.Mutation{ovsdb.DeleteKeys(externalIDs, bfdKey)}
		}
		if len(changes) > 0 {
			operations = append(operations, ovsdb.Mutate(ovsdb.InterfaceTable, ovsdb.Is(member.UUID), changes...))
		}
	}
	p.write(fmt.Sprintf("BFD on bridge %q", b.Name), operations...)
}

// cover gives an interface CFM as it gets BFD, and takes that away once the session is up. An operator's CFM stays as it is.
func cover(member ovsdb.Member, wantsBFD bool) []ovsdb.Operation {
	const mpid, otherConfig, interval = "cfm_mpid", "other_config", "cfm_interval"
	row, none := ovsdb.Is(member.UUID), ovsdb.Set[int]{}
	change := func(from, to any, config, marks []ovsdb.Mutation) []ovsdb.Operation {
		where := append(ovsdb.Is(member.UUID), ovsdb.Condition{mpid, "==", from})
		return []ovsdb.Operation{
			ovsdb.Mutate(ovsdb.InterfaceTable, where, config...), ovsdb.Update(ovsdb.InterfaceTable, where, ovsdb.Row{mpid: to}),
			ovsdb.Mutate(ovsdb.InterfaceTable, row, marks...),
		}
	}
	switch covered := member.ExternalIDs[coverKey] != ""; {
	case wantsBFD && !hasBFD(member):
		return change(none, coverMPID, ovsdb.SetKeys(otherConfig, ovsdb.Map{interval: coverInterval}), ovsdb.SetKeys(externalIDs, ovsdb.Map{coverKey: "true"}))
	case covered && (!wantsBFD || member.BFDStatus[bfdState] == "up"):
		return change(coverMPID, none, []ovsdb.Mutation{ovsdb.DeleteKeys(otherConfig, interval)}, []ovsdb.Mutation{ovsdb.DeleteKeys(externalIDs, coverKey)})
	}
	return nil
}

// givesUp reports whether a port's link has been down for long with its carrier up, as after a move of the cable. It notes since when in stalled.
// The switch no longer uses such a link, and link probes alone bring it back.
func (s *server) givesUp(state engine.State, b *bridge, near ovsdb.Member, stalled map[string]time.Time) bool {
	sw := state.Topology.Switch(b.name)
	port := sw.PortNamed(near.Name)
	if !port.Linked() || port.Up || port.Down || !sw.Connected() {
		return false
	}
	// A far end that works, and whose BFD Locus cannot take off, needs this end's.
	if other, far := s.bridges[port.Far.Switch], state.Topology.Switch(port.Far.Switch); other != nil && far.Connected() {
		if end := other.members[far.Port(port.Far.Port).Name]; hasBFD(end) && (!ownsBFD(end) || !other.server.connected) {
			return false
		}
	}
	since, known := s.stalled[b.name][near.Name]
	if !known {
		since = time.Now()
		time.AfterFunc(giveUpAfter, s.wake)
	}
	stalled[near.Name] = since
	return time.Since(since) >= giveUpAfter
}

// wantsBFD keeps the two ends of a link alike, since BFD at one end only takes the link down.
func (s *server) wantsBFD(state engine.State, b *bridge, near ovsdb.Member) bool {
	sw := state.Topology.Switch(b.name)
	port := sw.PortNamed(near.Name)
	switch {
	case refusesBFD(near) || !b.adopted:
		return false
	case !port.Linked():
		return hasBFD(near) && !sw.Connected()
	}
	other := s.bridges[port.Far.Switch]
	if other == nil {
		// Its server has not called since Locus started. It may be gone for good if the link is down too.
		return hasBFD(near) && (port.Up || time.Since(s.started) < startGrace)
	}
	far, present := other.members[state.Topology.Switch(other.name).Port(port.Far.Port).Name]
	switch {
	case !present || refusesBFD(far):
		return false
	case !other.server.connected || hasBFD(far) && !ownsBFD(far):
		return hasBFD(far)
	case s.bfd == 0 || !other.adopted || len(far.BFD) > 0 && !ownsBFD(far):
		return false
	case hasBFD(near) || hasBFD(far) && far.BFDStatus[bfdState] != "":
		return true
	}
	return port.Up && b.name < other.name
}

func (s *server) bfdSettings(member ovsdb.Member) ovsdb.Map {
	interval := s.bfd.Milliseconds()
	if interval == 0 {
		interval = DefaultBFD.Milliseconds() // the far end has BFD, so this one must
	}
	final, initial := strconv.FormatInt(interval, 10), strconv.FormatInt(interval+1, 10)
	settings := ovsdb.Map{bfdEnable: "true", "min_tx": final, bfdMinRx: final, "bfd_remote_dst_mac": bfdMAC}
	heard := member.BFDStatus[bfdState] == "init" || member.BFDStatus[bfdState] == "up"
	if !hasBFD(member) || member.BFD[bfdMinRx] == initial && !heard {
		settings[bfdMinRx] = initial
	}
	return settings
}
