package e2e

import (
	"net"
	"net/netip"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

const vxlanUDPPort = 4789

// overlay is a fabric of servers that only an IP router joins.
type overlay struct {
	*fabric
	underlay *lab.Underlay
	vteps    map[string]*lab.VTEP
}

// newOverlay builds hv1 onwards, each with a VTEP and a tunnel port.
func newOverlay(t *testing.T, servers int, hosts []lab.HostSpec, flags ...string) *overlay {
	t.Helper()
	return newOverlayOn(t, func(*lab.Underlay) {}, servers, hosts, flags...)
}

// newOverlayOn is newOverlay on an underlay that shape has changed.
func newOverlayOn(t *testing.T, shape func(*lab.Underlay), servers int, hosts []lab.HostSpec, flags ...string) *overlay {
	t.Helper()
	o := &overlay{fabric: newFabric(t, lab.VXLAN, lab.Servers(servers, hosts...), flags...)}
	var err error
	o.underlay, err = o.NewUnderlay(0)
	check(t, err)
	shape(o.underlay)
	var names []string
	for _, s := range o.Switches() {
		names = append(names, s.Name)
	}
	o.vteps, err = o.ctl.Tunnel(o.underlay, names...)
	check(t, err)
	o.synced(t)
	return o
}

// linux puts a loose host behind a Linux VTEP that floods to all the others. It returns the host's registration.
func (o *overlay) linux(t *testing.T, name, network string, vni int) lab.VM {
	t.Helper()
	var peers []*lab.VTEP
	for _, v := range o.vteps {
		peers = append(peers, v)
	}
	v, err := o.underlay.AttachLinux(o.Host(name), vni, peers...)
	check(t, err)
	o.vteps[name] = v
	vm := o.Host(name).VM(network)
	vm.VTEP = v.IP
	return vm
}

// tapVTEP receives what a VTEP sends into the underlay.
func (o *overlay) tapVTEP(t *testing.T, name string) wire {
	t.Helper()
	return tap(t, name, o.vteps[name].Wire)
}

// inject has the router send a VXLAN packet to one VTEP, as if from another.
func (o *overlay) inject(t *testing.T, from netip.Addr, to string, vni uint32, inner []byte) {
	t.Helper()
	packet := gopacket.NewSerializeBuffer()
	check(t, gopacket.SerializeLayers(packet, gopacket.SerializeOptions{}, &layers.VXLAN{ValidIDFlag: true, VNI: vni}, gopacket.Payload(inner)))
	v := o.vteps[to]
	check(t, o.tapVTEP(t, to).Send(craft.UDP(craft.Peer{MAC: net.HardwareAddr{2, 0, 0, 0, 0, 1}, IP: from},
		craft.Peer{MAC: v.MAC(), IP: v.IP}, vxlanUDPPort, vxlanUDPPort, string(packet.Bytes()))))
}
