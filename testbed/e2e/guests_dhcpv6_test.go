package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

const reportLease6 = `#!/bin/sh
case $reason in BOUND6 | REBIND6) ip address replace "$new_ip6_address/64" dev "$interface" nodad ;; esac
echo "$reason $new_ip6_address dns $new_dhcp6_name_servers boot $new_dhcp6_bootfile_url"
`

// startClient6 runs ISC's dhclient with the script reportLease6. It keeps its lease in dir.
func startClient6(t *testing.T, h *lab.Host, dir string, args ...string) *lab.Process {
	t.Helper()
	script, config := filepath.Join(dir, "script"), filepath.Join(dir, "config")
	check(t, os.WriteFile(script, []byte(reportLease6), 0o700))
	check(t, os.WriteFile(config, []byte("also request dhcp6.bootfile-url;\n"), 0o600))
	args = append([]string{"-6", "-d", "--no-pid", "-sf", script, "-cf", config, "-lf", filepath.Join(dir, "leases"), lab.HostInterface}, args...)
	client, err := h.Start(fmt.Sprint("dhclient-", h.Name, "-", marks.Add(1)), exec.Command("dhclient", args...))
	check(t, err)
	t.Cleanup(client.Kill)
	return client
}

// servesDHCPv6 has a client with a random link-local address ask for its registered one. other is a VM of blue.
func (f *fabric) servesDHCPv6(t *testing.T, client, other *lab.Host) {
	dir := t.TempDir()
	register := func(address string) {
		f.update(t, client, "blue", func(vm *lab.VM) { vm.IPs = []netip.Addr{ip(address)} })
	}
	check(t, f.configureBlue(lab.Object{"dns": []string{"10.1.0.53", "fd00:1::53"}, "boot_file": "http://[fd00:1::2]/boot.efi"}))
	register("fd00:1::61")
	runIP(t, client, "-6 address flush dev "+lab.HostInterface, "address add fe80::5:6/64 dev "+lab.HostInterface)
	prints(t, client, "rdisc6 -1 -r1 "+lab.HostInterface, "Stateful address conf.    :          Yes", "Stateful other conf.      :          Yes")

	dhclient := startClient6(t, client, dir)
	awaitOutput(t, dhclient, "BOUND6 fd00:1::61 dns fd00:1::53 boot http://[fd00:1::2]/boot.efi", 1)
	reaches(t, other, ip("fd00:1::61"))
	dhclient.Kill()

	// The client remembers its lease, and is told that it no longer holds.
	register("fd00:1::62")
	dhclient = startClient6(t, client, dir)
	awaitOutput(t, dhclient, "BOUND6 fd00:1::62", 1)
	reaches(t, other, ip("fd00:1::62"))
	awaitOutput(t, startClient6(t, other, t.TempDir(), "-S"), "dns fd00:1::53", 1)
}
