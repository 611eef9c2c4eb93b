package district

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/zone"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

func examine(_ context.Context, e *engine.Engine, findings *engine.Findings) {
	e.Read(func(s engine.State) {
		var stands bool
		for _, district := range s.Districts() {
			if len(s.Boundaries(district)) == 0 {
				findings.Add(api.SeverityWarning, "district "+district,
					fmt.Sprintf("%s names it, but it has no boundary, so its racks keep their own locations everywhere", s.InDistrict(district)[0].Name),
					"for the switch that joins its racks to the core, run: locus switch set SWITCH --role boundary --district %s", district)
				continue
			}
			stands = true
			for _, sw := range s.InDistrict(district) {
				examineSwitch(s, sw, findings)
			}
			examineInside(s, district, findings)
		}
		if stands {
			examineOutside(s, findings)
		}
	})
}

func examineSwitch(s engine.State, sw *location.Switch, findings *engine.Findings) {
	subject := "switch " + sw.Name
	switch {
	case sw.Role == location.Hypervisor:
		if len(sw.ToRs) > 0 && s.DistrictOf(sw) != sw.District {
			findings.Add(api.SeverityWarning, subject, fmt.Sprintf("it names district %s, but its ToR %s is %s, and that decides", sw.District, sw.ToRs[0], whereIs(s, sw)),
				"cable it to a ToR of that district, or run: locus switch set %s --district ''", sw.Name)
		}
		return
	case sw.Role == location.Boundary && sw.Peer != "" && s.PeerOf(sw) == nil:
		fix := "run: locus switch set %s --role boundary --district %s --peer %s"
		if s.Switch(sw.Peer) == nil {
			fix = "run: locus switch add %s --role boundary --district %s --peer %s"
		}
		findings.Add(api.SeverityWarning, subject, fmt.Sprintf("it names %s as its peer, which does not name it back", sw.Peer), fix, sw.Peer, sw.District, sw.Name)
	}
	for port, end := range s.Topology.Switch(sw.Name).FormerLinks() {
		if far := s.Switch(end.Switch); s.IsTransit(end.Switch) && !s.MayNeighbor(sw, far) && s.Topology.Switch(sw.Name).PortNamed(port) != nil {
			findings.Add(api.SeverityWarning, subject,
				fmt.Sprintf("it is %s, so its link on port %s to %s, which is %s, is not used: only a boundary has links out of a district", whereIs(s, sw), port, far.Name, whereIs(s, far)),
				"put both in one district with locus switch set, or at %s run: ovs-vsctl del-port %s", s.Topology.Switch(sw.Name).Host, port)
		}
	}
}

// examineInside finds the racks that have no path, within their district, to a boundary or to the others.
func examineInside(s engine.State, district string, findings *engine.Findings) {
	paths, boundaries := zone.Paths(s, district), s.Boundaries(district)
	racks := map[int][]string{} // by island
	for _, sw := range s.InDistrict(district) {
		if sw.Role == location.ToR && s.Topology.Switch(sw.Name).Connected() {
			racks[paths.Island(sw.Name)] = append(racks[paths.Island(sw.Name)], sw.Name)
		}
	}
	var first string
	for _, island := range slices.Sorted(maps.Keys(racks)) {
		switch subject := engine.SomeSwitches(racks[island]); {
		case !slices.ContainsFunc(boundaries, func(b *location.Switch) bool { return paths.Island(b.Name) == island }):
			findings.Add(api.SeverityError, subject,
				fmt.Sprintf("it is in district %s, but no path of links within that leads to the boundary %s", district, boundaries[0].Name),
				"cable it to the boundary, and for each switch between them run: locus switch set SWITCH --district %s", district)
		case first == "":
			first = racks[island][0]
		default:
			findings.Add(api.SeverityError, subject,
				fmt.Sprintf("district %s is split: no path of links leads to %s without leaving it, and frames from outside may enter the wrong part", district, first),
				"cable each rack to both boundaries, or %s to %s", boundaries[0].Name, boundaries[len(boundaries)-1].Name)
		}
	}
}

// examineOutside finds the switches that the links join to the rest only through a district, which carries no one else's frames.
func examineOutside(s engine.State, findings *engine.Findings) {
	paths := zone.Paths(s, zone.Outside)
	onMain := func(sw *location.Switch) bool { return paths.Island(sw.Name) == 1 }
	var apart []string
	var anchor string
	for sw := range s.Switches() {
		switch {
		case !s.Faces(sw, zone.Outside) || paths.Island(sw.Name) == 0:
		case onMain(sw):
			anchor = max(anchor, sw.Name)
		case sw.Role == location.ToR || sw.Role == location.Boundary && !slices.ContainsFunc(s.Boundaries(sw.District), onMain):
			apart = append(apart, sw.Name)
		}
	}
	apart = slices.DeleteFunc(apart, func(name string) bool { return s.Topology.Island(name) != s.Topology.Island(anchor) })
	if len(apart) > 0 {
		findings.Add(api.SeverityError, engine.SomeSwitches(apart),
			fmt.Sprintf("its only paths to %s run below a boundary, and a district carries no one else's frames", anchor), "cable both boundaries of each pair to the same cores")
	}
}

// notes says where a trace crosses a boundary.
func notes(s engine.State, sender, receiver *location.VM) (said []string) {
	if receiver == nil || sender.DistrictLocation == receiver.DistrictLocation {
		return nil
	}
	for _, vm := range []*location.VM{sender, receiver} {
		if vm.DistrictLocation != 0 {
			said = append(said, fmt.Sprintf("%s is in district %s: outside it, its location is %s, which the boundary stands for",
				vm.Name, s.DistrictOf(s.Switch(vm.Switch)), vm.OuterLocation()))
		}
	}
	return said
}
