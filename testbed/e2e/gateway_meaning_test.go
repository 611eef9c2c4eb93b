package e2e

import (
	"encoding/hex"
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// gatewaysOwnFlows gives the fabric with everything its BFD ports, and has hv3 fill the tables that only a switch does.
// Those flows do not last, so it returns them.
func (f *fabric) gatewaysOwnFlows(t *testing.T) (flows []api.Flow) {
	t.Helper()
	check(t, f.ctl.AddSessionPorts(sessionSlowdown))
	f.synced(t)
	var g api.Gateway
	check(t, f.ctl.Get("/v1/gateways/edge", &g))
	mac := func(text string) net.HardwareAddr {
		mac, err := net.ParseMAC(text)
		check(t, err)
		return mac
	}
	router, stranger := craft.Peer{MAC: mac("02:00:00:00:09:09"), IP: ip("192.0.2.254")}, craft.Peer{MAC: mac("02:00:00:00:09:0a"), IP: ip("10.1.0.77")}
	vm, member := craft.Peer{MAC: mac("52:54:00:00:00:12"), IP: ip("10.1.0.11")}, craft.Peer{MAC: mac(g.Status[1].MAC), IP: ip(g.Status[1].IPs["net1"][0])}
	hello := craft.Ethernet(mac(g.Status[0].MAC), mac("0f:4c:4f:00:00:00"), 0x88b5, "")
	receive := func(port string, frame []byte) {
		_, err := f.Switch("hv3").OVS.Appctl("netdev-dummy/receive", port, hex.EncodeToString(frame))
		check(t, err)
	}
	missing := strings.Fields("rivals roles spoken answered asked guests for-guest")
	eventually(t, func() error {
		// The first reply teaches Locus the stranger, so each try has a new one.
		stranger.IP, stranger.MAC[5] = ip(fmt.Sprint("10.1.0.", 20+stranger.MAC[5]%100)), stranger.MAC[5]+1
		receive(lab.OutsidePort, craft.Tag(craft.Announce(router), 9))
		receive(lab.OutsidePort, craft.Tag(hello, 9))
		receive("net1-hv3", craft.Datagram(vm, craft.Peer{MAC: mac(g.Virtual.MAC), IP: stranger.IP}, ""))
		receive("net1-hv3", craft.Claim(stranger, member, stranger))
		for len(missing) > 0 {
			found := f.explained(t, "hv3", "table=gateway-"+missing[0])
			if len(found) == 0 {
				return fmt.Errorf("hv3 has no flow in gateway-%s", missing[0])
			}
			flows, missing = append(flows, found...), missing[1:]
		}
		return nil
	})
	return flows
}
