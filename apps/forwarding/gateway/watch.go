package gateway

import (
	"slices"
	"strings"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

// carriers returns the members that a network's traffic is spread over. If none
// is in order that is all of them, since each may still reach some destinations.
func carriers(s engine.State, g *location.Gateway, network string) []string {
	var all, live []string
	for _, m := range g.Members {
		if all = append(all, m.Switch); memberFault(s, m.Switch, network) == "" {
			live = append(live, m.Switch)
		}
	}
	if len(live) == 0 {
		return all
	}
	return live
}

// watch touches the flows that depend on a gateway. The engine's lock guards it.
type watch struct {
	// carriers has, by gateway, the members in use on each segment when it was last touched.
	carriers map[string][]string
	// states has, by gateway, how its members were doing at its last event.
	states map[string][]string
	// numbers has the last known number of each port that groups watch.
	numbers   map[controller.LinkEnd]uint32
	unclaimed unclaimed
	// rejoined is told of a member whose past heartbeats no longer count.
	rejoined func(u *engine.Update, member string)
}

func touchNetwork(u *engine.Update, name string) {
	for firstHop := range u.FirstHops(name) {
		u.Change.Touch(firstHop, engine.NetworkKind.Object(u.Network(name).ID))
		u.Change.Touch(firstHop, firstHopObject)
	}
}

// touchSessions follows a change of the VMs by which a first hop and a network's members reach each other.
func touchSessions(u *engine.Update, firstHop, network string) {
	g, _ := u.GatewayOf(network)
	if g == nil {
		return
	}
	u.Change.Touch(firstHop, firstHopObject)
	for _, m := range g.Members {
		if (session{m.Switch, m.Switch, isOverlay(u.State, network)}).watchPort(u.State) != 0 {
			u.Change.Touch(m.Switch, firstHopObject)
		}
	}
}

// touchSearch follows a change of a VM in where members look for unregistered hosts.
func (w *watch) touchSearch(u *engine.Update, vm *location.VM) {
	if g, _ := u.GatewayOf(vm.Network); g != nil && mayHaveMore(u.Network(vm.Network), vm) {
		for _, m := range g.Members {
			u.Change.Touch(m.Switch, engine.NetworkKind.Object(u.Network(vm.Network).ID))
		}
	}
	for _, seat := range vm.Seats() {
		w.touchEmptyPorts(u, seat.At().Switch)
	}
}

func (w *watch) touchEmptyPorts(u *engine.Update, firstHop string) {
	g, _ := u.GatewayOf(string(w.unclaimed))
	if g == nil {
		return
	}
	object := engine.NetworkKind.Object(u.Network(string(w.unclaimed)).ID)
	if u.Change.Touch(firstHop, object); g.Member(firstHop) != nil {
		for _, m := range g.Members {
			u.Change.Touch(m.Switch, object)
		}
	}
}

func touchMembers(u *engine.Update, g *location.Gateway) {
	for _, m := range g.Members {
		u.Change.Touch(m.Switch, memberObject)
	}
}

// follow moves traffic to the members that are now in order.
func (w *watch) follow(u *engine.Update, g *location.Gateway) {
	before, now := w.carriers[g.Name], make([]string, len(g.Segments))
	for i := range g.Segments {
		segment := &g.Segments[i]
		if segment.Network != "" {
			now[i] = strings.Join(carriers(u.State, g, segment.Network), "\x00")
			for _, m := range g.Members { // each routes for its own VMs, whatever else is wrong with it
				now[i] += "\x00" + outsideFault(u.State, g, m.Switch, segment.Tenant)
			}
		} else {
			now[i] = speaker(u.State, g, segment)
		}
		switch {
		case before != nil && before[i] == now[i]:
		case segment.Network != "":
			touchNetwork(u, segment.Network)
		default:
			touchMembers(u, g)
			announce(u, g.Name, segment)
		}
	}
	w.carriers[g.Name] = now
	w.report(u, g)
}

func (w *watch) directoryChanged(u *engine.Update, changes location.Changes) {
	for _, change := range changes.Gateways {
		for _, g := range change.Versions() {
			delete(w.carriers, g.Name)
			delete(w.states, g.Name)
			touchMembers(u, g)
			for _, segment := range g.Segments {
				touchNetwork(u, segment.Network)
			}
		}
		w.rejoin(u, change)
		touchWithheld(u, change)
		announceChange(u, change)
	}
	if len(changes.Gateways) == 0 && !hasGateways(u.State) {
		return
	}
	for _, change := range changes.VMs {
		for _, vm := range change.Versions() {
			w.touchSearch(u, vm)
			for _, seat := range vm.Seats() {
				if touchSessions(u, seat.At().Switch, vm.Network); len(changes.Gateways) > 0 {
					u.Change.Touch(seat.At().Switch, firstHopObject)
				}
			}
		}
	}
	for _, change := range changes.Networks {
		if g, _ := u.GatewayOf(change.Versions()[0].Name); g != nil {
			touchNetwork(u, change.New.Name)
			touchMembers(u, g)
		}
	}
	if len(changes.Gateways)+len(changes.Switches)+len(changes.Networks) > 0 {
		for g := range u.Gateways() {
			w.follow(u, g)
		}
	}
}

// touchWithheld follows a network that a gateway starts or stops routing. A member that has VMs there holds it before and after.
func touchWithheld(u *engine.Update, change location.Change[location.Gateway]) {
	if change.Old == nil || change.New == nil {
		return // rejoin rebuilds the members
	}
	versions := map[string]int{}
	for _, g := range change.Versions() {
		for _, routed := range g.Declared.Networks {
			versions[routed.Network]++
		}
	}
	for network, n := range versions {
		if n > 1 {
			continue
		}
		for _, seat := range u.Seats(network) {
			for _, m := range change.New.Members {
				u.Change.Touch(m.Switch, engine.VMKind.Object(seat.VM.ID))
			}
		}
	}
}

// rejoin rebuilds the switches that join or leave, because a member holds every entry of its networks.
func (w *watch) rejoin(u *engine.Update, change location.Change[location.Gateway]) {
	for _, g := range change.Versions() {
		for _, m := range g.Members {
			if change.Old == nil || change.New == nil || change.Old.Member(m.Switch) == nil || change.New.Member(m.Switch) == nil {
				u.Change.TouchAll(m.Switch)
				w.rejoined(u, m.Switch)
			} else if len(change.New.Members) == 1 {
				w.rejoined(u, m.Switch) // a lone member gets no heartbeats to answer
			}
		}
	}
}

func (w *watch) topologyChanged(u *engine.Update, events controller.Events) {
	if !hasGateways(u.State) {
		clear(w.numbers)
		return
	}
	ends := slices.Clone(events.Ports)
	for _, link := range events.Links {
		ends = append(ends, link.A, link.B)
	}
	for _, name := range events.Switches {
		ends = append(ends, controller.LinkEnd{Switch: name})
	}
	affected := map[*location.Gateway]bool{}
	for _, end := range ends {
		w.portChanged(u, end)
		g := u.GatewayOn(end.Switch)
		if g == nil {
			continue
		}
		affected[g] = true
		if u.IsOutside(end.Switch, end.Port) {
			u.Change.Touch(end.Switch, memberObject)
		} else if end.Port == location.TunnelPort {
			touchNetworksOn(u, end.Switch)
		}
	}
	for g := range affected {
		w.follow(u, g)
	}
}

func touchNetworksOn(u *engine.Update, name string) {
	for network := range u.NetworksOn(name) {
		u.Change.Touch(name, engine.NetworkKind.Object(u.Network(network).ID))
	}
}

// portChanged follows one port, or with no port's name a whole switch. A session that only goes up or down changes no flow.
func (w *watch) portChanged(u *engine.Update, end controller.LinkEnd) {
	seats := u.SeatsAt(end.Switch, end.Port)
	if end.Port == "" {
		seats = u.SeatsOn(end.Switch)
	}
	for _, seat := range seats {
		touchSessions(u, end.Switch, seat.VM.Network)
		w.touchSearch(u, seat.VM)
	}
	w.touchEmptyPorts(u, end.Switch)
	if end.Port != "" && !isSessionPort(end.Port) && !u.IsOutside(end.Switch, end.Port) {
		delete(w.numbers, end)
		return
	}
	if port := u.PortOf(&location.Attachment{Switch: end.Switch, Port: end.Port}); port == nil {
		delete(w.numbers, end)
	} else if w.numbers[end] == port.Number {
		return
	} else {
		w.numbers[end] = port.Number
	}
	touchNetworksOn(u, end.Switch)
	u.Change.Touch(end.Switch, firstHopObject)
	if g := u.GatewayOn(end.Switch); g != nil {
		touchMembers(u, g)
	}
}

// announceChange tells each network whose virtual addresses are new. follow tells the outside.
func announceChange(u *engine.Update, change location.Change[location.Gateway]) {
	old, g := change.Old, change.New
	if g == nil {
		return
	}
	for i, segment := range g.Segments[:len(g.Declared.Networks)] {
		if old == nil || old.MAC != g.MAC || old.VTEP != g.VTEP || !slices.ContainsFunc(old.Segments, func(was location.Segment) bool {
			return was.Network == segment.Network && slices.Equal(was.Virtual, segment.Virtual)
		}) {
			announce(u, g.Name, &g.Segments[i])
		}
	}
}

// announce tells a segment's hosts the virtual MAC, once the switches know it.
func announce(u *engine.Update, name string, segment *location.Segment) {
	u.After(func(s engine.State) {
		g := s.Gateway(name)
		if g == nil {
			return
		}
		for _, ip := range g.VirtualIPs(segment) {
			data := frame.Announcement(g.MAC, ip, true).Bytes()
			if now, _ := s.GatewayOf(segment.Network); now == g {
				tellNetwork(s, g, segment.Network, data)
			} else if segment.Network == "" {
				at := location.Attachment{Switch: speaker(s, g, segment), Port: segment.Port}
				if site, port := s.Site(at.Switch), s.PortOf(&at); site != nil && port != nil && s.IsOutside(at.Switch, at.Port) {
					site.Send(data, engine.Outlet{Port: port.Number, VLAN: segment.VLAN})
				}
			}
		}
	})
}

func tellNetwork(s engine.State, g *location.Gateway, network string, data []byte) {
	live, told := carriers(s, g, network), !g.VTEP.IsValid()
	s.Sites(network, func(site *engine.Site) {
		site.Send(data, site.Outlets(network, nil)...)
		if !told && slices.Contains(live, site.Self.Name) {
			site.SendToUnmanagedFrom(g.VTEP, s.Network(network), data)
			told = true
		}
	})
}
