package walk

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/emulator"
)

// reason is why a flow sends a frame to the controller. The codes are in the
// flows of running fabrics, so no release may change them.
type reason uint32

const (
	unknownAddress   reason = 2
	announcement     reason = 3
	unknownSource    reason = 5
	forgedIP         reason = 6
	staleEntry       reason = 21
	unknownLinkLocal reason = 22
	borderSighting   reason = 23
)

// The registers that hold a frame's VLAN and the reason.
const vlanRegister, reasonRegister = 14, 15

type place struct {
	Switch, Port string
	VLAN         uint32
}

// vm is what the API shows of one.
type vm struct {
	place
	Name, Network, MAC string
	IPs                []netip.Addr
	Allowed, Held      []string
	Learned            bool
	Destination        *place
}

func peer(mac, ip string) craft.Peer {
	hardware, _ := net.ParseMAC(mac) // the walk's own, or the API's
	return craft.Peer{MAC: hardware, IP: netip.MustParseAddr(ip)}
}

func (v vm) peer() craft.Peer {
	if len(v.IPs) == 0 {
		return peer(v.MAC, "10.0.0.99")
	}
	return peer(v.MAC, v.IPs[0].String())
}

// punt has a switch send a frame to the server. network is "" if the flows could not tell it.
func (w *walk) punt(what string, at place, network string, why reason, frame []byte) {
	w.describe("%s at %v in %q: %x", what, at, network, frame)
	var registers emulator.Registers
	if network != "" {
		registers.Metadata = get[struct{ ID uint64 }](w.world, "/v1/networks/"+network).ID
	}
	registers.Reg[vlanRegister], registers.Reg[reasonRegister] = at.VLAN, uint32(why)
	w.node(at.Switch).Punt(at.Port, registers, frame)
}

// someVM returns a VM on one of the walk's ports, and if it can one that is preferred.
func (w *walk) someVM(preferred func(vm) bool) (v vm, found bool) {
	all := slices.DeleteFunc(list[vm](w.world, "/v1/vms"), func(v vm) bool { return !slices.Contains(vmPorts, v.Port) })
	if len(all) == 0 {
		w.describe("no VM is there to send")
		return v, false
	}
	if best := slices.DeleteFunc(slices.Clone(all), func(v vm) bool { return preferred == nil || !preferred(v) }); len(best) > 0 {
		all = best
	}
	return oneOf(w, all...), true
}

// sendAsStranger shows a host that may be new, may have moved, and may claim another's address.
func (w *walk) sendAsStranger() {
	host := 1 + w.IntN(hosts+4)
	at := place{oneOf(w, firstHops...), oneOf(w, vmPorts...), uint32(w.IntN(networks))}
	if v, found := w.someVM(nil); found && w.IntN(3) > 0 {
		at = v.place
	}
	from := peer(hostMAC(host), fmt.Sprint(oneOf(w, "10.0.0.", "10.0.0.", "fd00::"), host+w.IntN(2)))
	w.punt("a stranger", at, "", unknownSource, craft.Announce(from))
}

func (w *walk) sendFrom(host int, at place) {
	w.punt("a stranger", at, "", unknownSource, craft.Announce(peer(hostMAC(host), fmt.Sprint("10.0.0.", host))))
	pass(moment)
}

func (w *walk) sendFromNewIP() {
	if v, found := w.someVM(func(v vm) bool { return v.Learned }); found {
		w.punt("a new IP", v.place, v.Network, forgedIP, craft.Announce(peer(v.MAC, fmt.Sprint("10.0.0.", 1+w.IntN(2*hosts)))))
	}
}

func (w *walk) sendFromLinkLocal() {
	if v, found := w.someVM(nil); found {
		w.punt("a link-local address", v.place, v.Network, unknownLinkLocal, craft.Announce(peer(v.MAC, fmt.Sprint("fe80::", 1+w.IntN(3)))))
	}
}

// announce ends a prepared move, or takes an allowed address.
func (w *walk) announce() {
	v, found := w.someVM(func(v vm) bool { return v.Destination != nil || len(v.Allowed) > 0 })
	if !found {
		return
	}
	from := v.peer()
	if v.Destination == nil && len(v.Allowed) > 0 {
		from = peer(oneOf(w, v.MAC, allowedMAC), fmt.Sprint("10.0.1.", 1+w.IntN(2)))
	}
	w.punt("an announcement", *cmp.Or(v.Destination, &v.place), v.Network, announcement, craft.Announce(from))
}

// sendToAnother is a miss, or a frame that an entry sent to a VM's old location.
func (w *walk) sendToAnother() {
	from, found := w.someVM(nil)
	if !found {
		return
	}
	to, _ := w.someVM(func(v vm) bool { return v.Network == from.Network && v.Switch != from.Switch })
	switch source, target := from.peer(), to.peer(); {
	case source.IP.Is4() != target.IP.Is4():
		w.describe("%s and %s have no IP version in common", from.Name, to.Name)
	case w.IntN(4) == 0:
		w.punt("a redirected frame", to.place, from.Network, staleEntry, craft.Datagram(source, target, ""))
	default:
		w.punt("a request", from.place, from.Network, unknownAddress, craft.Ask(source, craft.Peer{IP: target.IP}))
	}
}

// sendToBorder shows a border a host of its own site, or of another controller's.
func (w *walk) sendToBorder() {
	host := 1 + w.IntN(6)
	at, from := place{oneOf(w, borders...), sitePort, oneOf[uint32](w, 0, 10, 10)}, peer(hostMAC(host), fmt.Sprint(oneOf(w, "10.9.0.", "fd09::"), host))
	to := craft.AllNodes
	if w.IntN(2) == 0 {
		at.Port, from.MAC = interconnect[0], net.HardwareAddr{2, 0xbb, 0, 0, 0, byte(w.IntN(2))}
		to = peer(hostMAC(0), from.IP.Next().String()) // an answer to one host is cached
	} else if from.IP.Is4() {
		to = craft.Broadcast
	}
	w.punt("a site's host", at, "", borderSighting, craft.Claim(from, to, from))
	pass(0)
	w.survey()
}
