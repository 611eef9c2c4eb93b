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
	const seed, steps = 2, 150
	topology := lab.LeafSpine(1, 3, 1)
	topology.Links = append(topology.Links, lab.LinkSpec{A: "hv1", B: "tor2"})
	f := newFabricOn(t, lab.Dummy, lab.MPLS, topology)
	w := &walk{fabric: f, Rand: rand.New(rand.NewPCG(seed, seed)), firstHops: []string{"hv1", "hv2", "hv3", "tor1", "tor3"}}
	for _, name := range w.firstHops {
		check(t, f.Switch(name).AddIdlePorts(name+"-p0", name+"-p1", name+"-p2"))
	}
	for range 6 {
		check(t, w.putNetwork())
	}

	var accepted int
	for step := range steps {
		err := w.step()
		var refusal *lab.Refusal
		if errors.As(err, &refusal) && refusal.Status < http.StatusInternalServerError {
			continue
		}
		check(t, err)
		accepted++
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
	if accepted < steps/3 {
		t.Errorf("only %d of %d changes were accepted", accepted, steps)
	}
	if log := f.ctl.Log(); strings.Contains(log, "had drifted") || strings.Contains(log, "rejected a flow") {
		t.Errorf("the controller had to repair a switch:\n%s", log)
	}
}

// walk draws changes from a small world, so that they collide often.
type walk struct {
	*fabric
	*rand.Rand
	firstHops []string
	last      string
}

func (w *walk) pick(choices ...string) string { return choices[w.IntN(len(choices))] }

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
	switch n := w.IntN(20); {
	case n < 9:
		return w.putVM()
	case n < 11:
		return w.call(http.MethodDelete, w.vmPath(), nil)
	case n < 14:
		move := w.place(w.IntN(2))
		move["now"] = w.IntN(2) == 0
		return w.call(http.MethodPost, w.vmPath()+"/move", move)
	case n < 16:
		return w.putNetwork()
	case n < 18:
		tor := w.pick("tor1", "tor2")
		body := lab.Object{"prefix": fmt.Sprintf("02:00:0%s:0%d", tor[3:], w.IntN(2))}
		if w.IntN(4) > 0 {
			body["peer"] = map[string]string{"tor1": "tor2", "tor2": "tor1"}[tor]
		}
		return w.call(http.MethodPut, "/v1/switches/"+tor, body)
	}
	at := w.Switch(w.pick(w.firstHops...))
	port, state := fmt.Sprint(at.Name, "-p", w.IntN(3)), w.pick("up", "down")
	if w.IntN(2) == 0 {
		link := w.Links()[w.IntN(len(w.Links()))]
		at, port = link.A.Switch, link.A.Name
	}
	w.last = port + " " + state
	_, err := at.OVS.Appctl("netdev-dummy/set-admin-state", port, state)
	return err
}

func (w *walk) putNetwork() error {
	body := lab.Formats[w.IntN(len(lab.Formats))].Network()
	body["broadcast"] = w.pick("flood", "flood", "drop", "vm:vm1")
	return w.call(http.MethodPut, fmt.Sprint("/v1/networks/net", w.IntN(2)), body)
}

func (w *walk) putVM() error {
	network, host := w.IntN(2), 1+w.IntN(20)
	vm := w.place(network)
	vm["network"], vm["mac"] = fmt.Sprint("net", network), fmt.Sprintf("02:aa:00:00:00:%02x", host)
	ips := []string{fmt.Sprint("10.0.0.", host)}
	switch w.IntN(6) {
	case 0:
		ips = append(ips, fmt.Sprint("fd00::", host))
	case 1:
		ips = append(ips, "10.0.0.200")
		vm["shared"] = ips[1:]
	case 2:
		vm["allowed"] = []string{"10.0.1.0/24", "00:00:5e:00:01:01"}
	case 3:
		vm["router"] = true
	}
	vm["ips"] = ips
	return w.call(http.MethodPut, w.vmPath(), vm)
}
