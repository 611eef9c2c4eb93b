package e2e

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

const reportLease = `#!/bin/sh
case $1 in bound | renew) ip address replace "$ip/$mask" dev "$interface" && echo "got $ip/$mask via $router dns $dns mtu $mtu" ;; esac
`

// TestLocusConfiguresVMs runs BusyBox's udhcpc, rdisc6 and Linux's own SLAAC against Locus.
func TestLocusConfiguresVMs(t *testing.T) {
	script := filepath.Join(t.TempDir(), "lease")
	check(t, os.WriteFile(script, []byte(reportLease), 0o700))
	eachFormat(t, func(t *testing.T, format lab.Format) {
		topology := lab.LeafSpine(1, 1, 2)
		topology.Hosts = []lab.HostSpec{host("router", "hv1", 1), {Name: "new", Switch: "hv2"}, {Name: "alone", Switch: "hv2"}}
		f := newFabric(t, format, topology)
		router, h := f.Host("router"), f.Host("new")
		for name, subnets := range map[string][]string{"blue": {"10.1.0.0/24", "fd00:1::/64"}, "tiny": {"10.2.0.0/30"}} {
			network := format.Network()
			network["subnets"], network["dhcp"], network["dns"], network["dhcp_mtu"] = subnets, true, []string{"10.1.0.2", "fd00:1::53"}, 1400
			check(t, f.ctl.Put("/v1/networks/"+name, network))
		}
		f.update(t, router, "blue", func(vm *lab.VM) { vm.Router = true })
		f.register(t, h.VM("blue"), f.Host("alone").VM("tiny"))

		var given api.VM
		t.Run("a free address, kept", func(t *testing.T) {
			check(t, f.ctl.Get("/v1/vms/new", &given))
			f.register(t, h.VM("blue"))
			var again api.VM
			check(t, f.ctl.Get("/v1/vms/new", &again))
			if len(given.IPs) != 2 || given.IPs[0] != "10.1.0.3" || !slices.Equal(again.IPs, given.IPs) {
				t.Fatalf("the VM got %v, and then %v", given.IPs, again.IPs)
			}
			err := f.ctl.Put("/v1/vms/extra", lab.Object{"network": "tiny", "mac": "02:00:00:00:00:99"})
			if refusal := new(lab.Refusal); !errors.As(err, &refusal) || refusal.Status != http.StatusConflict || !strings.Contains(refusal.Body, "no free address") {
				t.Errorf("a full subnet gave %v", err)
			}
		})

		for name, want := range map[string]string{
			"new":   "got 10.1.0.3/24 via 10.1.0.1 dns 10.1.0.2 mtu 1400",
			"alone": "got 10.2.0.2/30 via  dns 10.1.0.2 mtu 1400",
		} {
			t.Run("lease and renewal of "+name, func(t *testing.T) {
				udhcpc, err := f.Host(name).Start("udhcpc-"+name, exec.Command("busybox", "udhcpc", "-f", "-O", "mtu", "-i", lab.HostInterface, "-s", script))
				check(t, err)
				defer udhcpc.Kill()
				awaitOutput(t, udhcpc, want, 1)
				check(t, syscall.Kill(udhcpc.PID(), syscall.SIGUSR1))
				awaitOutput(t, udhcpc, want, 2)
				if strings.Count(udhcpc.Log(), "select") > 1 {
					t.Errorf("the renewal was not answered:\n%s", udhcpc.Log())
				}
			})
		}

		t.Run("router solicitation", func(t *testing.T) {
			check(t, h.Sysctl("net/ipv6/conf/"+lab.HostInterface+"/accept_ra=1"))
			eventually(t, func() error {
				advertised, err := h.Run("rdisc6", "-1", "-r1", lab.HostInterface)
				state, _ := h.Run("sh", "-c", "ip -6 address; ip -6 route")
				for _, want := range []string{"fd00:1::53", "1400 bytes", given.IPs[1] + "/64", fmt.Sprint("default via ", router.LinkLocal().WithZone(""))} {
					if err == nil && !strings.Contains(advertised+state, want) {
						err = fmt.Errorf("no %q in:\n%s%s", want, advertised, state)
					}
				}
				return err
			})
		})
		reaches(t, h, router.IPs...)
		f.synced(t)
	})
}
