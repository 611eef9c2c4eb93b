package gateway

import (
	"fmt"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// A member looks for an unregistered address at the ports that could have one. In a vxlan network its request goes
// to each VTEP. A fabric's switches cannot cut a packet off, so there the packet itself goes to each first hop with such ports,
// from the member's real addresses to the one that it seeks, with a TTL of 0. The first hop turns it into the request.
const (
	// maxSearched keeps the copies of such a packet within the tables that it may visit.
	maxSearched = 100
	// askedSeconds is how long a first hop waits for the reply.
	askedSeconds = 4
)

var (
	pose     = declared.Table(146, "gateway-pose", "puts a request in front of a member's packet for an unregistered address")
	askPorts = declared.Table(178, "gateway-ask-ports", "sends that request to the ports that could have the address, with the packet cut off")
)

// unclaimed holds the name of the network that learns on the ports which have no VM, if there is one.
type unclaimed string

// mayHaveMore reports whether addresses that are not in the directory may be at a VM's port.
func mayHaveMore(network *location.Network, vm *location.VM) bool {
	return !vm.IsGateway() && (network.Learn || vm.Open || len(vm.AllowedIPs) > 0)
}

// emptyPorts returns the ports on which a network learns though they have no VM.
func (u unclaimed) emptyPorts(s engine.State, firstHop string, network *location.Network) (outlets []engine.Outlet) {
	bridge := s.Topology.Switch(firstHop)
	if network.Name != string(u) || !network.Learn || bridge == nil {
		return nil
	}
	for port := range bridge.Ports() {
		if !port.Linked() && !s.IsReserved(firstHop, port.Name) {
			outlets = append(outlets, engine.Outlet{Port: port.Number})
		}
	}
	slices.SortFunc(outlets, func(a, b engine.Outlet) int { return int(a.Port) - int(b.Port) })
	return outlets
}

// careOf returns the entry by whose MAC members reach the unregistered hosts of a first hop, or nil if it can have none.
func (u unclaimed) careOf(s engine.State, firstHop string, network *location.Network) *location.VM {
	if vm := firstUp(s, firstHop, network.Name, func(vm *location.VM) bool { return mayHaveMore(network, vm) }); vm != nil {
		return vm
	}
	if len(u.emptyPorts(s, firstHop, network)) > 0 {
		return s.SeatOf(firstHop, network.Name)
	}
	return nil
}

// searched returns careOf for each first hop of a network that has one.
func (u unclaimed) searched(s engine.State, network *location.Network) (all []*location.VM) {
	for _, name := range slices.Sorted(s.FirstHops(network.Name)) {
		if vm := u.careOf(s, name, network); vm != nil {
			all = append(all, vm)
		}
	}
	return all
}

// permissions sums up which VMs may have addresses beyond their own. It is 0 if none may.
// What a member has learned goes when that changes, so that an address is not kept after its permission.
func permissions(s engine.State, network *location.Network) (sum uint64) {
	if network.Learn {
		sum = Digest(network.NoPortSecurity)
	}
	for _, seat := range s.Seats(network.Name) {
		if vm := seat.VM; !seat.Arriving && (vm.Open && !vm.Learned || len(vm.AllowedIPs) > 0) {
			sum += Digest(vm.MAC, vm.Open, fmt.Sprint(vm.AllowedIPs))
		}
	}
	return sum
}

// posing turns a member's packet into its request. The packet's source waits on the stack.
func posing(out *controller.Output) {
	placeholder, send := ofproto.MAC{2}, []ofproto.Action{AnyPort, Part.Load(0), askPorts.Call()}
	for _, v := range versions {
		out.Add(pose.Flow(controller.Normal, When(v.is),
			slices.Concat(LoadAddress(v.destination), push(v.source, ofproto.EthSrc), inFront(out, request(placeholder, v.any, v.any)))...))
		out.Add(fill.Flow(controller.Normal, v.request,
			slices.Concat([]ofproto.Action{pop(ofproto.EthSrc), ofproto.EthSrc.All().CopyTo(v.askerMAC.All()), pop(v.asker)}, v.aim, send)...))
	}
}

// search has a member look for a network's unregistered hosts on managed switches, and send to those that it finds.
// asOwn starts a packet on its way. vteps sends a request to each other VTEP of a vxlan network.
func (l leg) search(network *location.Network, first []*location.VM, asOwn []ofproto.Action, vteps [][]ofproto.Action) {
	l.listen(receive, l.on, When(IsARP, ofproto.ARPOp.Is(ARPReply)), NextHop.Set(0))
	l.out.Add(emit.Flow(controller.High, And(l.on, Remote.Off()), Do(Do([]ofproto.Action{age.Call()}, asOwn...), TargetMAC.CopyTo(ofproto.EthDst.All()), Lookup.Call())...))
	if network.Mode == location.VXLAN {
		l.questions(append(vteps, []ofproto.Action{Part.Load(0), askPorts.Call()}))
		return
	}
	// A packet that has been wrapped is not given back for the request.
	l.out.Add(unregistered.Flow(controller.Normal+1, And(l.on, Known.On()), OnCopy(emit.Call()), ask.Goto()))
	prefixes, ips := l.scopes()
	for i, prefix := range prefixes {
		v := versionOf(prefix.Addr())
		actions := Do(asOwn, l.learn(ask, controller.High, askSeconds), v.source.SetIP(ips[i]), v.address.CopyTo(v.destination.All()), ofproto.IPTTL.Set(0))
		for _, vm := range first[:min(len(first), maxSearched)] {
			actions = append(actions, OnCopy(ofproto.EthDst.SetMAC(vm.MAC), Lookup.Call()))
		}
		l.out.Add(ask.Flow(controller.Normal, And(l.on, v.is, AddressIn(prefix)), actions...))
	}
}

// relay passes the members' requests to a first hop's ports.
func relay(g *location.Gateway, network *location.Network, outlets []engine.Outlet, out *controller.Output) {
	for _, m := range g.Members {
		from := When(In(network), ofproto.EthSrc.IsMAC(m.MAC))
		if network.Mode == location.VXLAN {
			out.Add(Asked.Flow(controller.Low, And(from, Known.Off()), Part.Load(0), askPorts.Call()))
			continue
		}
		for _, v := range versions {
			out.Add(Forward.Flow(controller.Top+2, And(from, v.is, ofproto.IPTTL.Is(0), Found.On(), Below.Off(), Remote.Off()), pose.Goto()))
		}
	}
	steps := [][]ofproto.Action{{sought.Set(), atMost(maxLearned, uint64(network.ID), learn(asked, controller.Normal, askedSeconds, []ofproto.Range{Network, Address}, sought.Range))}}
	for _, outlet := range outlets {
		steps = append(steps, sendRequest(outlet))
	}
	Chain(askPorts, When(In(network)), steps, out)
}

// withhold keeps a member from looking for the address of a registered VM that is down, so that no other host can take it.
func withhold(site *engine.Site, vm *engine.Entry, out *controller.Output) {
	if vm.Resolves || vm.Learned || vm.LearnedIPs || site.GatewayOn(site.Self.Name) == nil || site.SeatOf(site.Self.Name, vm.Network) == nil {
		return
	}
	for _, ip := range slices.DeleteFunc(slices.Clone(vm.IPs), vm.Shares) {
		out.Add(registered.Flow(controller.Low, When(In(vm.Net), AddressIs(ip)), unresolved.Punt()...))
	}
}
