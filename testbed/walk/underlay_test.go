package walk

import (
	"fmt"
	"maps"
	"net/http"
	"net/netip"
	"slices"
	"testing"

	"github.com/locus-sdn/locus/apps/distribution/policy"
	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/emulator"
)

const overIPv6 = "an IPv6 underlay"

func init() {
	moves = append(moves, moves[0], moves[0])
	moves[len(moves)-2].weight, moves[len(moves)-2].make = 4, (*walk).changeUnderlay
	moves[len(moves)-1].weight, moves[len(moves)-1].make = 2, (*walk).changeUnderlayVersion
	landmarks = append(landmarks, "a host behind a trusted VTEP")
}

// changeUnderlay gives a network a group and trusted VTEPs, some of which are switches', and shows it hosts behind them.
func (w *walk) changeUnderlay() {
	network := fmt.Sprint("net", w.IntN(networks))
	w.call(http.MethodPatch, "/v1/networks/"+network, object{
		"mode": "vxlan", "learn": true, "underlay_group": oneOf(w, "", "239.1.1.1"),
		"trusted_vteps": oneOf(w, []string{"172.18.0.1", "172.16.5.1"}, []string{"172.16.0.0/12", "172.18.0.0/24"}, []string{"172.18.0.2"}),
	})
	for range 2 {
		v, found := w.someVM(func(v vm) bool { return v.Network == network })
		if !found {
			return
		}
		host, vtep := 1+w.IntN(hosts+8), netip.MustParseAddr(oneOf(w, "172.18.0.1", "172.18.0.2", "172.16.5.1"))
		from := peer(hostMAC(host), fmt.Sprint("10.0.0.", host+w.IntN(2)))
		registers := emulator.Registers{Metadata: get[struct{ ID uint64 }](w.world, "/v1/networks/"+network).ID, TunnelSource: vtep}
		w.describe("%s behind %s, at %s in %s", from.IP, vtep, v.Switch, network)
		registers.Reg[reasonRegister] = uint32(w.reasonIn(v.Switch, "vtep-hosts", ""))
		w.node(v.Switch).Punt(tunnelPort, registers, craft.Announce(from))
		pass(0)
	}
	type entry struct {
		VTEP    string
		Learned bool
	}
	if slices.ContainsFunc(list[entry](w.world, "/v1/vms"), func(e entry) bool { return e.Learned && e.VTEP != "" }) {
		w.reached["a host behind a trusted VTEP"]++
	}
}

// changeUnderlayVersion moves every switch to an IPv6 underlay in one write, and after a check back.
func (w *walk) changeUnderlayVersion() {
	exported := get[struct{ Switches []object }](w.world, "/v1/export").Switches
	var changed []object
	for i, s := range exported {
		if s["vtep"] != nil {
			s = maps.Clone(s)
			s["vtep"] = fmt.Sprint("2001:db8::", i+1)
		}
		changed = append(changed, s)
	}
	w.call(http.MethodPost, "/v1/apply", object{"switches": changed})
	if get[struct{ VTEP netip.Addr }](w.world, "/v1/switches/hv1").VTEP.Is6() {
		w.reached[overIPv6]++
		w.verify()
		w.call(http.MethodPost, "/v1/apply", object{"switches": exported})
	}
}

// In a walk, some other IPv4 address of the underlay is mostly in the way.
func TestAnUnderlayChangesItsVersion(t *testing.T) {
	t.Parallel()
	plain(t, policy.SALPush, 0, func(w *walk) {
		for i, name := range hypervisors {
			w.must(http.MethodPatch, "/v1/switches/"+name, object{"vtep": fmt.Sprint("172.16.0.", i+1)})
		}
		w.must(http.MethodPatch, "/v1/networks/blue", object{"mode": "vxlan"})
		w.addVM("other", 2, "hv1")
		if w.changeUnderlayVersion(); w.reached[overIPv6] == 0 {
			w.Error("the write was refused")
		}
	})
}
