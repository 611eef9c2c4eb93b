package demo

import (
	"context"
	"fmt"
	"path/filepath"
	"time"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// tenant has a web VM behind tor1 and a db VM behind tor2.
type tenant struct {
	name          string
	format        lab.Format
	webAt, dbAt   string
	whatToLookFor string
}

func (t tenant) web() string { return t.name + "-web" }
func (t tenant) db() string  { return t.name + "-db" }

var tenants = []tenant{
	{"blue", lab.NSH, "hv1", "hv3", "The hypervisor wraps for the target's ToR, and that ToR unwraps."},
	{"green", lab.PBB, "hv2", "hv4", "The same, under the IEEE header."},
	{"red", lab.MAT, "hv1", "hv4", "No header: delegates stand in for the MACs."},
	{"amber", lab.MAT, "hv2", "hv3", "The same IPs behind the same ToRs as red, so another suffix."},
}

func runFabric(ctx context.Context, s *stage) error {
	s.step("Start Open vSwitch and Locus, in namespaces of their own")
	topology := lab.LeafSpine(2, 2, 2)
	for _, t := range tenants {
		topology.Hosts = append(topology.Hosts,
			lab.HostSpec{Name: t.web(), Switch: t.webAt, Addresses: []string{"10.1.0.1/24", "fd00:1::1/64"}},
			lab.HostSpec{Name: t.db(), Switch: t.dbAt, Addresses: []string{"10.1.0.2/24", "fd00:1::2/64"}})
	}
	s.say(`
       core1   core2
         |  \ /  |
         |  / \  |
       tor1     tor2
       /  \     /  \
     hv1  hv2 hv3  hv4
`)
	if err := s.start(ctx, topology); err != nil {
		return err
	}
	s.say("   %d switches are connected, and Locus has found their %d links.", len(s.Switches()), len(s.Links()))

	for _, part := range []struct {
		title string
		each  func(context.Context, *stage, tenant) error
	}{
		{"Register four tenants that use the same IPs", register},
		{"Ping at MTU 1500 and send TCP, from web to db", talk},
		{"Follow one frame from web to db", follow},
	} {
		s.step(part.title)
		for _, t := range tenants {
			if err := part.each(ctx, s, t); err != nil {
				return fmt.Errorf("%s: %w", t.name, err)
			}
		}
	}

	s.step("Count each switch's flows")
	for _, sw := range s.Switches() {
		flows, err := sw.Flows()
		if err != nil {
			return err
		}
		s.say("   %-6s %-11s %4d flows", sw.Name, sw.Role, len(flows))
	}
	s.say("   A core's count does not grow with VMs or tenants.")

	s.suggest("list the VMs", s.NS, s.Binary, "vm", "list")
	s.suggest("explain a hypervisor's flows", s.NS, s.Binary, "flows", "hv1")
	s.suggest("ping from blue-web to blue-db", s.Host("blue-web").Namespace, "ping", "-c", "2", "10.1.0.2")
	s.suggest("ask OVS itself what a core holds", s.NS,
		"ovs-ofctl", "-O", "OpenFlow13", "dump-flows", "unix:"+filepath.Join(s.Switch("core1").OVS.Dir, "core1.mgmt"))
	return nil
}

func register(_ context.Context, s *stage, t tenant) error {
	if err := s.put("/v1/networks/"+t.name, t.format.Network()); err != nil {
		return err
	}
	for _, name := range []string{t.web(), t.db()} {
		vm := s.Host(name).VM(t.name)
		vm.Name = ""
		if err := s.put("/v1/vms/"+name, vm); err != nil {
			return err
		}
	}
	return s.Settle()
}

func talk(ctx context.Context, s *stage, t tenant) error {
	const mebibytes = 4
	web, db := s.Host(t.web()), s.Host(t.db())
	for _, ip := range db.IPs {
		if err := lab.Poll(ctx, func() error { return web.PingSize(ip, lab.HostMTU, time.Second) }); err != nil {
			return err
		}
		if err := web.Transfer(db, ip, mebibytes<<20); err != nil {
			return err
		}
		s.say("   %-6s %-8s %-10s ping ok, TCP ok: %d MiB each way with %s", t.name, t.format, ip, mebibytes, db.Name)
	}
	return nil
}

func follow(ctx context.Context, s *stage, t tenant) error {
	s.say("\n   %s, %s. %s", t.name, t.format, t.whatToLookFor)
	web, db := s.Host(t.web()), s.Host(t.db())
	return s.showHops(ctx, web, db, db.IPv4())
}
