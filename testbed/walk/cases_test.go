package walk

import (
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/locus-sdn/locus/apps/distribution/policy"
	"github.com/locus-sdn/locus/testbed/internal/emulator"
)

// These are the shortest ways to faults of the kind that the walk looks for.

// plain runs a test on a fabric with every link up, and the network blue, which learns.
func plain(t *testing.T, p policy.Policy, capacity int, test func(*walk)) {
	synctest.Test(t, func(t *testing.T) {
		w := newWalk(t, p, 1, 1)
		for _, n := range w.switches {
			if w.connect(n); n.role == "hypervisor" {
				w.must(http.MethodPut, "/v1/switches/"+n.Name, object{"role": n.role, "capacity": capacity})
			} else if n.role == "core" {
				w.must(http.MethodPut, "/v1/switches/"+n.Name, object{"role": n.role})
			}
		}
		w.raiseLinks()
		w.must(http.MethodPut, "/v1/networks/blue", object{"learn": true})
		w.addVM("watcher", 1, "hv3")
		test(w)
		w.verify()
	})
}

func (w *walk) must(method, path string, body any) {
	w.Helper()
	if status, reply := w.request(method, path+"?wait=true", body); status >= http.StatusBadRequest {
		w.Fatalf("%s %s: %s", method, path, reply)
	}
}

func (w *walk) addVM(name string, host int, firstHop string) {
	w.Helper()
	w.must(http.MethodPut, "/v1/vms/"+name, object{"network": "blue", "mac": hostMAC(host), "switch": firstHop, "port": "p0"})
}

func (w *walk) expectEntries(firstHop string, want int) {
	w.Helper()
	pass(moment)
	type usage struct {
		Switch  string
		Entries int
	}
	var got int
	for _, u := range get[struct{ Switches []usage }](w.world, "/v1/distribution").Switches {
		if u.Switch == firstHop {
			got = u.Entries
		}
	}
	if got != want {
		w.Errorf("%s has %d entries, want %d", firstHop, got, want)
	}
}

func pushing(t *testing.T, test func(*walk)) {
	t.Parallel()
	t.Run("push", func(t *testing.T) { plain(t, policy.Push, 0, test) })
	t.Run("capacity", func(t *testing.T) { plain(t, policy.SALPush, 5, test) })
}

func TestAMoveThatEndsAtOnceIsPushed(t *testing.T) {
	pushing(t, func(w *walk) {
		w.node("hv1").SetPort("p0", emulator.Absent)
		pass(moment)
		w.addVM("mover", 2, "hv1")
		w.must(http.MethodPost, "/v1/vms/mover/move", object{"switch": "hv2", "port": "p0"})
		w.expectEntries("hv3", 1)
	})
}

func TestTheVMsOfARevivedSwitchArePushed(t *testing.T) {
	pushing(t, func(w *walk) {
		w.setLink([2]string{"tor2", "hv2"}, emulator.Down)
		w.disconnect(w.node("hv2"))
		w.addVM("sleeper", 2, "hv2")
		w.expectEntries("hv3", 0)
		w.connect(w.node("hv2"))
		w.expectEntries("hv3", 1)
	})
}

func TestALearnedHostOutlivesARestartButNotItsSwitch(t *testing.T) {
	t.Parallel()
	plain(t, policy.SALPush, 0, func(w *walk) {
		w.addVM("neighbor", 2, "hv2")
		w.sendFrom(3, place{Switch: "hv2", Port: "p0"})
		w.setLink([2]string{"tor2", "hv2"}, emulator.Down)
		w.expectEntries("hv3", 2)
		for range 3 {
			w.restartServer()
		}
		w.expectEntries("hv3", 2)

		w.stop()
		for _, n := range w.switches {
			w.disconnect(n)
		}
		w.start()
		w.connect(w.node("hv3"))
		pass(15 * time.Second)
		if vms := list[vm](w.world, "/v1/vms"); len(vms) != 2 {
			w.Errorf("the VMs are %v, though hv2 never came back", vms)
		}
	})
}
