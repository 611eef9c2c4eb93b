package e2e

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// TestIncrementalEqualsRecompute makes seeded random changes. After each, the
// flows that the controller reached step by step equal a fresh computation.
func TestIncrementalEqualsRecompute(t *testing.T) {
	t.Parallel()
	const seed, steps = 2, 200
	topology := lab.LeafSpine(1, 3, 1)
	topology.Links = append(topology.Links, lab.LinkSpec{A: "hv1", B: "tor2"})
	topology.RunAlone("hv2") // a machine has one tunnel port
	f := newFabricOn(t, lab.Dummy, lab.MPLS, topology)
	w := &walk{fabric: f, Rand: rand.New(rand.NewPCG(seed, seed)), firstHops: []string{"hv1", "hv2", "hv3", "tor1", "tor3"}}
	for _, name := range w.firstHops {
		check(t, f.Switch(name).AddIdlePorts(name+"-p0", name+"-p1", name+"-p2"))
	}
	for _, name := range w.firstHops {
		check(t, w.putSwitch(name))
	}
	for _, name := range []string{"hv1", "hv2"} {
		check(t, errors.Join(f.Switch(name).AddTunnelPort(), f.Switch(name).AddIdlePorts(lab.OutsidePort)))
	}
	for range 6 {
		check(t, w.putNetwork())
	}

	var accepted, routed int
	for step := range steps {
		err := w.step()
		var refusal *lab.Refusal
		if errors.As(err, &refusal) && refusal.Status < http.StatusInternalServerError {
			continue
		}
		check(t, err)
		if accepted++; f.ctl.Get(gatewayPath, nil) == nil {
			routed++
		}
		// The deadline is far below the audit's interval, so no repair can hide a missed change.
		for _, s := range f.Switches() {
			for deadline := time.Now().Add(5 * time.Second); ; time.Sleep(10 * time.Millisecond) {
				if err = f.ctl.InSync(s.Name); err == nil {
					break
				} else if time.Now().After(deadline) {
					t.Fatalf("step %d, %s: %v", step, w.last, err)
				}
			}
		}
	}
	if accepted < steps/3 || routed < accepted/3 {
		t.Errorf("only %d of %d changes were accepted, %d of them with a gateway", accepted, steps, routed)
	}
	f.neverRepaired(t)
}

// neverRepaired fails if the audit found a missed change, or a switch refused a flow.
func (f *fabric) neverRepaired(t *testing.T) {
	t.Helper()
	if log := f.ctl.Log(); strings.Contains(log, "had drifted") || strings.Contains(log, "rejected a flow") {
		t.Fatalf("the controller had to repair a switch:\n%s", log)
	}
}

// walk draws changes from a small world, so that they collide often.
type walk struct {
	*fabric
	*rand.Rand
	firstHops []string
	last      string
}

func oneOf[T any](r *rand.Rand, choices []T) T { return choices[r.IntN(len(choices))] }

func (w *walk) pick(choices ...string) string { return oneOf(w.Rand, choices) }

func (w *walk) call(method, path string, body any) error {
	w.last = fmt.Sprint(method, " ", path, " ", body)
	return w.ctl.Call(method, path+"?wait=true", body, nil)
}

func (w *walk) vmPath() string { return fmt.Sprint("/v1/vms/vm", w.IntN(12)) }

func (w *walk) place(network int) lab.Object {
	at := w.pick(w.firstHops...)
	return lab.Object{"switch": at, "port": fmt.Sprint(at, "-p", w.IntN(4)), "vlan": network}
}

func (w *walk) step() error {
	switch n := w.IntN(29); {
	case n < 9:
		return w.putVM()
	case n < 11:
		return w.call(http.MethodDelete, w.vmPath(), nil)
	case n < 14:
		move := w.place(w.IntN(2))
		move["now"] = w.IntN(2) == 0
		return w.call(http.MethodPost, w.vmPath()+"/move", move)
	case n < 17:
		return w.putNetwork()
	case n < 22:
		return w.putSwitch(w.pick("hv1", "hv2", "hv3", "tor1", "tor1", "tor2", "tor2", "tor3"))
	case n < 26:
		return w.changeGateway()
	}
	at := w.Switch(w.pick(w.firstHops...))
	port, state := fmt.Sprint(at.Name, "-p", w.IntN(3)), w.pick("up", "down")
	if w.IntN(2) == 0 {
		link := w.Links()[w.IntN(len(w.Links()))]
		at, port = link.A.Switch, link.A.Name
	} else if w.IntN(2) == 0 {
		at, port = w.Switch(w.pick("hv1", "hv2")), lab.OutsidePort
	}
	w.last = port + " " + state
	_, err := at.OVS.Appctl("netdev-dummy/set-admin-state", port, state)
	return err
}

func (w *walk) putSwitch(name string) error {
	s := w.Switch(name)
	body := lab.Object{
		"role": s.Role, "forwarding": w.pick("bridged", "routed"), "capacity": oneOf(w.Rand, []int{0, 0, 1, 3}),
		"vtep": fmt.Sprintf("172.16.%d.%d", s.DPID%256, 1+w.IntN(2)), "underlay_mtu": oneOf(w.Rand, []int{0, 1500, 1600}),
	}
	if peer := map[string]string{"tor1": "tor2", "tor2": "tor1"}[name]; peer != "" {
		body["prefix"] = fmt.Sprintf("02:00:0%s:0%d", name[3:], w.IntN(2))
		if w.IntN(4) > 0 {
			body["peer"] = peer
		}
	}
	return w.call(http.MethodPut, "/v1/switches/"+name, body)
}

func (w *walk) putNetwork() error {
	body := oneOf(w.Rand, everyFormat).Network()
	if w.IntN(4) > 0 {
		body["dhcp"], body["subnets"] = w.IntN(2) == 0, []string{"10.0.0.0/24", "fd00::/64"}[:1+w.IntN(2)]
	}
	network := w.IntN(2)
	body["tenant"] = fmt.Sprint("tenant", network)
	body["broadcast"] = w.pick("flood", "flood", "drop", "vm:vm1")
	return w.call(http.MethodPut, fmt.Sprint("/v1/networks/net", network), body)
}

const gatewayPath = "/v1/gateways/edge"

func (w *walk) changeGateway() error {
	if w.IntN(8) == 0 {
		return w.call(http.MethodDelete, gatewayPath, nil)
	}
	var members, networks []lab.Object
	onLink := lab.Object{}
	for i, name := range oneOf(w.Rand, [][]string{{"hv1", "hv2"}, {"hv2", "hv1", "tor1"}, {"tor2", "tor3"}, {"hv3"}}) {
		members, onLink[name] = append(members, lab.Object{"switch": name}), []string{fmt.Sprint("192.0.2.", 2+i)}
	}
	for _, name := range oneOf(w.Rand, [][]string{{"net0"}, {"net1"}, {"net0", "net1"}}) {
		networks = append(networks, lab.Object{"network": name, "ips": []string{w.pick("10.0.0.100", "10.0.0.101")}, "mtu": oneOf(w.Rand, []int{0, 1400})})
	}
	body := lab.Object{"members": members, "networks": networks, "mac": w.pick("", "02:00:00:00:77:01"), "vtep": w.pick("", "172.17.0.1")}
	if tenant := w.pick("", "tenant0", "tenant1"); w.IntN(3) > 0 {
		body["outside"] = []lab.Object{{
			"tenant": tenant, "port": lab.OutsidePort, "vlan": w.IntN(2), "subnets": []string{"192.0.2.0/24"}, "ips": []string{"192.0.2.1"}, "real": onLink,
		}}
		body["routes"] = []lab.Object{{"tenant": tenant, "to": w.pick("0.0.0.0/0", "198.51.100.0/24"), "via": "192.0.2.254"}}
	}
	return w.call(http.MethodPut, gatewayPath, body)
}

func (w *walk) putVM() error {
	network, host := w.IntN(2), 1+w.IntN(20)
	vm := w.place(network)
	vm["network"], vm["mac"] = fmt.Sprint("net", network), fmt.Sprintf("02:aa:00:00:00:%02x", host)
	ips := []string{fmt.Sprint("10.0.0.", host)}
	switch w.IntN(7) {
	case 0:
		ips = append(ips, fmt.Sprint("fd00::", host))
	case 1:
		ips = append(ips, "10.0.0.200")
		vm["shared"] = ips[1:]
	case 2:
		vm["allowed"] = []string{"10.0.1.0/24", "00:00:5e:00:01:01"}
	case 3:
		vm["router"] = true
	case 4:
		ips = nil // a network with subnets assigns them
	}
	if ips != nil {
		vm["ips"] = ips
	}
	return w.call(http.MethodPut, w.vmPath(), vm)
}
