package e2e

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

const reportBoot = `#!/bin/sh
case $1 in bound) ip address replace "$ip/$mask" dev "$interface" && echo "got $ip, boot $siaddr $boot_file, options $tftp $bootfile" ;; esac
`

// configureBlue gives network blue the lab's first subnets, dhcp and further settings.
func (f *fabric) configureBlue(settings lab.Object) error {
	network := f.format.Network()
	network["subnets"], network["dhcp"] = lab.Subnets(1), true
	for field, value := range settings {
		network[field] = value
	}
	return errors.Join(f.ctl.Put("/v1/networks/blue", network), f.Settle())
}

// startClient runs udhcpc with the script reportBoot.
func startClient(t *testing.T, h *lab.Host, args ...string) *lab.Process {
	t.Helper()
	script := filepath.Join(t.TempDir(), "lease")
	check(t, os.WriteFile(script, []byte(reportBoot), 0o700))
	udhcpc, err := h.Start(fmt.Sprint("udhcpc-", h.Name, "-", marks.Add(1)), exec.Command("busybox", append([]string{"udhcpc", "-f", "-T1", "-t60", "-i", lab.HostInterface, "-s", script}, args...)...))
	check(t, err)
	t.Cleanup(func() { udhcpc.Kill() })
	return udhcpc
}

func TestNetworkBoot(t *testing.T) {
	inEveryFormat(t, func(t *testing.T, format lab.Format) {
		e := newEdges(t, format)
		server, client := e.Host("c"), e.Host("b")
		check(t, e.configureBlue(lab.Object{"boot_server": "10.1.0.3", "boot_file": "efi/boot.efi"}))
		e.update(t, server, "blue", func(vm *lab.VM) { vm.DHCPServer = true })

		proxy, err := server.Start("dnsmasq", exec.Command("dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--port=0", "--leasefile-ro",
			"--dhcp-range=10.1.0.0,proxy", "--pxe-service=x86PC,install,loader"))
		check(t, err)
		awaitOutput(t, proxy, "proxy on subnet", 1)
		atClient := tapHost(t, client)
		udhcpc := startClient(t, client)
		awaitOutput(t, udhcpc, "got 10.1.0.2, boot 10.1.0.3 efi/boot.efi, options 10.1.0.3 efi/boot.efi", 1)
		udhcpc.Kill()
		startClient(t, client, "-B", "-V", "PXEClient:Arch:00000:UNDI:002001", "-x", "93:0000")
		arrives(t, "PXEClient", atClient)

		for _, routed := range []bool{false, true} {
			e.convert(t, "hv2", routed)
			check(t, e.Settle())
			for _, port := range []int{67, 68} {
				mark, atServer := newMark(), tapHost(t, server)
				check(t, atClient.Send(craft.UDP(peer(client, (*lab.Host).IPv4), e.toward(t, server, (*lab.Host).IPv4), port, 67, mark)))
				arrives(t, mark, atServer)
			}
		}

		for field, value := range map[string]string{"boot_server": netip.IPv6Loopback().Next().String(), "boot_file": strings.Repeat("x", 128)} {
			if refusal := new(lab.Refusal); !errors.As(e.configureBlue(lab.Object{field: value}), &refusal) || !strings.Contains(refusal.Body, field) {
				t.Errorf("%s %q was not refused by name", field, value)
			}
		}
	})
}
