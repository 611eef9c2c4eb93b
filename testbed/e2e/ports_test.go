package e2e

import (
	"net/netip"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

func TestVMBeforeItsInterface(t *testing.T) {
	eachFormat(t, func(t *testing.T, format lab.Format) {
		f := newFabric(t, format, twoRacks(host("a", "hv1", 1), host("far", "hv3", 2), host("late", "", 3)))
		hv1 := f.Switch("hv1")
		// OVS gives a port whose device is missing the number -1.
		_, err := hv1.OVS.Vsctl("add-port", "hv1", "ghost")
		check(t, err)
		if number, err := hv1.OVS.Vsctl("get", "Interface", "ghost", "ofport"); err != nil || number != "-1\n" {
			t.Fatalf("the port's number is %q: %v", number, err)
		}
		f.network(t, "blue")
		late := f.Host("late").VM("blue")
		late.Switch, late.Port = "hv1", "late"
		ghost := host("ghost", "", 4)
		ghost.MAC = "52:54:00:00:ff:04"
		f.register(t, late, lab.VM{Name: "ghost", Network: "blue", MAC: ghost.MAC, IPs: []netip.Addr{ip("10.1.0.4"), ip("fd00:1::4")}, Switch: "hv1", Port: "ghost"})

		hosts := f.join(t, "blue", "a", "far")
		far := hosts[1]
		reaches(t, hosts[0], far.IPs...)
		for _, name := range []string{"late", "ghost"} {
			f.awaitState(t, name, "pending")
		}
		ignored(t, far, hosts[0], late.IPs[0], whoHas(far, late.IPs[0]))

		check(t, f.Host("late").Plug("hv1"))
		check(t, f.Add(lab.Topology{Hosts: []lab.HostSpec{ghost}}))
		for _, name := range []string{"late", "ghost"} {
			f.awaitState(t, name, "active")
			reaches(t, far, f.Host(name).IPs...)
		}

		// A port is its name, whatever number it comes back with.
		check(t, f.Host("late").Plug("hv1", "ofport_request=77"))
		reaches(t, far, late.IPs...)
		f.synced(t)
	})
}

func TestMoveByREST(t *testing.T) {
	eachFormat(t, func(t *testing.T, format lab.Format) {
		f := newFabric(t, format, twoRacks(host("a", "hv1", 1), host("mover", "hv2", 2)))
		hosts := f.join(t, "blue", "a", "mover")
		a, mover := hosts[0], hosts[1]
		stream, err := a.Connect(mover, mover.IPv4())
		check(t, err)
		defer stream.Close()
		for _, to := range []string{"hv3", "tor1", "hv1"} {
			check(t, mover.Plug(to))
			check(t, f.ctl.PutVM(mover.VM("blue")))
			reaches(t, a, mover.IPs...)
			check(t, stream.Exchange(1<<16))
		}
		f.synced(t)
	})
}
