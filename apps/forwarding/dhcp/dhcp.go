// Package dhcp answers DHCP, DHCPv6 and IPv6 router solicitations from the directory,
// in networks that ask for it. It keeps no leases: a VM's address is its entry.
//
// It may import the packages of apps/internal and what they import, and no other app.
package dhcp

import (
	"net/netip"
	"slices"

	"github.com/insomniacslk/dhcp/dhcpv6"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/internal/pathmtu"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// declared holds the tables, registers and reasons that only this app uses.
var declared Declarations

var configuration = declared.Punt(30, "configuration", "it is a DHCP request or a router solicitation, which Locus answers")

// App returns the app.
func App() engine.App {
	return engine.App{Name: "dhcp", ID: 15, Setup: func(r *engine.Registry) {
		r.Declare(&declared)
		r.Network(intercept)
		r.OnPunt(answer, configuration, UnknownAddress)
		r.Observe(tellChanges)
		r.Check(examine)
		r.Run(advertiseForever)
	}}
}

const serverPort, clientPort = 67, 68

// intercept shows Locus what a client may expect it to answer. A relay's messages, and those for a server elsewhere, pass untouched.
func intercept(site *engine.Site, network *location.Network, out *controller.Output) {
	if !network.DHCP || !site.Hosts(site.Self.Name, network.Name) {
		return
	}
	// A boot server or a router VM answers for itself, so what is sent to all is also flooded.
	for _, question := range []ofproto.Match{IsUDP(IsIPv4, serverPort), IsICMPv6(RouterSolicitation)} {
		out.Add(Dispatch.Flow(controller.Top, And(question, In(network), IsMulticast), Do(configuration.Punt(), Why.Load(0), Limit.Goto())...))
	}
	if slices.ContainsFunc(network.Subnets, func(subnet netip.Prefix) bool { return subnet.Addr().Is6() }) {
		question := And(IsUDP(IsIPv6, dhcpv6.DefaultServerPort), In(network), IsMulticast, ofproto.IPv6Dst.IsIP(allServers))
		out.Add(Dispatch.Flow(controller.Top, question, Do(configuration.Punt(), Why.Load(0), Limit.Goto())...))
	}
	renewal := And(IsUDP(IsIPv4, serverPort), In(network), ofproto.UDPSrc.Is(clientPort))
	for _, subnet := range network.Subnets {
		if subnet.Addr().Is4() {
			out.Add(Dispatch.Flow(controller.Top-1, And(renewal, ofproto.IPv4Dst.In(subnet)), configuration.Punt()...))
		}
	}
}

func answer(e *engine.Engine, punt *engine.Punt) (handled bool) {
	if punt.Sender == nil || !punt.Network.DHCP {
		return false
	}
	if punt.Why == configuration && assign(e, punt) {
		return true
	}
	e.Read(func(s engine.State) {
		var reply []byte
		if punt.Why == UnknownAddress {
			reply = answerARP(s, punt)
		} else {
			reply = configure(s, punt)
		}
		respond(s, punt, reply)
		handled = reply != nil || punt.Why == configuration
	})
	return handled
}

func respond(s engine.State, punt *engine.Punt, reply []byte) {
	if site := s.Site(punt.At.Switch); site != nil && reply != nil {
		site.Send(reply, punt.Outlet)
	}
}

// configure returns the answer to a DHCP request or a router solicitation, or nil.
func configure(s engine.State, punt *engine.Punt) (reply []byte) {
	if isSolicitation(punt.Frame) {
		return newAdvertiser(s, punt.Network).advertisement(punt.Sender)
	}
	if from, _ := frame.Addresses(punt.Frame); from.Is6() {
		if request := parseRequest6(punt.Frame); request != nil && punt.Source == punt.Sender.MAC {
			if answer := lease6(punt.Network, punt.Sender, request); answer != nil {
				return envelope6(answer, punt.Source, from)
			}
		}
		return nil
	}
	to, serves := addressee(s, punt)
	if request := parseRequest(punt.Frame); request != nil && !serves {
		reply = lease(s, punt.Network, punt.Sender, request)
	}
	if reply == nil && to != nil {
		handOver(s, punt, to)
	}
	return reply
}

// addressOf returns a VM's first IP of one version that is in a subnet.
func addressOf(network *location.Network, vm *location.VM, ipv6 bool) (ip netip.Addr, subnet netip.Prefix, ok bool) {
	for _, ip := range vm.IPs {
		if subnet, ok := network.SubnetOf(ip); ok && ip.Is6() == ipv6 && !vm.Shares(ip) {
			return ip, subnet, true
		}
	}
	return ip, subnet, false
}

// resolvers returns the DNS servers of one version, end to end.
func resolvers(dns []netip.Addr, ipv6 bool) (servers []byte) {
	for _, ip := range dns {
		if ip.Is6() == ipv6 {
			servers = slices.Concat(servers, ip.AsSlice())
		}
	}
	return servers
}

// mtusIn returns what gives a VM's MTU: what its network asks for, as far as the links and the VM's own port
// can carry it. That looks at each of the network's first hops, so one result serves all its VMs.
func mtusIn(s engine.State, network *location.Network) func(*location.VM) int {
	if network.DHCPMTU != 0 {
		fabric := pathmtu.UnicastLimit(s, network)
		return func(vm *location.VM) int {
			return pathmtu.Least(network.DHCPMTU, fabric, pathmtu.Port(s, vm.Attachment))
		}
	}
	fabric := pathmtu.Network(s, network)
	return func(vm *location.VM) int {
		port := pathmtu.Port(s, vm.Attachment)
		// A declared underlay asks for jumbo frames, if the port is known to take them. A wide link does not.
		if network.Mode == location.VXLAN && port != 0 {
			return min(fabric, port)
		}
		return pathmtu.Least(fabric, port, pathmtu.Ethernet)
	}
}
