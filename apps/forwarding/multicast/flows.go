package multicast

import (
	"fmt"
	"iter"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// routersBase plus a network's id is the audience of just its routers. The ids of groups are below it.
const routersBase = 1 << (AudienceBits - 1)

// rulesKey is the object with the flows that all networks share. The others are groups.
const rulesKey = "rules"

// key names a group by its network's id.
type key struct {
	network uint32
	group   netip.Addr
}

func (k key) String() string { return fmt.Sprintf("%d/%s", k.network, k.group) }

func parseKey(text string) (key, error) {
	network, group, _ := strings.Cut(text, "/")
	id, err := strconv.ParseUint(network, 10, 32)
	if err != nil {
		return key{}, err
	}
	address, err := netip.ParseAddr(group)
	return key{uint32(id), address}, err
}

func (a *app) keysOf(network uint32) iter.Seq[string] {
	return func(yield func(string) bool) {
		n := a.networks[network]
		if n == nil || !yield(rulesKey) {
			return
		}
		for address := range n.groups {
			if !yield(key{network, address}.String()) {
				return
			}
		}
	}
}

func (a *app) keysOn(site *engine.Site) iter.Seq[string] {
	var keys []string
	for _, id := range a.candidates(site) {
		if a.networks[id] != nil && site.CopiesIn(site.NetworkByID(id)) {
			keys = slices.AppendSeq(keys, a.keysOf(id))
		}
	}
	slices.Sort(keys)
	return slices.Values(slices.Compact(keys))
}

// candidates returns the networks that a switch may need groups of. For most that is far fewer than all that snoop.
func (a *app) candidates(site *engine.Site) (ids []uint32) {
	if len(a.networks) == 0 || !site.HasVMs() {
		return slices.Collect(maps.Keys(a.networks))
	}
	for _, firstHop := range append([]string{site.Self.Name}, site.Hypervisors(site.Self.Name)...) {
		for name := range site.NetworksOn(firstHop) {
			ids = append(ids, site.Network(name).ID)
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

func (a *app) build(site *engine.Site, name string, out *controller.Output) {
	if k, err := parseKey(name); err == nil {
		a.groupFlows(site, k, out)
	} else {
		a.rules(site, out)
	}
}

var (
	isIGMP = When(IsIPv4, ofproto.IPProto.Is(ProtoIGMP))

	groups = []ofproto.Match{
		When(IsIPv4, ofproto.IPv4Dst.In(netip.MustParsePrefix("224.0.0.0/4"))),
		When(IsIPv6, ofproto.IPv6Dst.In(netip.MustParsePrefix("ff00::/8"))),
	}
	// flooded is the groups that are not snooped. An IPv6 group has its scope after four bits of flags.
	flooded = []ofproto.Match{
		When(IsIPv4, ofproto.IPv4Dst.In(netip.MustParsePrefix("224.0.0.0/24"))),
		When(IsIPv6, startsWith(0xff00, 0xff0e)), When(IsIPv6, startsWith(0xff02, 0xff0f)),
	}
)

func startsWith(value, mask uint64) ofproto.Cond {
	return ofproto.Cond{Field: ofproto.IPv6Dst, Value: ofproto.Value{Hi: value << 48}, Mask: ofproto.Value{Hi: mask << 48}}
}

// rules sorts the IP multicast of networks that snoop. All but streams passes its port's meter.
func (a *app) rules(site *engine.Site, out *controller.Output) {
	const idBits = 20
	toRouters := []ofproto.Action{ForAudience(routersBase), Network.Field.Range(0, idBits).CopyTo(Target.Range(0, idBits))}
	sort := func(priority controller.Priority, kind ofproto.Match, fromVM, fromFabric []ofproto.Action) {
		if out.Add(a.sort.Flow(priority, And(kind, FromFabric.On()), fromFabric...)); site.HasVMs() {
			out.Add(a.sort.Flow(priority, And(kind, FromFabric.Off()), fromVM...))
		}
	}
	metered, onward := []ofproto.Action{Limit.Call()}, []ofproto.Action{Broadcast.Call()}

	// A query from any other VM could push its neighbors down to an older version.
	for _, query := range []ofproto.Match{And(isIGMP, ofproto.IPv4Dst.IsIP(allHosts4)), IsICMPv6(mldQuery)} {
		if sort(controller.Higher, query, metered, onward); site.HasVMs() {
			out.Add(a.sort.Flow(controller.Top, And(query, FromFabric.Off(), SenderRouter.Off()), RogueServer.Drop()...))
		}
	}
	// A host that heard a report of an older version would hold back its own (RFC 4541 2.1.1).
	report := slices.Concat(a.reported.Punt(), []ofproto.Action{Why.Load(0)}, toRouters, metered)
	for _, kind := range []ofproto.Match{isIGMP, IsICMPv6(MLDReport), IsICMPv6(mldDone), IsICMPv6(MLDv2Report)} {
		sort(controller.High, kind, report, Do(toRouters, onward...))
	}
	for _, kind := range flooded {
		sort(controller.Normal, kind, metered, onward)
	}
	out.Add(
		a.sort.Otherwise(a.lookup.Call(), Broadcast.Call()),
		a.lookup.Otherwise(toRouters...),
		Broadcast.Flow(controller.Top, When(Selective.On()), Flood.Goto()),
	)
	if site.HasVMs() {
		out.Add(Flood.Flow(controller.High, When(Selective.On(), FromFabric.Off()),
			slices.Concat(toMembers, LoadAudienceAddress(), []ofproto.Action{Flooded.Set(), Wrap.Goto()})...))
	} else {
		// A district's boundary has unwrapped the frame, and wraps it again for its racks.
		out.Add(Flood.Flow(controller.High, When(Selective.On()), Do(LoadAudienceAddress(), AnyPort, Wrap.Goto())...))
	}
}

var toMembers = []ofproto.Action{Part.Load(0), Members.Call()}

// networkFlows leads a network's IP multicast to the rules, and what has no members to its routers.
func (a *app) networkFlows(site *engine.Site, declared *location.Network, out *controller.Output) {
	n := a.networks[declared.ID]
	if n == nil {
		return
	}
	copyTo(site, declared, routersBase|n.id, maps.Keys(n.routers), out)
	for _, kind := range groups {
		match := And(kind, In(declared), IsMulticast)
		if out.Add(Arrive.Flow(controller.Normal+1, match, a.sort.Call())); site.HasVMs() {
			out.Add(Dispatch.Flow(controller.High+1, match, a.sort.Call()))
		}
	}
	// Locus sees the queries of routers behind unmanaged VTEPs, to relay them.
	if len(site.UnmanagedVTEPs(declared.Name)) > 0 {
		out.Add(a.sort.Flow(controller.High+1, And(isIGMP, In(declared), FromFabric.On()),
			Do(a.reported.Punt(), Why.Load(0), ForAudience(routersBase|n.id), Broadcast.Call())...))
	}
}

func (a *app) groupFlows(site *engine.Site, k key, out *controller.Output) {
	n, declared := a.networks[k.network], site.NetworkByID(k.network)
	g := n.groups[k.group]
	version, from, to := IsIPv4, ofproto.IPv4Src, ofproto.IPv4Dst
	if k.group.Is6() {
		version, from, to = IsIPv6, ofproto.IPv6Src, ofproto.IPv6Dst
	}
	for _, source := range slices.SortedFunc(maps.Keys(g.audiences), netip.Addr.Compare) {
		priority, match := controller.Normal, When(In(declared), version, to.IsIP(k.group))
		if source.IsValid() {
			priority, match = controller.High, And(match, from.IsIP(source))
		}
		out.Add(a.lookup.Flow(priority, match, ForAudience(g.audiences[source])))
		copyTo(site, declared, g.audiences[source], n.receivers(k.group, source), out)
	}
}

// receivers yields the VMs that get a group's frames from a source. One may come twice.
func (n *network) receivers(address, source netip.Addr) iter.Seq[uint32] {
	ids := slices.Collect(maps.Keys(n.routers))
	if g := n.groups[address]; g != nil {
		for id, wanted := range g.members {
			if wanted.wants(source) {
				ids = append(ids, id)
			}
		}
	}
	return slices.Values(ids)
}

// copyTo adds an audience's flows. A frame does not leave its first hop if no one else would get it.
func copyTo(site *engine.Site, declared *location.Network, id uint32, vms iter.Seq[uint32], out *controller.Output) {
	var records []*location.VM
	for vm := range vms {
		records = append(records, site.VMByID(vm))
	}
	to := site.CopyTo(declared, id, slices.Values(records), out)
	for name := range to.FirstHops() {
		if name != site.Self.Name {
			return
		}
	}
	if site.Hosts(site.Self.Name, declared.Name) && len(site.UnmanagedVTEPs(declared.Name)) == 0 {
		out.Add(Flood.Flow(controller.High+1, And(to.Match, FromFabric.Off()), toMembers...))
	}
}
