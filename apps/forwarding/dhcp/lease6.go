package dhcp

import (
	"net"
	"net/netip"
	"net/url"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/insomniacslk/dhcp/dhcpv6"
	"github.com/insomniacslk/dhcp/iana"

	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/location"
)

// allServers is where every DHCPv6 client sends.
var allServers = netip.MustParseAddr("ff02::1:2")

// serverID is the same for every Locus, so a lease outlasts a change of leader.
var serverID = &dhcpv6.DUIDLL{HWType: iana.HWTypeEthernet, LinkLayerAddr: location.ServerMAC[:]}

// parseRequest6 returns the message of a DHCPv6 client, or nil. A relay's is none.
func parseRequest6(data []byte) *dhcpv6.Message {
	packet := gopacket.NewPacket(data, layers.LayerTypeEthernet, gopacket.DecodeOptions{Lazy: true, NoCopy: true})
	udp, ok := packet.TransportLayer().(*layers.UDP)
	if !ok || udp.DstPort != dhcpv6.DefaultServerPort {
		return nil
	}
	request, err := dhcpv6.MessageFromBytes(udp.Payload)
	if err != nil {
		return nil
	}
	return request
}

// leased6 returns the IPv6 addresses that DHCPv6 gives a VM.
func leased6(network *location.Network, vm *location.VM) []netip.Addr {
	return slices.DeleteFunc(slices.Clone(vm.IPs), func(ip netip.Addr) bool {
		_, inside := network.SubnetOf(ip)
		return !ip.Is6() || !inside || vm.Shares(ip)
	})
}

// forLocus applies the rules of RFC 8415, section 16, on which messages name a server.
func forLocus(request *dhcpv6.Message) bool {
	server, identified := request.Options.ServerID(), request.Options.ClientID() != nil
	switch request.MessageType {
	case dhcpv6.MessageTypeSolicit, dhcpv6.MessageTypeConfirm, dhcpv6.MessageTypeRebind:
		return identified && server == nil
	case dhcpv6.MessageTypeRequest, dhcpv6.MessageTypeRenew, dhcpv6.MessageTypeRelease, dhcpv6.MessageTypeDecline:
		return identified && server != nil && serverID.Equal(server)
	case dhcpv6.MessageTypeInformationRequest:
		return server == nil || serverID.Equal(server)
	}
	return false
}

// lease6 returns the answer to a DHCPv6 client, or nil. The port and MAC say who that is, and not its DUID.
func lease6(network *location.Network, vm *location.VM, request *dhcpv6.Message) *dhcpv6.Message {
	ips := leased6(network, vm)
	if len(ips) == 0 || !forLocus(request) {
		return nil
	}
	reply := &dhcpv6.Message{MessageType: dhcpv6.MessageTypeReply, TransactionID: request.TransactionID}
	reply.AddOption(dhcpv6.OptServerID(serverID))
	if client := request.Options.ClientID(); client != nil {
		reply.AddOption(dhcpv6.OptClientID(client))
	}
	switch request.MessageType {
	case dhcpv6.MessageTypeRelease, dhcpv6.MessageTypeDecline:
		reply.AddOption(status(iana.StatusSuccess))
		return reply
	case dhcpv6.MessageTypeConfirm:
		return confirm(request, reply, ips)
	case dhcpv6.MessageTypeInformationRequest:
	default:
		if !associate(request, reply, ips) {
			return nil
		}
	}
	var servers []net.IP
	for _, ip := range network.DNS {
		if ip.Is6() {
			servers = append(servers, ip.AsSlice())
		}
	}
	if len(servers) > 0 {
		reply.AddOption(dhcpv6.OptDNS(servers...))
	}
	if boot, err := url.Parse(network.BootFile); err == nil && boot.Host != "" && request.IsOptionRequested(dhcpv6.OptionBootfileURL) {
		reply.AddOption(dhcpv6.OptBootFileURL(network.BootFile))
	}
	return reply
}

func status(code iana.StatusCode) dhcpv6.Option { return &dhcpv6.OptStatusCode{StatusCode: code} }

func among(ips []netip.Addr, address *dhcpv6.OptIAAddress) bool {
	ip, _ := netip.AddrFromSlice(address.IPv6Addr)
	return slices.Contains(ips, ip)
}

// confirm sends a client back to the start if it remembers an address that is no longer its own.
func confirm(request, reply *dhcpv6.Message, ips []netip.Addr) *dhcpv6.Message {
	var remembered []*dhcpv6.OptIAAddress
	for _, association := range request.Options.IANA() {
		remembered = append(remembered, association.Options.Addresses()...)
	}
	if len(remembered) == 0 {
		return nil
	}
	verdict := iana.StatusSuccess
	if slices.ContainsFunc(remembered, func(address *dhcpv6.OptIAAddress) bool { return !among(ips, address) }) {
		verdict = iana.StatusNotOnLink
	}
	reply.AddOption(status(verdict))
	return reply
}

// maxLeased6 keeps a reply within the least MTU of IPv6.
const maxLeased6 = 16

// associate puts the VM's addresses into the client's first association, and reports whether it has one.
func associate(request, reply *dhcpv6.Message, ips []netip.Addr) bool {
	asked := request.Options.OneIANA()
	if asked == nil {
		return false
	}
	given := &dhcpv6.OptIANA{IaId: asked.IaId, T1: leaseTime / 2, T2: leaseTime * 4 / 5}
	for _, ip := range ips[:min(len(ips), maxLeased6)] {
		given.Options.Add(&dhcpv6.OptIAAddress{IPv6Addr: ip.AsSlice(), PreferredLifetime: leaseTime, ValidLifetime: leaseTime})
	}
	switch request.MessageType {
	case dhcpv6.MessageTypeRenew, dhcpv6.MessageTypeRebind:
		had := asked.Options.Addresses()
		for _, address := range had[:min(len(had), maxLeased6)] {
			if !among(ips, address) {
				given.Options.Add(&dhcpv6.OptIAAddress{IPv6Addr: address.IPv6Addr}) // lifetimes of zero end it
			}
		}
	case dhcpv6.MessageTypeSolicit:
		if request.GetOneOption(dhcpv6.OptionRapidCommit) != nil {
			dhcpv6.WithRapidCommit(reply)
		} else {
			reply.MessageType = dhcpv6.MessageTypeAdvertise
		}
	}
	reply.AddOption(given)
	for _, prefixes := range request.Options.IAPD()[:min(len(request.Options.IAPD()), 1)] {
		refused := &dhcpv6.OptIAPD{IaId: prefixes.IaId}
		refused.Options.Add(status(iana.StatusNoPrefixAvail))
		reply.AddOption(refused)
	}
	return true
}

func envelope6(reply *dhcpv6.Message, mac location.MAC, to netip.Addr) []byte {
	ip := &layers.IPv6{
		Version: 6, NextHeader: layers.IPProtocolUDP, HopLimit: hopLimit,
		SrcIP: location.LinkLocal(location.ServerMAC).AsSlice(), DstIP: to.AsSlice(),
	}
	udp := &layers.UDP{SrcPort: dhcpv6.DefaultServerPort, DstPort: dhcpv6.DefaultClientPort}
	_ = udp.SetNetworkLayerForChecksum(ip) // it fails only for a layer that is not IP
	ethernet := &layers.Ethernet{SrcMAC: location.ServerMAC[:], DstMAC: mac[:], EthernetType: layers.EthernetTypeIPv6}
	return frame.Serialize(ethernet, ip, udp, gopacket.Payload(reply.ToBytes()))
}
