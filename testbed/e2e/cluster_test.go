package e2e

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

// Only the first controller uses this etcd member, so dropping its port partitions that controller.
const partition = "add table ip cut; add chain ip cut in { type filter hook input priority 0; }; add rule ip cut in tcp dport 23790 drop"

func TestCluster(t *testing.T) {
	t.Parallel()
	l := labtest.New(t, lab.Options{Binary: labtest.Binary(t)})
	var etcd []string
	members, err := l.StartCluster(3, func(i int, urls []string) []string {
		if etcd = urls[1:]; i == 0 {
			return urls[:1]
		}
		return etcd
	})
	check(t, err)
	topology := lab.LeafSpine(1, 2, 1)
	topology.Hosts = []lab.HostSpec{host("a", "hv1", 1), host("b", "hv2", 2)}
	// All of the set-up goes through a process that does not lead.
	f := &fabric{l, members[2], lab.MAT}
	check(t, f.ctl.Adopt(t.Context(), topology))
	check(t, l.Follow(members[1:]...))
	hosts := f.join(t, "blue", "a", "b")
	f.register(t, crowd(1, 500, func(_ int, vm *lab.VM) { vm.Network = "blue" })...)
	reaches(t, hosts[0], hosts[1].IPs...)

	leader := func() (c *lab.Controller) {
		eventually(t, func() error {
			i := slices.IndexFunc(members, (*lab.Controller).Leads)
			if i < 0 {
				return errors.New("no process leads")
			}
			c = members[i]
			return nil
		})
		return c
	}
	var acknowledged []string
	write := func(c *lab.Controller) error {
		path := fmt.Sprint("/v1/networks/n", time.Now().UnixNano())
		err := c.Put(path, nil)
		if err == nil {
			acknowledged = append(acknowledged, path)
		}
		return err
	}
	survive := func(name string, fault func(old *lab.Controller) (undo func())) {
		t.Run(name, func(t *testing.T) {
			old := leader()
			f.ctl = members[(slices.Index(members, old)+1)%len(members)]
			eventually(t, func() error { return write(f.ctl) })
			f.synced(t)
			before := f.state(t)
			stop, err := hosts[0].StartPing(hosts[1].IPv4(), 10*time.Millisecond)
			check(t, err)

			undo := fault(old)
			eventually(t, func() error { return write(f.ctl) })
			f.synced(t)
			undo()
			eventually(t, func() error { return write(old) })
			f.synced(t)

			if pings := stop(lab.Patience); pings.Lost > 0 || pings.Sent == 0 {
				t.Errorf("pings: %+v", pings)
			}
			check(t, unchanged(before, f.state(t)))
			for _, path := range acknowledged {
				check(t, f.ctl.Get(path, nil))
			}
			eventually(t, func() error {
				masters, err := f.Switch("hv1").OVS.Vsctl("--bare", "--columns=target", "find", "Controller", "role=master")
				if want := "tcp:" + leader().OpenFlow; err == nil && strings.Count(masters, want) != len(f.Switches()) {
					err = fmt.Errorf("the switches' masters are %q, want %s", masters, want)
				}
				return err
			})
		})
	}
	survive("partition", func(*lab.Controller) func() {
		_, err := l.NS.Run("nft", partition)
		check(t, err)
		if refusal := new(lab.Refusal); !errors.As(write(members[0]), &refusal) || refusal.Status != http.StatusServiceUnavailable {
			t.Errorf("the process that is cut off answered a write with %v", refusal)
		}
		return func() { _, err := l.NS.Run("nft", "delete table ip cut"); check(t, err) }
	})
	survive("kill", func(old *lab.Controller) func() {
		old.Kill()
		return func() { check(t, old.Start()) }
	})
	survive("freeze", func(old *lab.Controller) func() {
		old.Signal(syscall.SIGSTOP)
		return func() { old.Signal(syscall.SIGCONT) }
	})

	t.Run("backup and restore between the stores", func(t *testing.T) {
		dir, urls := t.TempDir(), strings.Join(etcd, ",")
		first, second := filepath.Join(dir, "first"), filepath.Join(dir, "second")
		run := func(args ...string) { t.Helper(); _, err := f.ctl.CLI(args...); check(t, err) }
		refused := func(why string, args ...string) {
			t.Helper()
			if _, err := f.ctl.CLI(args...); err == nil || !strings.Contains(err.Error(), why) {
				t.Errorf("%v gave %v, want %q", args, err, why)
			}
		}
		vms := func() (items []lab.Object) {
			items, err := lab.List[lab.Object](f.ctl, "/v1/vms")
			check(t, err)
			return items
		}
		wantVMs, wantFlows := vms(), f.state(t)
		same := func() {
			t.Helper()
			f.synced(t)
			check(t, unchanged(wantFlows, f.state(t)))
			if !reflect.DeepEqual(vms(), wantVMs) {
				t.Error("the VMs differ")
			}
		}
		run("backup", first)
		refused("leads this cluster", "restore", "--etcd", urls, "--replace", first)
		for _, c := range members {
			check(t, c.Stop())
		}

		whole, err := os.ReadFile(first)
		check(t, err)
		check(t, os.WriteFile(second, whole[:len(whole)/2], 0o600))
		refused("cut short", "restore", "--data", dir, second)
		run("restore", "--data", filepath.Join(l.Dir, "alone-data"), first)
		f.ctl, err = l.StartController(lab.ControllerSpec{Name: "alone"})
		check(t, err)
		same()

		check(t, f.ctl.Delete(acknowledged[0]))
		check(t, f.ctl.Stop())
		run("backup", "--data", f.ctl.Data, second)
		refused("not empty", "restore", "--etcd", urls, second)
		run("restore", "--etcd", urls, "--replace", second)
		f.ctl = members[1]
		check(t, f.ctl.Start())
		same()
		if f.ctl.Get(acknowledged[0], nil) == nil {
			t.Error("a network that is not in the backup outlived the restore")
		}
	})
}
