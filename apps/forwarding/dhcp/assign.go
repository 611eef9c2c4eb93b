package dhcp

import (
	"context"
	"fmt"
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket/layers"
	"github.com/insomniacslk/dhcp/dhcpv6"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// assign gives an address to a host of a learning network that asks for one and has none.
// It reports whether it did, and then answers once the switches let the host use it.
func assign(e *engine.Engine, punt *engine.Punt) (assigned bool) {
	vm, network := punt.Sender, punt.Network
	if !network.Learn || !vm.Learned && !vm.LearnedIPs && len(vm.IPs) > 0 {
		return false
	}
	wish, asks := wishOf(punt)
	if _, _, has := addressOf(network, vm, wish.Is6()); has || !asks {
		return false
	}
	_, err := e.Update(func(u *engine.Update) error {
		if err := u.Write(func(tx *location.Tx) error { return tx.Lease(vm.Name, wish) }); err != nil {
			return err
		}
		u.After(func(s engine.State) {
			again := *punt
			if again.Sender = s.VM(vm.Name); again.Sender != nil && again.Sender.Network == network.Name {
				respond(s, &again, configure(s, &again))
			}
		})
		return nil
	})
	if err != nil {
		e.Log.WithError(err).WithField("vm", vm.Name).Warn("no address was given")
	}
	return err == nil
}

// wishOf returns the address that a frame asks Locus for. An unspecified one stands for any of its version.
func wishOf(punt *engine.Punt) (wish netip.Addr, asks bool) {
	request6 := parseRequest6(punt.Frame)
	if isSolicitation(punt.Frame) && !punt.Sender.Router || request6 != nil && request6.MessageType == dhcpv6.MessageTypeSolicit {
		return netip.IPv6Unspecified(), slices.ContainsFunc(punt.Network.Subnets, func(subnet netip.Prefix) bool { return subnet.Addr().Is6() })
	}
	request := parseRequest(punt.Frame)
	if request == nil || string(request.ClientHWAddr) != string(punt.Sender.MAC[:]) ||
		!slices.ContainsFunc(punt.Network.Subnets, func(subnet netip.Prefix) bool { return subnet.Addr().Is4() }) {
		return wish, false
	}
	if wish = ipv4(option(request, layers.DHCPOptRequestIP)); !wish.Is4() {
		wish = netip.IPv4Unspecified()
	}
	kind := option(request, layers.DHCPOptMessageType)
	// A request that names a server follows an offer: Locus's own, which made the entry, or another's.
	return wish, slices.Equal(kind, []byte{byte(layers.DHCPMsgTypeDiscover)}) ||
		slices.Equal(kind, []byte{byte(layers.DHCPMsgTypeRequest)}) && option(request, layers.DHCPOptServerID) == nil && !wish.IsUnspecified()
}

// examine tells the doctor of VMs that dhcp leaves without an answer, because their addresses are outside the subnets.
func examine(_ context.Context, e *engine.Engine, findings *engine.Findings) {
	e.Read(func(s engine.State) {
		for network := range s.Networks() {
			if !network.DHCP {
				continue
			}
			var first *location.VM
			var outside netip.Addr
			var count int
			for _, seat := range s.Seats(network.Name) {
				if ip, found := unserved(network, seat.VM); found && !seat.Arriving {
					if count++; first == nil {
						first, outside = seat.VM, ip
					}
				}
			}
			if first == nil {
				continue
			}
			problem := fmt.Sprintf("dhcp cannot give %s to VM %q, since it is outside the subnets", outside, first.Name)
			if count > 1 {
				problem += fmt.Sprintf(" (%d VMs have such an address)", count)
			}
			findings.Add(api.SeverityWarning, "network "+network.Name, problem,
				"give the VM an address in a subnet, or add its subnet to those of: locus network show %s", network.Name)
		}
	})
}

// unserved returns an address of a VM that has none of that version in a subnet.
func unserved(network *location.Network, vm *location.VM) (netip.Addr, bool) {
	for _, ip := range vm.IPs {
		if _, _, served := addressOf(network, vm, ip.Is6()); !served && !vm.Learned && !vm.LearnedIPs && !vm.Shares(ip) && !ip.IsLinkLocalUnicast() {
			return ip, true
		}
	}
	return netip.Addr{}, false
}
