package e2e

import (
	"bufio"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// claims is network blue with dhcp, and a gateway that joins it to the network of far.
type claims struct {
	*fabric
	guest, rival, neighbor, far *lab.Host
	// formed are the guest's random link-local, stable and temporary addresses.
	formed []netip.Addr
}

var blueRouter = ip("fd00:1::100")

func TestIPv6Addresses(t *testing.T) {
	hosts := []lab.HostSpec{
		{Name: "guest", Switch: "hv1"}, {Name: "client", Switch: "hv1"}, host("rival", "hv2", 2), host("neighbor", "hv3", 3),
		{Name: "far", Switch: "hv2", Addresses: []string{"fd00:2::9/64"}},
	}
	eachWayToForward(t, hosts, func(t *testing.T, f *fabric) {
		c := &claims{fabric: f, guest: f.Host("guest"), rival: f.Host("rival"), neighbor: f.Host("neighbor"), far: f.Host("far")}
		c.restart(t, "--learn-check", "1s")
		check(t, f.configureBlue(nil))
		other := f.format.Network()
		other["subnets"] = []string{"fd00:2::/64"}
		check(t, f.ctl.Put("/v1/networks/far", other))
		f.register(t, c.rival.VM("blue"), c.neighbor.VM("blue"), c.guest.VM("blue"), c.far.VM("far"))
		check(t, f.ctl.Put("/v1/gateways/g", lab.Object{
			"members":  []lab.Object{{"switch": "hv3"}},
			"networks": []lab.Object{{"network": "blue", "ips": []string{"10.1.0.100", blueRouter.String()}}, {"network": "far"}},
		}))
		runIP(t, c.far, "route add default via fd00:2::1")

		inTurn(t, "DHCPv6", func(t *testing.T) { f.servesDHCPv6(t, f.Host("client"), c.neighbor) })
		inTurn(t, "privacy addresses", c.areFormed)
		inTurn(t, "first come", c.stayWithTheirOwner)
		inTurn(t, "no duplicate check", c.needNoCheck)
		inTurn(t, "handed over", c.areHandedOver)
		inTurn(t, "registration wins", c.yieldToRegistration)
		inTurn(t, "migration and restart", c.followTheVM)
		inTurn(t, "expiry", c.expire)
	})
}

// restart starts Locus again, with further flags.
func (f *fabric) restart(t *testing.T, flags ...string) {
	t.Helper()
	check(t, f.ctl.Stop())
	f.ctl.Flags = append(f.ctl.Flags, flags...)
	check(t, f.ctl.Start())
	check(t, f.ctl.WaitReady(t.Context()))
}

func (f *fabric) claimedBy(t *testing.T, h *lab.Host) []string {
	t.Helper()
	var vm api.VM
	check(t, f.ctl.Get("/v1/vms/"+h.Name, &vm))
	return vm.Claimed
}

func (f *fabric) awaitClaim(t *testing.T, h *lab.Host, address netip.Addr, want bool) {
	t.Helper()
	eventually(t, func() error {
		if claimed := f.claimedBy(t, h); slices.Contains(claimed, address.String()) != want {
			return fmt.Errorf("%s has claimed %v; want %s among them: %v", h.Name, claimed, address, want)
		}
		return nil
	})
}

// reachesFrom waits until a ping from one of a host's addresses is answered.
func reachesFrom(t *testing.T, h *lab.Host, from netip.Addr, to string) {
	t.Helper()
	prints(t, h, fmt.Sprintf("ping -c1 -W1 -I %s%%%s %s", from, lab.HostInterface, to), " bytes from")
}

func (c *claims) allWork(t *testing.T) {
	t.Helper()
	for _, address := range c.formed {
		reaches(t, c.neighbor, address)
		if !address.IsLinkLocalUnicast() {
			reachesFrom(t, c.guest, address, c.far.IPv6().String())
			reachesFrom(t, c.guest, address, blueRouter.String())
		}
	}
	prints(t, c.guest, `set -- $(ip -6 route show default); ping -c1 -W1 "$3%"`+lab.HostInterface, " bytes from fe80")
}

// areFormed boots the guest as a desktop system does, with no address that follows from its MAC.
func (c *claims) areFormed(t *testing.T) {
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, c.ctl.URL()+"/v1/events", nil)
	check(t, err)
	events, err := c.ctl.HTTP.Do(request)
	check(t, err)
	defer events.Body.Close()

	check(t, c.guest.SetLink(false))
	for _, setting := range []string{"addr_gen_mode=3", "use_tempaddr=2", "accept_dad=1", "accept_ra=1", "router_solicitations=-1", "router_solicitation_interval=1"} {
		check(t, c.guest.Sysctl("net/ipv6/conf/"+lab.HostInterface+"/"+setting))
	}
	runIP(t, c.guest, "-6 address flush dev "+lab.HostInterface)
	check(t, c.guest.SetLink(true))
	eventually(t, func() error {
		out, err := c.guest.Run("ip", "-6", "-brief", "address", "show", lab.HostInterface, "-tentative")
		c.formed = nil
		for _, word := range strings.Fields(out) {
			if prefix, err := netip.ParsePrefix(word); err == nil {
				c.formed = append(c.formed, prefix.Addr())
			}
		}
		if len(c.formed) != 3 {
			err = errors.Join(err, fmt.Errorf("the guest has %s", out))
		}
		return err
	})
	c.allWork(t)

	shown, err := c.ctl.CLI("vm", "show", "guest")
	check(t, err)
	for _, address := range c.formed {
		if !strings.Contains(shown, address.String()) {
			t.Errorf("vm show lacks %s:\n%s", address, shown)
		}
	}
	eventually(t, func() error {
		traced, err := c.ctl.CLI("trace", c.formed[0].String(), "far")
		if err == nil && !strings.Contains(traced, "guest has claimed") {
			err = errors.New(traced)
		}
		return err
	})
	for lines := bufio.NewScanner(events.Body); !strings.Contains(lines.Text(), c.formed[0].String()); {
		if !lines.Scan() {
			t.Fatal("no event has the claim:", lines.Err())
		}
	}
	if exported, err := c.ctl.CLI("export"); err != nil || strings.Contains(exported, c.formed[0].String()) {
		t.Errorf("the export has a claim, or failed: %v\n%s", err, exported)
	}
}

func duplicateCheck(from *lab.Host, target netip.Addr) []byte {
	return craft.Ask(craft.Peer{MAC: from.MAC, IP: unspecified(target)}, craft.Peer{IP: target})
}

func (c *claims) stayWithTheirOwner(t *testing.T) {
	c.update(t, c.guest, "blue", func(*lab.VM) {})
	c.update(t, c.neighbor, "blue", func(vm *lab.VM) { vm.Allowed = []string{"fd00:1::77"} })
	defer c.update(t, c.neighbor, "blue", func(*lab.VM) {})
	wires, forged := tapHosts(t, c.rival, c.neighbor), newMark()
	for _, address := range c.formed {
		answered(t, c.rival, duplicateCheck(c.rival, address), address)
	}
	to := c.toward(t, c.neighbor, (*lab.Host).IPv6)
	for _, from := range append([]netip.Addr{c.neighbor.IPv6(), blueRouter, ip("fd00:1::77"), ip("fd00:2::5")}, c.formed...) {
		check(t, wires[0].Send(craft.Datagram(craft.Peer{MAC: c.rival.MAC, IP: from}, to, forged)))
	}
	// A free address waits for a whole check, which is longer than its owner takes to answer for a claimed one.
	free, held := ip("fd00:1::f1"), newMark()
	check(t, wires[0].Send(craft.Datagram(craft.Peer{MAC: c.rival.MAC, IP: free}, to, held)))
	arrives(t, held, wires[1])
	noneArrived(t, forged, wires[1])
	if claimed := c.claimedBy(t, c.rival); !slices.Equal(claimed, []string{free.String()}) || len(c.claimedBy(t, c.guest)) != len(c.formed) {
		t.Errorf("the rival has %v, and the guest %v", claimed, c.claimedBy(t, c.guest))
	}
}

// needNoCheck is also what follows when Locus was away during the check. The VM never speaks first.
func (c *claims) needNoCheck(t *testing.T) {
	check(t, c.rival.AddAddress("fd00:1::a1/64"))
	check(t, c.rival.AddAddress("fd00:1::a2/64"))
	runIP(t, c.rival, "route replace default via "+blueRouter.String())
	reaches(t, c.neighbor, ip("fd00:1::a1"))
	reaches(t, c.far, ip("fd00:1::a2"))
}

func (c *claims) areHandedOver(t *testing.T) {
	keepNeighbors(t, c.neighbor)
	check(t, c.rival.RemoveAddress("fd00:1::a1/64"))
	runIP(t, c.guest, "address add fd00:1::a1/64 dev "+lab.HostInterface)
	c.awaitClaim(t, c.guest, ip("fd00:1::a1"), true)
	c.awaitClaim(t, c.rival, ip("fd00:1::a1"), false)
	reaches(t, c.neighbor, ip("fd00:1::a1"))
}

func (c *claims) yieldToRegistration(t *testing.T) {
	taken := ip("fd00:1::a2")
	c.update(t, c.guest, "blue", func(vm *lab.VM) { vm.IPs = []netip.Addr{taken} })
	c.awaitClaim(t, c.rival, taken, false)
	check(t, c.guest.AddAddress("fd00:1::a2/64"))
	eventually(t, func() error { return c.far.Ping(taken, quiet) })
	check(t, c.far.Transfer(c.guest, taken, 1<<10))
}

func (c *claims) followTheVM(t *testing.T) {
	check(t, c.ctl.Call(http.MethodPost, "/v1/vms/guest/move?wait=true", lab.Object{"switch": "hv2", "port": "guest"}, nil))
	before := c.claimedBy(t, c.guest)
	// A link that goes down would have the guest form new addresses.
	for _, setting := range []string{"use_tempaddr=0", "accept_dad=0"} {
		check(t, c.guest.Sysctl("net/ipv6/conf/"+lab.HostInterface+"/"+setting))
	}
	check(t, c.guest.Plug("hv2"))
	c.awaitEntries(t, 1, withMAC(c.guest.MAC), func(e entry) bool { return e.Switch == "hv2" && e.State == "active" })
	c.restart(t)
	if after := c.claimedBy(t, c.guest); len(without(before, after)) > 0 {
		t.Errorf("the guest had %v, and has %v", before, after)
	}
	c.allWork(t)
	c.synced(t)
}

func (c *claims) expire(t *testing.T) {
	c.restart(t, "--learn-refresh", "200ms", "--learn-expiry", "1s")
	c.awaitClaim(t, c.rival, ip("fd00:1::f1"), false)
	c.allWork(t)
	check(t, c.configureBlue(lab.Object{"dhcp": false}))
	if left := containing(c.claimedBy(t, c.guest), "fd00:"); len(left) > 0 {
		t.Errorf("with dhcp off the guest keeps %v", left)
	}
}

func TestClaimsHaveACap(t *testing.T) {
	t.Parallel()
	const most = 16
	e := newEdges(t, lab.MAT, "--learn-check", "1s")
	check(t, e.configureBlue(nil))
	a, b := e.Host("a"), e.Host("b")
	nth := func(n int) netip.Addr { return ip(fmt.Sprintf("fd00:1::c:%x", n)) }
	for n := range most {
		check(t, a.AddAddress(nth(n).String()+"/64"))
		check(t, tapHost(t, a).Send(duplicateCheck(a, nth(n))))
	}
	for n := range most {
		e.awaitClaim(t, a, nth(n), true)
	}
	check(t, a.AddAddress(nth(most).String()+"/64"))
	check(t, tapHost(t, a).Send(duplicateCheck(a, nth(most))))
	awaitOutput(t, e.ctl.Process, "cap of 16 claimed addresses", 1)
	if report, _ := e.ctl.CLI("doctor"); !strings.Contains(report, "locus vm set a --allowed fd00:1::/64") {
		t.Errorf("the doctor does not name the VM at its cap:\n%s", report)
	}

	// Two are given up, since the probe for the refusal went to the first.
	for n := range 2 {
		check(t, a.RemoveAddress(nth(n).String()+"/64"))
	}
	reachesFrom(t, a, nth(most), b.IPv6().String())
	if claimed := e.claimedBy(t, a); len(claimed) > most {
		t.Errorf("the VM has %d addresses", len(claimed))
	}

	check(t, a.AddAddress("fd00:1::d:1/64"))
	_, err := e.ctl.CLI("vm", "set", "a", "--allowed", "fd00:1::/64")
	check(t, err)
	reaches(t, b, nth(2), nth(most), ip("fd00:1::d:1"))
}
