package uplink

import (
	"maps"
	"reflect"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// settle keeps an uplink's ports from any other use, whichever was declared first.
func settle(s engine.State, tx *location.Tx) error {
	changes := tx.Changes()
	for _, change := range changes.Switches {
		if sw := change.New; sw != nil && sw.Uplink != nil && (change.Old == nil || change.Old.Uplink == nil || change.Old.Uplink.Name != sw.Uplink.Name) {
			if err := claimPorts(s, tx, sw); err != nil {
				return err
			}
		}
	}
	for _, change := range changes.VMs {
		if change.New == nil || tx.VM(change.New.Name) == nil {
			continue
		}
		for _, seat := range change.New.Seats() {
			at := seat.At()
			if takes(tx.Switch(at.Switch), at.Port) && (change.Old == nil || !at.SamePlace(change.Old.Attachment)) {
				return location.Refuse(location.Conflict, "port", "VM %q cannot be on port %q of switch %q, which is its uplink", change.New.Name, at.Port, at.Switch)
			}
		}
	}
	for _, change := range changes.Gateways {
		if change.New == nil {
			continue
		}
		for _, member := range change.New.Members {
			for _, link := range change.New.Segments {
				if takes(tx.Switch(member.Switch), link.Port) {
					return location.Refuse(location.Conflict, "outside", "port %q of switch %q is its uplink, so it cannot be an outside link", link.Port, member.Switch)
				}
			}
		}
	}
	return nil
}

// takes reports whether a port is a switch's uplink, or a member of it. sw may be nil.
func takes(sw *location.Switch, port string) bool {
	return sw != nil && sw.Uplink != nil && (sw.Uplink.Name == port || slices.Contains(sw.Uplink.Ports(), port))
}

// claimPorts checks a new uplink. Hosts that were learned on it are the segment's, and go.
func claimPorts(s engine.State, tx *location.Tx, sw *location.Switch) error {
	uplink := withBond(s, sw.Name, *sw.Uplink)
	for _, name := range uplink.Ports() {
		port := s.Topology.Switch(sw.Name).PortNamed(name)
		switch {
		case port.Linked() && port.Up:
			return location.Refuse(location.Conflict, "uplink", "port %q is the link to switch %q; an uplink leads to a switch that Locus does not control", name, port.Far.Switch)
		case tx.IsOutside(sw.Name, name):
			return location.Refuse(location.Conflict, "uplink", "port %q is an outside link of gateway %q", name, tx.GatewayOn(sw.Name).Name)
		case len(name) > location.MaxPortBytes && port == nil && s.Managed(sw.Name) == nil:
			return location.Refuse(location.Invalid, "uplink", "%q is longer than the %d bytes that OpenFlow gives of a name; connect the OVSDB of switch %q first",
				name, location.MaxPortBytes, sw.Name)
		}
		for _, seat := range slices.Clone(tx.SeatsAt(sw.Name, name)) {
			if !seat.VM.Learned {
				return location.Refuse(location.Conflict, "uplink", "VM %q is on port %q; move or delete it first", seat.VM.Name, name)
			}
			if err := tx.DeleteVM(seat.VM.Name); err != nil {
				return err
			}
		}
	}
	tx.NoteUplink(sw.Name, observed(s, sw))
	return nil
}

// withBond adds what OVSDB says of an uplink. While it says nothing, what it last said holds.
func withBond(s engine.State, name string, uplink location.Uplink) location.Uplink {
	if managed := s.Managed(name); managed != nil && managed.Connected {
		uplink.Members, uplink.Balanced = managed.Bonds[uplink.Name].Members, managed.Bonds[uplink.Name].Balanced
	} else if s.Topology.Switch(name).PortNamed(uplink.Name) != nil {
		uplink.Members, uplink.Balanced = nil, false
	}
	return uplink
}

// observed returns a switch's uplink as its ports now are. One that comes up is taken to work until probes say otherwise.
func observed(s engine.State, sw *location.Switch) location.Uplink {
	uplink := withBond(s, sw.Name, *sw.Uplink)
	switch {
	case len(ports(s, sw.Name, &uplink)) == 0:
		uplink.State, uplink.Segment = location.UplinkMissing, 0
	case activePort(s, sw.Name, &uplink) == nil:
		uplink.State, uplink.Segment = location.UplinkDown, 0
	case uplink.State != location.UplinkSilent:
		uplink.State = location.UplinkUp
	}
	return uplink
}

// outdated returns, by switch, the uplinks whose records differ from their ports.
func outdated(s engine.State, switches []*location.Switch) map[string]location.Uplink {
	news := map[string]location.Uplink{}
	for _, sw := range switches {
		if now := observed(s, sw); !reflect.DeepEqual(&now, sw.Uplink) {
			news[sw.Name] = now
		}
	}
	return news
}

// store records what is known of some uplinks. After a failure the next round of probes tries again.
func store(u *engine.Update, news map[string]location.Uplink) {
	if len(news) == 0 {
		return
	}
	err := u.Write(func(tx *location.Tx) error {
		for name, uplink := range news {
			tx.NoteUplink(name, uplink)
		}
		return nil
	})
	if err != nil {
		u.Log().WithError(err).Error("the state of uplinks was not stored")
	}
}

func (a *app) topologyChanged(u *engine.Update, events controller.Events) {
	if len(u.Uplinked()) == 0 {
		return
	}
	names := slices.Clone(events.Switches)
	for _, end := range events.Ports {
		if takes(u.Switch(end.Switch), end.Port) {
			u.Change.Touch(end.Switch, engine.LinksObject)
			names = append(names, end.Switch)
		}
	}
	var switches []*location.Switch
	for _, name := range names {
		if sw := u.Switch(name); sw != nil && sw.Uplink != nil {
			switches = append(switches, sw)
			a.survey.soon()
		}
	}
	store(u, outdated(u.State, switches))
	for _, link := range events.Links {
		names = append(names, link.A.Switch, link.B.Switch)
	}
	announceAround(u, names)
}

func (a *app) directoryChanged(u *engine.Update, changes location.Changes) {
	if len(u.Uplinked()) == 0 {
		return
	}
	var names []string
	for _, change := range changes.Switches {
		sw := change.New
		if sw == nil {
			continue
		}
		names = append(names, sw.Name)
		if sw.Uplink == nil {
			continue
		}
		for _, port := range sw.Uplink.Ports() {
			u.Change.Unlink(controller.LinkEnd{Switch: sw.Name, Port: port})
		}
		if change.Old == nil || change.Old.Uplink == nil || change.Old.Uplink.State != sw.Uplink.State {
			u.Log().WithField("switch", sw.Name).WithField("state", sw.Uplink.State).Info("uplink changed")
			a.survey.soon()
		}
	}
	announceAround(u, names)
	announceDelegates(u, changes.VMs)
}

// announceAround tells the segment at once where the locations of some switches now are.
func announceAround(u *engine.Update, names []string) {
	if len(names) == 0 {
		return
	}
	u.After(func(s engine.State) {
		var speakers []string
		for _, name := range names {
			if sw := s.Switch(name); sw != nil && locationsOf(s).speakers[sw.Prefix] != nil {
				speakers = append(speakers, locationsOf(s).speakers[sw.Prefix].Name)
			}
		}
		slices.Sort(speakers)
		for _, name := range slices.Compact(speakers) {
			announceAll(s, name)
		}
	})
}

// announceDelegates sends a keepalive for each delegate that a VM has newly got, before any first hop can send to it.
func announceDelegates(u *engine.Update, changes []location.Change[location.VM]) {
	fresh := map[uint64]bool{}
	for _, change := range changes {
		if vm := change.New; vm != nil && vm.Translated {
			for _, address := range []ofproto.MAC{vm.OuterLocation(), vm.OuterReserved()} {
				if address != location.PrefixOf(address).Base() && (change.Old == nil || change.Old.OuterLocation() != address && change.Old.OuterReserved() != address) {
					fresh[address.Uint64()] = true
				}
			}
		}
	}
	for _, address := range slices.Sorted(maps.Keys(fresh)) {
		announce(u.State, ofproto.MACFrom(address))
	}
}
