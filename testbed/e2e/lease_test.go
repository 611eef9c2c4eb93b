package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// leaseScript is what udhcpc runs at each event.
const leaseScript = `#!/bin/sh
case $1 in bound | renew) ip address replace "$ip/$mask" dev "$interface" && echo "leased $ip" ;; esac
`

// udhcpc rebinds at once when it cannot send its unicast renewal.
const blockRenewal = `add table ip t; add chain ip t out { type filter hook output priority 0; }; add rule ip t out udp dport 67 drop`

// TestLeases runs dnsmasq and BusyBox's udhcpc at opposite ends of a fabric.
func TestLeases(t *testing.T) {
	eachFormat(t, func(t *testing.T, format lab.Format) {
		// A network has a client for each broadcast flag. Those of "static" are registered with their address.
		type client struct {
			name, network string
			flag          bool
			ip            netip.Addr
		}
		clients := []client{
			{"known", "static", false, ip("10.1.0.11")}, {"known-b", "static", true, ip("10.1.0.12")},
			{"new", "default", false, ip("10.1.0.13")}, {"new-b", "default", true, ip("10.1.0.14")},
		}
		topology := smallFabric(host("srv-static", "tor2", 1), host("srv-default", "tor2", 1))
		for _, c := range clients {
			topology.Hosts = append(topology.Hosts, lab.HostSpec{Name: c.name, Switch: "hv1"})
		}
		f := newFabric(t, format, topology, "--learn")
		f.network(t, "static")
		f.learnIn(t, "default")
		script := filepath.Join(f.Dir, "lease.sh")
		check(t, os.WriteFile(script, []byte(leaseScript), 0o700))

		for _, network := range []string{"static", "default"} {
			args := []string{
				"--no-daemon", "--conf-file=/dev/null", "--port=0", "--no-ping", "--no-resolv", "--no-hosts", "--leasefile-ro",
				"--dhcp-authoritative", "--dhcp-range=10.1.0.0,static,255.255.255.0,1h",
			}
			for _, c := range clients {
				if c.network == network {
					args = append(args, fmt.Sprintf("--dhcp-host=%s,%s", f.Host(c.name).MAC, c.ip))
				}
			}
			f.update(t, f.Host("srv-"+network), network, func(vm *lab.VM) { vm.DHCPServer = true })
			server, err := f.Host("srv-"+network).Start("dnsmasq-"+network, exec.Command("dnsmasq", args...))
			check(t, err)
			awaitOutput(t, server, "DHCP, static leases only", 1)
		}

		for _, c := range clients {
			t.Run(c.name, func(t *testing.T) {
				h, server := f.Host(c.name), f.Host("srv-"+c.network)
				if c.network == "static" {
					f.update(t, h, c.network, func(vm *lab.VM) { vm.IPs = []netip.Addr{c.ip} })
				}
				args := []string{"udhcpc", "-f", "-i", lab.HostInterface, "-s", script}
				if c.flag {
					args = append(args, "-B")
				}
				atServer, atClient := tapHost(t, server), tapHost(t, h)
				udhcpc, err := h.Start("udhcpc-"+c.name, exec.Command("busybox", args...))
				check(t, err)
				defer udhcpc.Kill()

				awaitOutput(t, udhcpc, "leased "+c.ip.String(), 1)
				if offer := dhcpFrames(atClient, layers.DHCPMsgTypeOffer)[0]; isBroadcast(offer) != c.flag {
					t.Errorf("the offer came to %s", offer.Dst())
				}
				// The client has not used its address yet, so only the lease can have taught it.
				f.awaitEntries(t, 1, withMAC(h.MAC), withIP(c.ip), func(e entry) bool { return e.Network == c.network })

				for i, step := range []string{"renewal", "rebinding"} {
					if step == "rebinding" {
						_, err := h.Run("nft", blockRenewal)
						check(t, err)
					}
					earlier := len(dhcpFrames(atServer, layers.DHCPMsgTypeRequest))
					// Not to its process group: the script may still run.
					check(t, syscall.Kill(udhcpc.PID(), syscall.SIGUSR1))
					awaitOutput(t, udhcpc, "leased "+c.ip.String(), i+2)
					requests := dhcpFrames(atServer, layers.DHCPMsgTypeRequest)
					if first := requests[earlier]; isBroadcast(first) != (step == "rebinding") {
						t.Errorf("the %s went to %s", step, first.Dst())
					}
					// udhcpc may overlook an answer and ask again, so the wire must show that each one came.
					eventually(t, func() error {
						if acks := len(dhcpFrames(atClient, layers.DHCPMsgTypeAck)); acks != len(requests) {
							return fmt.Errorf("after the %s, %d answers came to %d requests", step, acks, len(requests))
						}
						return nil
					})
				}
				firstTry(t, server, c.ip)
			})
		}
		f.synced(t)
	})
}

func awaitOutput(t *testing.T, p *lab.Process, text string, times int) {
	t.Helper()
	eventually(t, func() error {
		if log := p.Log(); strings.Count(log, text) < times {
			return fmt.Errorf("want %q %d times in:\n%s", text, times, log)
		}
		return nil
	})
}

func isBroadcast(f lab.Frame) bool { return slices.Equal(f.Dst(), layers.EthernetBroadcast) }

// dhcpFrames returns the DHCP messages of one type that came in.
func dhcpFrames(w wire, kind layers.DHCPMsgType) []lab.Frame {
	return slices.DeleteFunc(received(w), func(f lab.Frame) bool {
		dhcp, ok := f.Decode().Layer(layers.LayerTypeDHCPv4).(*layers.DHCPv4)
		return !ok || !slices.ContainsFunc(dhcp.Options, func(o layers.DHCPOption) bool {
			return o.Type == layers.DHCPOptMessageType && layers.DHCPMsgType(o.Data[0]) == kind
		})
	})
}
