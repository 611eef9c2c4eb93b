package district

import (
	"cmp"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

// refuse checks the districts that a transaction has touched, as it leaves them. So one apply may change several switches in any order.
func refuse(s engine.State, tx *location.Tx) error {
	checked := map[string]bool{"": true}
	for _, change := range tx.Changes().Switches {
		if err := checkSwitch(s, cmp.Or(change.Old, new(location.Switch)), change.New); err != nil {
			return err
		}
		for _, sw := range change.Versions() {
			if sw.Role != location.Boundary || checked[sw.District] {
				continue
			}
			checked[sw.District] = true
			if err := checkBoundaries(s, sw.District); err != nil {
				return err
			}
			for _, member := range s.InDistrict(sw.District) {
				if err := cmp.Or(checkPair(s, member), checkLinks(s, member)); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func checkSwitch(s engine.State, old, sw *location.Switch) error {
	if sw == nil {
		return nil
	}
	err := checkPair(s, sw)
	if err == nil && (old.Peer != sw.Peer || old.Role != sw.Role || old.District != sw.District) {
		err = checkPeer(s, sw)
	}
	if err == nil && old.District != sw.District {
		err = checkLinks(s, sw)
	}
	return err
}

// checkPeer lets a boundary name a peer that is not declared yet.
func checkPeer(s engine.State, sw *location.Switch) error {
	switch peer := s.Switch(sw.Peer); {
	case sw.Role != location.Boundary || peer == nil || !peer.Declared:
		return nil
	case peer.Role != location.Boundary:
		return location.Refuse(location.Conflict, "peer", "%q is a %s, not a boundary", peer.Name, peer.Role)
	case peer.District != sw.District:
		return location.Refuse(location.Conflict, "peer", "%q is the boundary of district %q, not of %q", peer.Name, peer.District, sw.District)
	}
	return nil
}

func checkBoundaries(s engine.State, district string) error {
	all := s.Boundaries(district)
	if len(all) < 2 {
		return nil
	}
	a, b := all[0], all[1]
	if len(all) > 2 {
		return location.Refuse(location.Conflict, "district", "district %q would have the boundaries %q, %q and %q; it has one, or a pair", district, a.Name, b.Name, all[2].Name)
	}
	if a.Peer+b.Peer == "" || cmp.Or(a.Peer, b.Name) != b.Name || cmp.Or(b.Peer, a.Name) != a.Name {
		return location.Refuse(location.Conflict, "peer", "district %q would have the boundaries %q and %q, so each must have the other as its peer", district, a.Name, b.Name)
	}
	return nil
}

// checkPair keeps the ToRs of a pair in one district, since each serves the other's location.
func checkPair(s engine.State, tor *location.Switch) error {
	if peer := s.PeerOf(tor); tor.Role == location.ToR && peer != nil && s.DistrictOf(peer) != s.DistrictOf(tor) {
		return location.Refuse(location.Conflict, "district", "ToR %q would be %s and its peer %q %s; change both in one locus apply",
			tor.Name, whereIs(s, tor), peer.Name, whereIs(s, peer))
	}
	return nil
}

// checkLinks refuses to cut a switch off: some of its working links to ToRs, cores and boundaries must remain.
func checkLinks(s engine.State, sw *location.Switch) error {
	var lost *controller.Port
	for _, port := range s.Topology.Switch(sw.Name).Linked() {
		if !port.Up || !s.IsTransit(sw.Name) || !s.IsTransit(port.Far.Switch) {
			continue
		}
		far := s.Switch(port.Far.Switch)
		if s.MayNeighbor(sw, far) {
			return nil
		}
		// A switch that is not declared may yet turn out to be a hypervisor.
		if lost == nil && far.Declared {
			lost = port
		}
	}
	if lost == nil {
		return nil
	}
	far := s.Switch(lost.Far.Switch)
	return location.Refuse(location.Conflict, "district", "switch %q would be cut off: it would be %s, and its link on port %q leads to %q %s; only a boundary has links out of a district",
		sw.Name, whereIs(s, sw), lost.Name, far.Name, whereIs(s, far))
}

func whereIs(s engine.State, sw *location.Switch) string {
	if district := s.DistrictOf(sw); district != "" {
		return "in district " + district
	}
	return "in no district"
}
