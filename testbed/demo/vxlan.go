package demo

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

const demoVNI = 77

// numbered is a dual-stack host at 10.1.0.N and fd00:1::N.
func numbered(name, at string, n int) lab.HostSpec {
	return lab.HostSpec{Name: name, Switch: at, Addresses: []string{fmt.Sprintf("10.1.0.%d/24", n), fmt.Sprintf("fd00:1::%d/64", n)}}
}

// enroll shows and makes the registration of VMs.
func (s *stage) enroll(vms ...lab.VM) error {
	for _, vm := range vms {
		path := "/v1/vms/" + vm.Name
		vm.Name = ""
		if err := s.put(path, vm); err != nil {
			return err
		}
	}
	return s.Settle()
}

// converse checks ping and TCP from one host to each address of another.
func (s *stage) converse(ctx context.Context, from, to *lab.Host) error {
	for _, ip := range to.IPs {
		if err := lab.Poll(ctx, func() error { return from.Ping(ip, time.Second) }); err != nil {
			return err
		}
		if err := from.Transfer(to, ip, 1<<20); err != nil {
			return err
		}
		s.say("   %-6s to %-6s %-10s ping ok, TCP ok", from.Name, to.Name, ip)
	}
	return nil
}

func runVXLAN(ctx context.Context, s *stage) error {
	s.step("Start two hypervisors and a plain Linux VTEP, joined only by an IP router")
	s.say(`
            router
          /    |    \
        hv1   hv2   Linux vxlan device
         |     |     |
        web    db   metal
`)
	if err := s.start(ctx, lab.Servers(2, numbered("web", "hv1", 1), numbered("db", "hv2", 2), numbered("metal", "", 3))); err != nil {
		return err
	}
	web, db, metal := s.Host("web"), s.Host("db"), s.Host("metal")
	underlay, err := s.NewUnderlay(0)
	if err != nil {
		return err
	}
	vteps, err := s.ctl.Tunnel(underlay, "hv1", "hv2")
	if err != nil {
		return err
	}
	linux, err := underlay.AttachLinux(metal, demoVNI, vteps["hv1"], vteps["hv2"])
	if err != nil {
		return err
	}
	for _, name := range []string{"hv1", "hv2"} {
		if err := s.put("/v1/switches/"+name, lab.Object{"role": lab.Hypervisor, "vtep": vteps[name].IP, "underlay_mtu": underlay.MTU}); err != nil {
			return err
		}
	}

	s.step("Create a vxlan network, and register web and db")
	if err := s.put("/v1/networks/blue", lab.Object{"mode": "vxlan", "vni": demoVNI}); err != nil {
		return err
	}
	if err := s.enroll(web.VM("blue"), db.VM("blue")); err != nil {
		return err
	}
	var network struct{ MTU int }
	if err := errors.Join(s.ctl.WaitSynced(ctx), s.ctl.Get("/v1/networks/blue", &network)); err != nil {
		return err
	}
	s.say("   VMs may use an MTU of %d.", network.MTU)

	s.step("Talk from web to db, and watch the underlay")
	if err := watchUnderlay(s, vteps["hv1"], func() error { return s.converse(ctx, web, db) }); err != nil {
		return err
	}

	s.step("Let the Linux VTEP in")
	if metal.Ping(web.IPv4(), time.Second/2) == nil {
		return errors.New("an unknown VTEP was heard")
	}
	s.say("   metal gets no reply: its VTEP is not a member of the network.")
	vm := metal.VM("blue")
	vm.VTEP = linux.IP
	if err := errors.Join(s.enroll(vm), metal.ForgetNeighbors(), s.converse(ctx, metal, web), s.converse(ctx, db, metal)); err != nil {
		return err
	}

	s.step("Try to use the VNI again")
	var refusal *lab.Refusal
	if err := s.put("/v1/networks/red", lab.Object{"mode": "vxlan", "vni": demoVNI}); !errors.As(err, &refusal) {
		return errors.Join(errors.New("a reused VNI was not refused"), err)
	}
	s.say("   %d %s", refusal.Status, refusal.Body)

	s.suggest("list the VMs and their VTEPs", s.NS, s.Binary, "vm", "list")
	s.suggest("ping from metal to web", metal.Namespace, "ping", "-c", "2", web.IPv4().String())
	s.suggest("see what the Linux VTEP has learned", metal.Port.NS, "bridge", "fdb", "show", "dev", lab.TunnelPort)
	return nil
}

// watchUnderlay counts what a VTEP sends during talk. No ARP broadcast may be among it.
func watchUnderlay(s *stage, vtep *lab.VTEP, talk func() error) error {
	tap, err := vtep.Wire.Tap()
	if err != nil {
		return err
	}
	defer tap.Close()
	if err := talk(); err != nil {
		return err
	}
	var packets int
	for _, frame := range tap.Received() {
		vxlan, ok := frame.Decode().Layer(layers.LayerTypeVXLAN).(*layers.VXLAN)
		if !ok || vxlan.VNI != demoVNI {
			continue
		}
		if inner := (lab.Frame{Data: vxlan.Payload}); inner.Type() == layers.EthernetTypeARP && inner.Dst()[0]&1 == 1 {
			return errors.New("an ARP broadcast crossed the underlay")
		}
		packets++
	}
	s.say("   %s sent %d packets with VNI %d. None was an ARP broadcast: hv1 answered that itself.", vtep.IP, packets, demoVNI)
	return nil
}
