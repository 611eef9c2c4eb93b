package distribution

import (
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/apps/distribution/policy"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// Port security lets a VM use any link-local address that the switch does not
// know as another's. A switch with a table knows too little for that, so it
// asks, and the controller approves the address or sends its owner's entry.

// doubted says that a frame claims a link-local address that the switch knows nothing of.
var doubted = declared.Flag("doubted", ofproto.Reg14, 29, "the address is in doubt")

func doubt(site *engine.Site, out *controller.Output) {
	if site.KeepsTable && site.HasVMs() {
		out.Add(
			LinkLocal.Otherwise(doubted.Set()),
			Verdict.Flow(controller.Low, When(doubted.On()), unknownLinkLocal.Punt()...),
		)
	}
}

// maxApproved bounds the flows that one VM can cause. Its oldest address goes first.
const maxApproved = 4

// approvals has, by network and then by VM, the link-local addresses that VMs use and no one has registered.
type approvals map[string]map[string][]netip.Addr

func (v approvals) flows(site *engine.Site, vm *engine.Entry, out *controller.Output) {
	if !slices.ContainsFunc(vm.Seats(), func(seat location.Seat) bool { return seat.At().Switch == site.Self.Name }) {
		return
	}
	for _, ip := range v[vm.Network][vm.Name] {
		if len(site.Owners(vm.Network, ip)) == 0 {
			out.Add(LinkLocal.Flow(controller.Low, When(In(vm.Net), AddressIs(ip))))
		}
	}
}

// follow forgets a VM that has gone, and touches those whose address another has taken or given up.
func (v approvals) follow(u *engine.Update, change location.Change[location.VM]) {
	if old := change.Old; old != nil && (change.New == nil || change.New.Network != old.Network) {
		if delete(v[old.Network], old.Name); len(v[old.Network]) == 0 {
			delete(v, old.Network)
		}
	}
	for _, vm := range change.Versions() {
		for binding := range vm.Bindings() {
			if !location.LinkLocalPrefix.Contains(binding.IP) {
				continue
			}
			for name, ips := range v[vm.Network] {
				if user := u.VM(name); user != nil && slices.Contains(ips, binding.IP) {
					u.TouchVM(user)
				}
			}
		}
	}
}

// approve settles the link-local addresses that a frame claims, and has the switch judge it again.
func (a *app) approve(u *engine.Update, punt *engine.Punt) {
	sender := u.VM(punt.Sender.Name)
	if _, open := a.table(punt.At.Switch); !open || sender == nil || sender.Network != punt.Network.Name || !u.Hosts(punt.At.Switch, sender.Network) {
		return
	}
	source, _ := frame.Addresses(punt.Frame)
	for _, ip := range []netip.Addr{source, punt.SenderIP} {
		if !location.LinkLocalPrefix.Contains(ip) {
			continue
		}
		switch owners := u.Owners(sender.Network, ip); {
		case len(owners) == 0:
			a.approved.add(u, sender, ip)
		case slices.Contains(owners, sender):
		default:
			// The frame is forged. With the owner's entry the switch drops the next ones by itself.
			if u.Up(owners[0]) && a.policy != policy.SALEdge {
				a.fetch(punt, owners[0])
			}
			return
		}
	}
	u.TouchVM(sender)
	u.After(func(s engine.State) { s.Replay(punt) })
}

// add gives an address to one VM alone, since two flows for it would replace each other.
func (v approvals) add(u *engine.Update, vm *location.VM, ip netip.Addr) {
	if v[vm.Network] == nil {
		v[vm.Network] = map[string][]netip.Addr{}
	}
	users := v[vm.Network]
	for name, ips := range users {
		if i, user := slices.Index(ips, ip), u.VM(name); i >= 0 && user != nil {
			users[name] = slices.Delete(ips, i, i+1)
			u.TouchVM(user)
		}
	}
	ips := users[vm.Name]
	users[vm.Name] = append(ips[max(len(ips)+1-maxApproved, 0):], ip)
}
