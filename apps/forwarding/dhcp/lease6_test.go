package dhcp

import (
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/insomniacslk/dhcp/dhcpv6"
	"github.com/insomniacslk/dhcp/iana"

	"github.com/locus-sdn/locus/apps/location"
)

func TestLease6(t *testing.T) {
	network := &location.Network{Subnets: []netip.Prefix{netip.MustParsePrefix("fd00::/64")}}
	vm := &location.VM{IPs: []netip.Addr{netip.MustParseAddr("fd00::5"), netip.MustParseAddr("fd09::5")}, Extra: &location.Extra{}}
	stranger := &dhcpv6.DUIDLL{HWType: iana.HWTypeEthernet, LinkLayerAddr: net.HardwareAddr{2, 0, 0, 0, 0, 9}}
	client, ours := dhcpv6.WithClientID(stranger), dhcpv6.WithServerID(serverID)
	has := func(ip string) dhcpv6.Modifier {
		return dhcpv6.WithIANA(dhcpv6.OptIAAddress{IPv6Addr: net.ParseIP(ip)})
	}
	with := func(options ...dhcpv6.Modifier) []dhcpv6.Modifier { return options }
	const given = "fd00::5 PreferredLifetime=24h"
	for name, c := range map[string]struct {
		kind    dhcpv6.MessageType
		options []dhcpv6.Modifier
		want    []string // none for no answer
	}{
		"solicit":              {dhcpv6.MessageTypeSolicit, with(client, dhcpv6.WithIANA()), []string{"ADVERTISE", given}},
		"rapid commit":         {dhcpv6.MessageTypeSolicit, with(client, dhcpv6.WithIANA(), dhcpv6.WithRapidCommit), []string{"REPLY", "Rapid Commit", given}},
		"a prefix too":         {dhcpv6.MessageTypeSolicit, with(client, dhcpv6.WithIANA(), dhcpv6.WithIAPD([4]byte{})), []string{given, "NoPrefixAvail"}},
		"only a prefix":        {dhcpv6.MessageTypeSolicit, with(client, dhcpv6.WithIAPD([4]byte{})), nil},
		"no client id":         {dhcpv6.MessageTypeSolicit, with(dhcpv6.WithIANA()), nil},
		"another server":       {dhcpv6.MessageTypeRequest, with(client, dhcpv6.WithServerID(stranger), dhcpv6.WithIANA()), nil},
		"no server":            {dhcpv6.MessageTypeRenew, with(client, has("fd00::5")), nil},
		"renew":                {dhcpv6.MessageTypeRenew, with(client, ours, has("fd00::5")), []string{"REPLY", given}},
		"rebind an old one":    {dhcpv6.MessageTypeRebind, with(client, has("fd00::4")), []string{given, "fd00::4 PreferredLifetime=0s ValidLifetime=0s"}},
		"confirm":              {dhcpv6.MessageTypeConfirm, with(client, has("fd00::5")), []string{"Success"}},
		"confirm an old one":   {dhcpv6.MessageTypeConfirm, with(client, has("fd00::4")), []string{"NotOnLink"}},
		"release":              {dhcpv6.MessageTypeRelease, with(client, ours, has("fd00::5")), []string{"Success"}},
		"a message of servers": {dhcpv6.MessageTypeReply, with(client, ours, has("fd00::5")), nil},
	} {
		request := &dhcpv6.Message{MessageType: c.kind}
		for _, add := range c.options {
			add(request)
		}
		var got string
		if reply := lease6(network, vm, request); reply != nil {
			got = reply.Summary()
		}
		if (got == "") != (c.want == nil) || strings.Contains(got, "fd09::5") {
			t.Errorf("%s got %q", name, got)
		}
		for _, want := range c.want {
			if !strings.Contains(got, want) {
				t.Errorf("%s: no %q in %s", name, want, got)
			}
		}
	}
}
