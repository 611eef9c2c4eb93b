package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// followsVIP has keepalived move addresses between two VMs, with and without a virtual MAC.
func (f *edgeFabric) followsVIP(t *testing.T) {
	check(t, f.Add(lab.Topology{Hosts: []lab.HostSpec{host("first", "hv1", 21), host("second", "hv2", 22)}}))
	first, second := f.Host("first"), f.Host("second")
	for _, h := range []*lab.Host{first, second} {
		check(t, h.UseRouter())
		f.update(t, h, "acme-web", func(vm *lab.VM) {
			vm.Allowed = []string{"10.1.0.50"}
			allowVIPs(vm)
		})
		f.awaitState(t, h.Name, "active")
	}
	// No one announces this address, so the gateway must ask for it.
	check(t, second.AddAddress("10.1.0.50/24"))
	reaches(t, f.out, ip("10.1.0.50"))

	serves := func(master, backup *lab.Host) {
		f.holds(t, master, backup)
		for _, v := range vips {
			for _, client := range []*lab.Host{f.db, f.out} {
				reaches(t, client, v.ip)
				check(t, client.Transfer(master, v.ip, 4<<10))
			}
		}
	}
	master, backup := f.keepalived(t, first, 200), f.keepalived(t, second, 100)
	serves(first, second)
	check(t, master.Stop())
	serves(second, first)
	check(t, backup.Stop())
	f.synced(t)
}

// addLAN adds a network of acme to the gateway, with the virtual IPs 10.N.0.7 and fd00:N::7.
func (f *edgeFabric) addLAN(t *testing.T, name string, n int, setting string) {
	t.Helper()
	network := f.format.Network()
	network["tenant"], network["subnets"], network[setting] = "acme", lab.Subnets(n), true
	check(t, f.ctl.Put("/v1/networks/"+name, network))
	f.edge.Gateway["networks"] = append(f.edge.Gateway["networks"].([]lab.Object),
		lab.Object{"network": name, "ips": []string{fmt.Sprintf("10.%d.0.7", n), fmt.Sprintf("fd00:%d::7", n)}})
	check(t, f.edge.Declare(t.Context()))
}

// isHandedOut has a VM that knows nothing get the gateway from DHCP and a router advertisement, and use it.
func (f *edgeFabric) isHandedOut(t *testing.T) {
	f.addLAN(t, "leased", 5, "dhcp")
	check(t, f.Add(lab.Topology{Hosts: []lab.HostSpec{{Name: "new", Switch: "hv2"}}}))
	h, script := f.Host("new"), filepath.Join(t.TempDir(), "lease")
	f.register(t, h.VM("leased"))
	f.awaitState(t, h.Name, "active")

	check(t, os.WriteFile(script, []byte(reportLease), 0o700))
	udhcpc, err := h.Start("udhcpc", exec.Command("busybox", "udhcpc", "-f", "-i", lab.HostInterface, "-s", script))
	check(t, err)
	defer udhcpc.Kill()
	awaitOutput(t, udhcpc, "got 10.5.0.2/24 via 10.5.0.7 ", 1)
	runIP(t, h, "route add default via 10.5.0.7")

	check(t, h.Sysctl("net/ipv6/conf/"+lab.HostInterface+"/accept_ra=1"))
	router := (&lab.Host{MAC: f.virtualMAC(t)}).LinkLocal().WithZone("")
	prints(t, h, "rdisc6 -1 -r1 eth0; ip -6 route", fmt.Sprint("default via ", router))
	reaches(t, h, lab.FarAway...)
}

// findsHostToLearn routes to the addresses of a host in a learning network, which it has never used.
func (f *edgeFabric) findsHostToLearn(t *testing.T) {
	f.addLAN(t, "learning", 6, "learn")
	check(t, f.Add(lab.Topology{Hosts: []lab.HostSpec{lab.OnSubnet("silent", "hv2", 6, 10)}}))
	h := f.Host("silent")
	runIP(t, h, "route add default via 10.6.0.7", "route add default via fd00:6::7")
	vm := h.VM("learning")
	vm.IPs = nil
	f.register(t, vm)
	f.awaitState(t, h.Name, "active")
	reaches(t, f.web, h.IPs...)
}
