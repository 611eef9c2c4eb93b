package saledge

import (
	"cmp"
	"context"
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/ofproto"
)

// key names an entry.
type key struct {
	network uint32
	mac     ofproto.MAC
}

// learned is one flow of an entry.
type learned struct {
	ofproto.FlowStats
	key
	// ip is set for a flow of Locate, and loaded has the registers that the flow loads.
	ip     netip.Addr
	loaded ofproto.Match
}

func registersAfter(actions ...ofproto.Action) (m ofproto.Match) {
	for _, action := range actions {
		if set, ok := action.(ofproto.SetField); ok {
			m = append(m, ofproto.Cond{Field: set.Field, Value: set.Value, Mask: cmp.Or(set.Mask, set.Field.Is(0).Mask)})
		}
	}
	return m
}

// readEntries returns the flows that a switch has learned, oldest first.
func readEntries(ctx context.Context, e *engine.Engine, name string) (flows []learned, err error) {
	conn, err := e.Controller.Conn(name)
	if err != nil {
		return nil, err
	}
	err = conn.CookieFlows(ctx, entryCookie, func(f ofproto.FlowStats) {
		flow := learned{FlowStats: f, key: key{uint32(f.Match.Get(Network)), ofproto.MACFrom(f.Match.Get(Subject))}, loaded: registersAfter(f.Actions...)}
		if f.Table == Locate.ID {
			address := f.Match.Value(Address.Field)
			ip, _ := netip.AddrFromSlice(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, address.Hi), address.Lo))
			flow.ip, flow.mac = ip.Unmap(), ofproto.MACFrom(flow.loaded.Get(TargetMAC))
		}
		flows = append(flows, flow)
	})
	slices.SortStableFunc(flows, func(x, y learned) int { return cmp.Compare(y.Duration, x.Duration) })
	return flows, err
}

func countEntries(flows []learned) (n int) {
	for _, f := range flows {
		if !f.ip.IsValid() {
			n++
		}
	}
	return n
}

// holds reports whether a switch may keep a flow: it is true, or leads to a switch that redirects and corrects it.
func (f learned) holds(site *engine.Site, now time.Time) bool {
	network := site.NetworkByID(f.network)
	if network == nil || !site.Hosts(site.Self.Name, network.Name) {
		return false
	}
	vm := site.VMByMAC(network.Name, f.mac)
	if vm == nil || !site.Up(vm) || vm.Switch == site.Self.Name || vm.Unmanaged() {
		return false
	}
	if f.ip.IsValid() {
		binding := location.Binding{IP: f.ip, MAC: f.mac}
		if !slices.Contains(slices.Collect(vm.Bindings()), binding) || vm.Shares(f.ip) ||
			f.loaded.Get(Target.All())|withIP.Bit(true) != registersAfter(portraitAs(vm, binding, vm.Location)...).Get(Target.All()) {
			return false
		}
		if !vm.Translated {
			return true
		}
	}
	return slices.ContainsFunc(placesOf(site.State, vm, now), func(at location.MAC) bool {
		if f.ip.IsValid() {
			return f.loaded.Get(TargetDelegate) == at.Uint64()
		}
		place := location.PrefixOf(at)
		if tor := site.SwitchAt(place); tor != nil && CrossesLinks(network) {
			place = site.LocationFrom(site.Self, tor)
		}
		return f.loaded.Get(Where) == registersAfter(wayTo(site, network, place)).Get(Where)
	})
}

// placesOf returns a VM's locations, and those that it has left which still redirect.
func placesOf(s engine.State, vm *location.VM, now time.Time) []location.MAC {
	places := []location.MAC{vm.Location, vm.OuterLocation()}
	for _, v := range s.VacanciesOf(vm.Name) {
		left := s.SwitchAt(location.PrefixOf(v.Location))
		if v.Until > now.UnixMilli() && v.Network == s.Network(vm.Network).ID && left != nil && s.Topology.Switch(left.Name).Connected() {
			places = append(places, v.Location)
		}
	}
	return places
}

// evict returns the flows of the oldest entries, so that the others fit a capacity beside the wanted ones.
func evict(flows []learned, capacity int, wanted func(key) bool, wants int) (evicted []learned) {
	excess, gone := wants-capacity, map[key]bool{}
	for _, f := range flows {
		if !f.ip.IsValid() && !wanted(f.key) {
			excess++
		}
	}
	for _, f := range flows {
		if len(gone) < excess && !f.ip.IsValid() && !wanted(f.key) {
			gone[f.key] = true
		}
	}
	return slices.DeleteFunc(slices.Clone(flows), func(f learned) bool { return !gone[f.key] })
}
