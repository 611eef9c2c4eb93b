package sarp

import (
	"encoding/binary"
	"maps"
	"slices"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// Each border of a pair sends heartbeats across the site, and the other's flows
// echo them. A border is dead once its peer has sent deadBeats with no sign of
// it. Only beats that the sender reports count, so a slow controller kills no one.
const (
	beatInterval = 100 * time.Millisecond
	deadBeats    = 10
	// announceRepeats follow a takeover's first announcement, a second apart.
	announceRepeats = 2
	shortestFrame   = 60
)

// beatTypes are IEEE 802's two ethertypes for local use. The first border by
// name sends the first, which is how a flow tells a heartbeat from an echo.
var beatTypes = [2]uint16{0x88b5, 0x88b6}

// pulse is the signs of life of a border.
type pulse struct {
	heard  bool
	missed int
}

func (p pulse) dead() bool { return p.missed >= deadBeats }

// duty is who forwards a VLAN.
type duty struct {
	Carrier string `json:"carrier,omitempty"`
	// Former has not yet confirmed that it stopped.
	Former string `json:"former,omitempty"`
}

// pair returns the site's other border or nil, and this one's place in the order of names.
func (b *border) pair() (peer *location.Switch, place int) {
	both := b.Borders(b.site.name)
	if len(both) < len(beatTypes) {
		return nil, 0
	}
	place = slices.Index(both, b.Self)
	return both[1-place], place
}

func (b *border) heartbeatFlows(out *controller.Output) {
	peer, place := b.pair()
	inside := b.ports(b.SitePort)
	if peer == nil || len(inside) == 0 {
		return
	}
	beat := func(sender int) ofproto.Match {
		return And(from(inside[0]), ofproto.EthSrc.IsMAC(peer.Border.MAC), ofproto.EthDst.IsMAC(b.MAC), ofproto.EthType.Is(uint64(beatTypes[sender])))
	}
	out.Add(Classify.Flow(controller.High, beat(place), heartbeat.Goto()))
	// A border that has lost the interconnect falls silent, with or without a controller.
	var echoes []ofproto.Bucket
	for _, port := range b.ports(b.Interconnect...) {
		echoes = append(echoes, ofproto.Bucket{WatchPort: port, Actions: []ofproto.Action{
			ofproto.EthSrc.SetMAC(b.MAC), ofproto.EthDst.SetMAC(peer.Border.MAC), ofproto.Output{Port: ofproto.PortInPort},
		}})
	}
	if len(echoes) > 0 {
		out.Add(Classify.Flow(controller.High, beat(1-place), out.Group(ofproto.GroupFastFailover, echoes...)))
	}
}

// beat sends a heartbeat, in the lowest VLAN that both borders have.
func (b *border) beat() {
	peer, place := b.pair()
	port := b.Bridge.PortNamed(b.SitePort)
	if peer == nil || !usable(port) {
		return
	}
	data := binary.BigEndian.AppendUint16(slices.Concat(peer.Border.MAC[:], b.MAC[:]), beatTypes[place])
	data = append(data, make([]byte, shortestFrame-len(data))...)
	outlet := engine.Outlet{Port: ofproto.PortInPort, VLAN: b.VLANs[max(0, slices.IndexFunc(b.VLANs, peer.Border.Has))]}
	// A heartbeat that is not sent is not counted either.
	_ = b.Bridge.Send(port.Number, data, Do(engine.Outputs([]engine.Outlet{outlet}), heartbeat.Call())...)
}

// hearBeat takes the border's report of its own heartbeat, or its peer's echo.
func (b *border) hearBeat(source ofproto.MAC) {
	peer, _ := b.pair()
	if peer == nil {
		return
	}
	b.site.pulses[b.Self.Name] = pulse{heard: true}
	if source == peer.Border.MAC {
		b.site.pulses[peer.Name] = pulse{heard: true}
	} else if p := b.site.pulses[peer.Name]; !p.dead() {
		b.site.pulses[peer.Name] = pulse{p.heard, p.missed + 1}
	}
}

// watch runs at each beat. It must come first in its update, or Synced would not cover what that touched.
func (a *app) watch(u *engine.Update, s *site) {
	pair := u.Borders(s.name)
	if len(pair) < len(beatTypes) {
		clear(s.pulses)
	}
	for _, sw := range pair {
		if b := a.borderAt(u.Site(sw.Name)); b != nil {
			b.beat()
		}
	}
	for vlan, d := range s.Duties {
		if d.Former != "" && u.Topology.Switch(d.Former).Health().Synced {
			s.Duties[vlan], a.unsavedSites[s.name] = duty{Carrier: d.Carrier}, true
		}
	}
	a.elect(u, s)
}

// standing is what an election knows of a border.
type standing struct {
	pulse
	connected bool
	// fit says that it could take on a VLAN now.
	fit bool
}

// next returns who forwards a VLAN from now on. Candidates have the VLAN, the
// master first. No border starts before the one that had it has stopped or died.
func (d duty) next(candidates []string, borders map[string]standing) duty {
	if _, exists := borders[d.Carrier]; !exists {
		d.Carrier = ""
	}
	former, exists := borders[d.Former]
	if !exists {
		d.Former = ""
	} else if !former.connected && former.heard && !former.dead() {
		// It is back with its flows, and cannot be told to stop.
		return duty{Carrier: d.Former, Former: d.Carrier}
	}

	var want string
	if i := slices.IndexFunc(candidates, func(name string) bool { return borders[name].fit }); i >= 0 {
		want = candidates[i]
	} else if slices.Contains(candidates, d.Carrier) {
		want = d.Carrier
	} else if len(candidates) > 0 {
		want = candidates[0]
	}
	if carrier := borders[d.Carrier]; d.Carrier != "" {
		if d.Carrier == want || !carrier.connected && !carrier.dead() {
			return d
		}
		d = duty{Former: d.Carrier}
	}
	if d.Former == want {
		d.Former = ""
	}
	if d.Former == "" || borders[d.Former].dead() {
		d.Carrier = want
	}
	return d
}

// elect brings each VLAN's carrier up to date.
func (a *app) elect(u *engine.Update, s *site) {
	borders := map[string]standing{}
	vlans := slices.Collect(maps.Keys(s.Duties))
	for _, sw := range u.Borders(s.name) {
		bridge := u.Topology.Switch(sw.Name)
		up := func(port string) bool { return usable(bridge.PortNamed(port)) }
		wired := up(sw.Border.SitePort) && slices.ContainsFunc(sw.Border.Interconnect, up)
		borders[sw.Name] = standing{s.pulses[sw.Name], bridge.Connected(), bridge.Connected() && wired && !s.pulses[sw.Name].dead()}
		vlans = append(vlans, sw.Border.VLANs...)
	}
	slices.Sort(vlans)
	moved := map[string][]uint16{}
	for _, vlan := range slices.Compact(vlans) {
		var candidates []string
		for _, sw := range u.BordersOf(s.name, vlan) {
			candidates = append(candidates, sw.Name)
		}
		old := s.Duties[vlan]
		next := old.next(candidates, borders)
		if next == old {
			continue
		}
		if s.Duties[vlan] = next; next == (duty{}) {
			delete(s.Duties, vlan)
		}
		a.unsavedSites[s.name] = true
		s.touch(u, siteObject)
		if next.Carrier != old.Carrier {
			reportCarriers(u, s)
		}
		if next.Carrier != old.Carrier && next.Carrier != "" {
			moved[next.Carrier] = append(moved[next.Carrier], vlan)
			s.announcements[vlan] = announceRepeats
		}
	}
	for carrier, vlans := range moved {
		a.log.WithFields(logrus.Fields{"site": s.name, "switch": carrier, "vlans": vlans}).Info("border carries VLANs")
		u.After(func(state engine.State) {
			for _, vlan := range vlans {
				a.announce(state, s, vlan)
			}
		})
	}
}

// announce turns the learning switches on both sides toward a VLAN's carrier.
func (a *app) announce(state engine.State, s *site, vlan uint16) {
	b := a.carrier(state, s, vlan)
	if b == nil || !b.Has(vlan) {
		return
	}
	b.toInterconnect(vlan, reverseARP(b.standsAs(vlan)))
	others := map[ofproto.MAC]bool{}
	for mac, n := range s.Neighbors {
		others[mac] = n.VLANs[vlan]
	}
	for name := range state.BorderSites() {
		if there := master(state, name, vlan); there != nil {
			others[there.MAC] = name != s.name
		}
	}
	for mac, present := range others {
		if present {
			b.toSite(vlan, reverseARP(mac))
		}
	}
}
