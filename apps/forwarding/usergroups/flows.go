package usergroups

import (
	"crypto/sha256"
	"encoding/binary"
	"maps"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// groupBits is the width of a group's number. It differs from a MAC's, so that flows read as what they are.
const groupBits = MACBits - 1

// declared holds the registers that only this app uses.
var declared Declarations

var (
	// Each lookup of a MAC sets these two afresh.
	closed = declared.Flag("closed", NextHop, 57, "the MAC is in closed user groups")
	shared = declared.Flag("shares-group", NextHop, 58, "one of its user groups is the port's")

	group = declared.Alias("user-group", Subject.Field.Range(0, groupBits), HoldsNumber)
	// asker is the port on whose behalf a MAC is looked up. A frame has no Suffix until it comes from the fabric.
	asker = declared.Alias("closed-port", Suffix.Field.Range(int(Suffix.Offset), PortBits), HoldsPort)

	// A flooded frame has its source MAC kept in a register, since a routed hop hides it. Port security is done with the flag.
	flooded = declared.AliasFlag("source-kept", Stranger, "its source MAC is kept")
	source  = SenderDelegate
)

// apart matches the result of looking up a VM that shares no group with the asker.
var apart = When(closed.On(), shared.Off())

// aboveAll outranks the other apps' flows in the tables that they share.
const aboveAll = controller.Top + 50

// number stands for a group in flows. A hash needs no allocation and no record.
func number(name string) uint64 {
	sum := sha256.Sum256([]byte(name))
	return binary.BigEndian.Uint64(sum[:]) >> (64 - groupBits)
}

// marks has a VM's entry try each of its groups against the asker's.
func (a *app) marks(site *engine.Site, vm *engine.Entry, mac ofproto.MAC) []ofproto.Action {
	if !isClosed(vm.VM) || !site.Hosts(site.Self.Name, vm.Network) {
		return nil
	}
	actions := []ofproto.Action{closed.Set()}
	for _, name := range vm.UserGroups {
		actions = append(actions, group.Load(number(name)), a.groups.Call())
	}
	return append(actions, Subject.Load(mac.Uint64()))
}

// findOwner looks up the VM that has the IP in a field.
func findOwner(ip ofproto.Field) []ofproto.Action {
	return Do(LoadAddress(ip), Locate.Call(), TargetMAC.CopyTo(Subject), Find.Call())
}

func (a *app) network(site *engine.Site, network *location.Network, out *controller.Output) {
	if !hasClosedPorts(site, network) {
		return
	}
	in := When(In(network))
	out.Add(
		a.sent.Flow(controller.High, And(in, apart...), a.apart.Drop()...),
		a.sent.Flow(controller.Normal, in, a.from.Next...),

		Broadcast.Flow(aboveAll, And(in, flooded.Off()), ofproto.EthSrc.All().CopyTo(source), flooded.Set(), Broadcast.Call()),

		a.bySource.Flow(controller.Top, And(in, apart...)),
		a.bySource.Flow(controller.High, And(IsND(NeighborAdvertisement), In(network)), findOwner(ofproto.NDTarget)...),
		a.bySource.Flow(controller.Normal, And(in, IsARP), findOwner(ofproto.ARPSPA)...),
		a.bySource.Flow(controller.Normal, And(in, IsIPv4), findOwner(ofproto.IPv4Src)...),
		a.bySource.Flow(controller.Normal, And(in, IsIPv6), findOwner(ofproto.IPv6Src)...),

		a.received.Flow(controller.High, And(in, apart...), a.apart.Drop()...),
		// Its entry may be on its way, or gone before its own switch has heard of that.
		a.received.Flow(controller.High, And(in, flooded.On(), Found.Off(), closed.Off()), a.unknown.Drop()...),
	)
}

// groupsAt returns the groups of a port in each of its networks. Its VMs there share a wire, so it is in all of theirs.
func groupsAt(seats []location.Seat) map[string]map[string]bool {
	byNetwork, open := map[string]map[string]bool{}, map[string]bool{}
	for _, seat := range seats {
		if !isClosed(seat.VM) {
			open[seat.VM.Network] = true
		} else if byNetwork[seat.VM.Network] == nil {
			byNetwork[seat.VM.Network] = map[string]bool{}
		}
		for _, name := range seat.VM.UserGroups {
			byNetwork[seat.VM.Network][name] = true
		}
	}
	maps.DeleteFunc(byNetwork, func(network string, _ map[string]bool) bool { return open[network] })
	return byNetwork
}

func (a *app) port(site *engine.Site, port *controller.Port, out *controller.Output) {
	seats := site.SeatsAt(site.Self.Name, port.Name)
	if port.Linked() || !slices.ContainsFunc(seats, func(seat location.Seat) bool { return isClosed(seat.VM) }) {
		return
	}
	byNetwork := groupsAt(seats)
	for _, seat := range seats {
		if groups := byNetwork[seat.VM.Network]; groups != nil {
			delete(byNetwork, seat.VM.Network)
			a.close(site.Network(seat.VM.Network), uint64(port.Number), uint64(seat.At().VLAN), groups, out)
		}
	}
}

// close holds one network on one port to some groups.
func (a *app) close(network *location.Network, port, vlan uint64, groups map[string]bool, out *controller.Output) {
	ask, asking := []ofproto.Action{asker.Load(port)}, When(In(network), asker.Is(port))
	for _, name := range slices.Sorted(maps.Keys(groups)) {
		out.Add(a.groups.Flow(controller.Normal, And(asking, group.Is(number(name))), shared.Set()))
	}

	// A packet may go by way of a router, so its destination IP counts beside its last destination MAC.
	from := When(In(network), ofproto.InPort.Is(port))
	out.Add(
		a.from.Flow(controller.High, And(from, IsIPv4), Do(Do(ask, findOwner(ofproto.IPv4Dst)...), a.sent.Call())...),
		a.from.Flow(controller.High, And(from, IsIPv6), Do(Do(ask, findOwner(ofproto.IPv6Dst)...), a.sent.Call())...),
		a.from.Flow(controller.Normal, from, Do(ask, a.from.Next...)...),
		Forward.Flow(aboveAll, And(And(asking, FromFabric.Off(), InVLAN.Is(vlan)), apart...), a.apart.Drop()...),
	)

	to := When(In(network), OutPort.Is(port))
	out.Add(
		a.to.Flow(controller.High, And(to, flooded.On()), Do(ask, source.CopyTo(Subject), Find.Call(), a.received.Call())...),
		a.to.Flow(controller.Normal, to, Do(Do(ask, FindMAC(ofproto.EthSrc)...), a.bySource.Call(), a.received.Call())...),
		a.received.Flow(controller.Normal, asking, Do([]ofproto.Action{NextHop.Set(vlan<<OutVLAN.Offset | port)}, a.to.Next...)...),
	)
}
