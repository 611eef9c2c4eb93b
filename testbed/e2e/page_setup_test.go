package e2e

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

var overIPv4 family = (*lab.Host).IPv4

// twoVMs gives a machine the bridge and the VMs that the README registers.
func (p *manual) twoVMs(t *testing.T, m *lab.Machine, bridge string) (web, db *lab.Host) {
	t.Helper()
	p.sh(t, m, "ovs-vsctl add-br "+bridge)
	return p.vm(t, m, bridge, "vnet0", m.Name+"-web", "00:0c:29:00:00:01", 1), p.vm(t, m, bridge, "vnet1", m.Name+"-db", "00:0c:29:00:00:02", 2)
}

// registerTwoVMs puts those of twoVMs in a new network.
func (p *manual) registerTwoVMs(t *testing.T, m *lab.Machine, network, at string) {
	t.Helper()
	p.sh(t, m, "locus network add "+network)
	for i, name := range []string{"web", "db"} {
		p.sh(t, m, fmt.Sprintf("locus vm add %s-%s --network %[1]s --mac 00:0c:29:00:00:0%[3]d --ip 10.1.0.%[3]d --switch %s --port vnet%d", network, name, i+1, at, i))
	}
	// A bridge with no controller would carry the frames too.
	p.await(t, m, fmt.Sprintf("locus trace %s-web %[1]s-db", network), "delivered")
}

func TestPageREADME(t *testing.T) {
	t.Parallel()
	p := followPage(t, "README.md")
	m := p.server(t, "server")
	web, db := p.twoVMs(t, m, "br0")
	stranger := p.vm(t, m, "br0", "vnet2", "stranger", "", 3)

	p.run(t, m, "locus serve")
	if out := p.run(t, m, "locus network add"); !strings.Contains(out, "delivered") {
		t.Errorf("the trace does not say delivered:\n%s", out)
	}
	carriesTCP(t, web, db, overIPv4)
	unreachable(t, stranger, []netip.Addr{db.IPv4()}, func() { pingsThrough(t, web, db.IPv4()) })
	p.await(t, m, "curl --fail --silent http://127.0.0.1:8080/", "<title>Locus")
}

func TestPageVXLAN(t *testing.T) {
	t.Parallel()
	p := followPage(t, "docs/vxlan.md")
	hv1, metal, router := p.server(t, "hv1"), p.machine(t, "metal"), p.machine(t, "router")
	check(t, router.Sysctl("net/ipv4/ip_forward=1"))
	for n, m := range map[int]*lab.Machine{1: hv1, 3: metal} {
		check(t, m.Cable("eno1", router, m.Name))
		p.sh(t, router, fmt.Sprintf("ip link set %s mtu 1600; ip address add 172.16.%d.1/24 dev %[1]s", m.Name, n))
		p.sh(t, m, fmt.Sprintf("ip link set eno1 mtu 1600; ip address add 172.16.%d.2/24 dev eno1; ip route add 172.16.0.0/16 via 172.16.%[1]d.1", n))
	}
	p.sh(t, hv1, "locus serve", "ovs-vsctl add-br hv1")
	web := p.vm(t, hv1, "hv1", "web", "web", "52:54:00:00:00:01", 1)
	p.join(t, hv1, "hv1", "127.0.0.1")

	p.run(t, hv1, "--mode vxlan")
	p.run(t, hv1, "options:remote_ip=flow")
	if p.onDatapath(t, lab.Userspace, "br-phy") {
		p.run(t, hv1, "br-phy")
		// A real cable carries finished checksums, and a veth does not.
		check(t, lab.Interface{NS: router.Namespace, Name: hv1.Name}.ComputeChecksums())
	}
	p.run(t, hv1, "locus vm add metal")
	p.run(t, metal, "bridge fdb append")

	server := &lab.Host{Namespace: metal.Namespace, Name: "metal"}
	reaches(t, web, ip("10.1.0.3"))
	check(t, web.Transfer(server, ip("10.1.0.3"), 1<<18))
	p.sh(t, hv1, "locus doctor")
}

func TestPageFailover(t *testing.T) {
	t.Parallel()
	p := followPage(t, "docs/failover.md")
	controller := p.machine(t, "locus", "192.0.2.10/24")
	p.sh(t, controller, "locus serve --openflow 192.0.2.10:6653 --insecure", "locus switch add hv1 --role hypervisor", "locus switch add hv2 --role hypervisor")
	p.run(t, controller, "--peer")

	machines := map[string]*lab.Machine{}
	for i, name := range []string{"tor1", "tor2", "hv1", "hv2"} {
		machines[name] = p.server(t, name, fmt.Sprintf("192.0.2.%d/24", 21+i))
		p.sh(t, machines[name], "ovs-vsctl add-br "+name)
		p.join(t, machines[name], name, "192.0.2.10")
	}
	for hv := 1; hv <= 2; hv++ {
		for tor := 1; tor <= 2; tor++ {
			check(t, machines[fmt.Sprint("hv", hv)].Cable(fmt.Sprint("eth", tor), machines[fmt.Sprint("tor", tor)], fmt.Sprint("eth", hv)))
		}
	}
	for name, m := range machines {
		for _, nic := range []string{"eth1", "eth2"} {
			p.sh(t, m, fmt.Sprintf("ip link set %s mtu 1600; ovs-vsctl add-port %s %[1]s", nic, name))
			p.run(t, m, "bfd:enable=true", "eth1", nic)
		}
	}
	web := p.vm(t, machines["hv1"], "hv1", "vnet0", "web", "", 1)
	db := p.vm(t, machines["hv2"], "hv2", "vnet0", "db", "", 2)
	p.sh(t, controller, "locus network add blue")
	for at, h := range map[string]*lab.Host{"hv1": web, "hv2": db} {
		p.sh(t, controller, fmt.Sprintf("locus vm add %s --network blue --mac %s --ip %s,%s --switch %s --port vnet0", h.Name, h.MAC, h.IPv4(), h.IPv6(), at))
	}
	p.await(t, controller, "locus link list --up -o csv | wc -l", `^5\n`)
	carriesTCP(t, web, db, overIPv4, (*lab.Host).IPv6)
	p.sh(t, controller, "locus flows hv1 --diff", "locus flows hv2 --diff", "locus flows tor1 --diff", "locus flows tor2 --diff", "locus doctor")

	// Each ToR in turn hangs with its carriers up, while there is no controller to help.
	p.stopServer(t, controller)
	for _, name := range []string{"tor1", "tor2"} {
		for _, nic := range []string{"eth1", "eth2"} {
			p.sh(t, machines[name], fmt.Sprintf(`nft 'table netdev hang { chain %s { type filter hook egress device %[1]s priority 0; policy drop; }; }'`, nic))
		}
		carriesTCP(t, web, db, overIPv4, (*lab.Host).IPv6)
		p.sh(t, machines[name], "nft delete table netdev hang")
	}
}
