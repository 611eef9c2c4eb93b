package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// libvirtSetup makes what the package libvirt-daemon-system would, for a machine with no systemd, AppArmor or cgroups.
const libvirtSetup = `
for file in passwd group; do cp /etc/$file /run/$file; mount --bind /run/$file /etc/$file; done
grep -q ^libvirt-qemu: /etc/passwd || echo libvirt-qemu:x:64055:64055::/var/lib/libvirt:/usr/sbin/nologin >>/etc/passwd
grep -q ^libvirt-qemu: /etc/group || echo libvirt-qemu:x:64055: >>/etc/group
mount -t tmpfs none /etc/libvirt
printf '%s\n' 'user="root"' 'group="root"' 'security_driver="none"' 'cgroup_controllers=[]' 'namespaces=[]' 'stdio_handler="file"' >/etc/libvirt/qemu.conf
echo 'auth_unix_rw="none"' >/etc/libvirt/libvirtd.conf`

// domain is an emulated guest that boots testbed/kernel/guest.sh. The page gives its interface.
const domain = `<domain type='qemu'>
  <name>web</name>
  <memory unit='MiB'>256</memory>
  <os>
    <type arch='x86_64'>hvm</type>
    <kernel>/run/home/vmlinuz</kernel>
    <initrd>/run/home/initrd.cpio</initrd>
    <cmdline>console=ttyS0 quiet panic=-1 no_timer_check mitigations=off cryptomgr.notests</cmdline>
  </os>
  <on_reboot>destroy</on_reboot>
  <devices>
    <serial type='file'><source path='/run/home/console'/></serial>
    %s
  </devices>
</domain>`

// defineGuest starts libvirt on a machine, and defines the domain web with an interface.
func (p *manual) defineGuest(t *testing.T, m *lab.Machine, iface string) {
	t.Helper()
	scripts := filepath.Join(repositoryRoot, "testbed", "kernel")
	image := exec.CommandContext(t.Context(), filepath.Join(scripts, "image.sh"), m.Path("."), filepath.Join(scripts, "guest.sh"), "virtio_pci", "virtio_net")
	if out, err := image.CombinedOutput(); err != nil {
		t.Fatalf("making the guest's image: %v\n%s", err, out)
	}
	p.sh(t, m, libvirtSetup)
	_, err := m.Daemon("libvirtd", "libvirtd")
	check(t, err)
	check(t, m.WriteFile("web.xml", fmt.Sprintf(domain, iface)))
	p.await(t, m, "virsh --connect qemu:///system define web.xml", "defined")
	t.Cleanup(func() {
		if console, err := os.ReadFile(m.Path("console")); t.Failed() && err == nil {
			t.Logf("the guest's console:\n%s", console)
		}
	})
}

// TestPageOVSDB has two servers under a ToR. One runs a libvirt guest, which gets a lease and carries TCP to a VM on the other.
func TestPageOVSDB(t *testing.T) {
	t.Parallel()
	p := followPage(t, "docs/ovsdb.md")
	controller, tor := p.machine(t, "locus", "192.0.2.10/24"), p.server(t, "tor1", "192.0.2.20/24")
	hv1, hv2 := p.server(t, "hv1", "192.0.2.21/24"), p.server(t, "hv2", "192.0.2.22/24")
	iface := p.block(t, "<interface").Text
	if p.onDatapath(t, lab.Userspace, "csum='off'") {
		iface = strings.Replace(iface, "</interface>", p.block(t, "csum='off'").Text+"</interface>", 1)
	}
	p.defineGuest(t, hv1, iface)

	p.run(t, controller, "locus serve")
	p.sh(t, tor, "ovs-vsctl add-br br-int")
	for _, m := range []*lab.Machine{hv1, hv2} {
		check(t, m.Cable("eno2", tor, m.Name))
		p.sh(t, tor, fmt.Sprintf("ip link set %s mtu 1600; ovs-vsctl add-port br-int %[1]s", m.Name))
		p.run(t, m, "add-br br-int")
		p.run(t, m, "set-manager")
	}
	p.run(t, tor, "set-manager", "=hypervisor", "=tor")

	p.run(t, controller, "locus vm add web")
	db := p.vm(t, hv2, "br-int", "db", "db", "", 6)
	p.sh(t, hv2, "ovs-vsctl set interface db external_ids:iface-id=db")
	p.sh(t, controller, fmt.Sprint("locus vm add db --network blue --ip 10.1.0.6 --mac ", db.MAC))
	p.run(t, hv1, "virsh start web")
	p.await(t, controller, "locus vm list web", `hv1 +vnet0`)

	// An emulated guest may need several times the lab's patience to boot on a busy machine.
	p.sh(t, hv1, "until grep -q leased console; do virsh domstate web | grep running; sleep 0.5; done")
	p.await(t, hv1, "cat console", `leased 10\.1\.0\.5/24`)
	echo := &lab.Stream{}
	eventually(t, func() (err error) {
		echo.Client, err = db.Dial(t.Context(), "tcp", "10.1.0.5:7")
		return err
	})
	defer echo.Client.Close()
	echo.Server = echo.Client
	check(t, echo.Exchange(1<<19))
	p.sh(t, controller, "locus doctor")

	p.sh(t, hv1, "virsh destroy web")
	p.await(t, controller, "locus vm list web", "pending")
}
