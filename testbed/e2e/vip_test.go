package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// vip is one VRRP instance. Without a virtual MAC, its address answers with the master's.
type vip struct {
	ip      netip.Addr
	virtual net.HardwareAddr
}

var vips = []vip{
	{ip("10.1.0.101"), nil},
	{ip("fd00:1::102"), nil},
	{ip("10.1.0.103"), net.HardwareAddr{0, 0, 0x5e, 0, 1, 3}},
	{ip("fd00:1::104"), net.HardwareAddr{0, 0, 0x5e, 0, 2, 4}},
}

func allowVIPs(vm *lab.VM) {
	for _, v := range vips {
		if vm.Allowed = append(vm.Allowed, v.ip.String()); v.virtual != nil {
			vm.Allowed = append(vm.Allowed, v.virtual.String())
		}
	}
}

func (f *fabric) keepalived(t *testing.T, h *lab.Host, priority int) *lab.Process {
	t.Helper()
	config := "global_defs {\n vrrp_version 3\n}\n"
	for i, v := range vips {
		options, bits := "", 24
		if v.virtual != nil {
			options = "use_vmac"
		}
		if v.ip.Is6() {
			bits = 64
		}
		config += fmt.Sprintf("vrrp_instance vip%d {\n interface %s\n virtual_router_id %[1]d\n priority %[3]d\n advert_int 0.5\n %s\n virtual_ipaddress {\n %s/%d\n }\n}\n",
			i+1, lab.HostInterface, priority, options, v.ip, bits)
	}
	return startKeepalived(t, h, f.Dir, config)
}

func startKeepalived(t *testing.T, h *lab.Host, dir, config string) *lab.Process {
	t.Helper()
	base := filepath.Join(dir, "keepalived-"+h.Name)
	check(t, os.WriteFile(base+".conf", []byte(config), 0o600))
	process, err := h.Start(filepath.Base(base), exec.Command("keepalived", "--dont-fork", "--log-console", "--no-syslog", "--vrrp",
		"--use-file", base+".conf", "--pid", base+".pid", "--vrrp_pid", base+"-vrrp.pid"))
	check(t, err)
	return process
}

// holds waits until the directory has every VIP at master, and only its kernel has them.
func (f *fabric) holds(t *testing.T, master, backup *lab.Host) {
	t.Helper()
	eventually(t, func() error {
		var vm struct{ Held []string }
		check(t, f.ctl.Get("/v1/vms/"+master.Name, &vm))
		addresses, err := backup.Run("ip", "-brief", "address")
		check(t, err)
		for _, v := range vips {
			if !slices.Contains(vm.Held, v.ip.String()) || len(containing([]string{addresses}, v.ip.String())) > 0 {
				return fmt.Errorf("%s is not %s's alone, which holds %v; %s has\n%s", v.ip, master.Name, vm.Held, backup.Name, addresses)
			}
		}
		return nil
	})
}

func TestKeepalivedMovesAnAddress(t *testing.T) {
	eachFormat(t, func(t *testing.T, format lab.Format) {
		topology := lab.LeafSpine(1, 2, 1)
		topology.Hosts = []lab.HostSpec{host("first", "hv1", 1), host("second", "hv2", 2), host("near", "hv1", 3), host("metal", "tor2", 4)}
		f := newFabric(t, format, topology)
		hosts := f.join(t, "blue", "first", "second", "near", "metal")
		first, second, clients := hosts[0], hosts[1], hosts[2:]
		var talk conversations
		for _, h := range hosts[:2] {
			f.update(t, h, "blue", allowVIPs)
			talk.open(t, clients[0], h)
		}

		// serves checks that the clients follow. Once their caches are warm, only announcements correct them in time.
		serves := func(t *testing.T, master, backup *lab.Host, warm bool) {
			f.holds(t, master, backup)
			for _, v := range vips {
				want := f.answerFor(t, master)
				if v.virtual != nil && format != lab.MAT {
					want = v.virtual
				}
				for _, client := range clients {
					if warm {
						awaitCached(t, client, v.ip, want)
					}
					reaches(t, client, v.ip)
					awaitCached(t, client, v.ip, want)
					check(t, client.Transfer(master, v.ip, 4<<10))
				}
			}
			talk.goOn(t)
			f.synced(t)
		}

		master := f.keepalived(t, first, 200)
		f.keepalived(t, second, 100)
		inTurn(t, "at the start", func(t *testing.T) { serves(t, first, second, false) })
		inTurn(t, "when the master stops", func(t *testing.T) {
			check(t, master.Stop())
			serves(t, second, first, true)
		})
		inTurn(t, "when it returns and preempts", func(t *testing.T) {
			f.keepalived(t, first, 200)
			serves(t, first, second, true)
		})
	})
}
