package e2e

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

var (
	faultSeed   = flag.Uint64("fault.seed", 1, "the seed of TestFaults")
	faultEvents = flag.Int("fault.events", 80, "how many events TestFaults makes at least")
)

const (
	longestBurst = 24
	mostCuts     = 3
)

// TestFaults makes bursts of seeded random changes and faults under traffic, and
// holds the fabric against a model after each. It goes on until every kind of
// event has happened. A seed fixes the events, but not their timing.
func TestFaults(t *testing.T) {
	t.Parallel()
	s := newStorm(t)
	defer func() {
		if t.Failed() {
			t.Logf("seed %d failed after %d events. The last were:\n%s", *faultSeed, len(s.history),
				strings.Join(s.history[max(0, len(s.history)-2*longestBurst):], "\n"))
		}
	}()
	defer s.startNoise()()
	kinds := s.kinds()
	for len(s.history) < *faultEvents || len(s.counts) < len(kinds) {
		s.nextBurst()
		for range 1 + s.IntN(longestBurst) {
			s.event(kinds)
			s.publish()
			s.listen()
		}
		s.revive()
		s.agree()
		s.probe()
		if testing.Verbose() {
			t.Logf("burst %d: %d events are clean", s.burst, len(s.history))
		}
	}
	t.Logf("seed %d: %d events: %v; probes delivered: %d; background frames delivered: %d", *faultSeed, len(s.history), s.counts, s.proven, s.overheard)
	if s.proven == 0 || s.overheard == 0 {
		t.Error("no traffic crossed the fabric")
	}
}

// storm is a fabric, its model, and what changes both.
type storm struct {
	*fabric
	*rand.Rand
	model
	traffic
	t     *testing.T
	vteps map[string]*lab.VTEP
	// killed are those of the controller and the OVS instances that were killed on purpose, and not yet started.
	killed  map[*lab.Process]bool
	history []string
	counts  map[string]int
}

func newStorm(t *testing.T) *storm {
	topology := lab.PairedRack()
	// A machine has one VTEP. tor3 shares its OVS with tor2 and the cores.
	for _, name := range []string{"hv1", "hv2", "hv3"} {
		topology.RunAlone(name)
	}
	s := &storm{
		fabric: newFabric(t, lab.MPLS, topology, "--port-rate", "10000"), Rand: rand.New(rand.NewPCG(*faultSeed, 0)),
		t: t, killed: map[*lab.Process]bool{}, counts: map[string]int{},
	}
	s.model = model{links: s.Links(), cut: map[*lab.Link]bool{}, routed: map[string]bool{}}
	check(t, s.ctl.Pair("tor1", "tor2"))
	underlay, err := s.NewUnderlay(0)
	check(t, err)
	s.vteps, err = s.ctl.Tunnel(underlay, modelHops...)
	check(t, err)
	for _, hop := range modelHops {
		names := []string{hop + "-p0", hop + "-p1"}
		taps, err := s.Switch(hop).AddOutlets(names...)
		check(t, err)
		for i, name := range names {
			o := &outlet{Tap: taps[i], hop: hop, name: name}
			for _, vlan := range modelVLANs {
				o.jacks = append(o.jacks, &jack{outlet: o, vlan: vlan})
			}
			s.outlets = append(s.outlets, o)
		}
	}
	for tenant := 1; tenant <= modelTenants; tenant++ {
		// Two tenants start in mat, where the same addresses compete for delegates.
		s.setFormat(tenant, []lab.Format{lab.MAT, lab.MPLS}[tenant/modelTenants])
		for host := 1; host <= modelHosts; host++ {
			s.vms = append(s.vms, &modelVM{tenant: tenant, host: host})
			s.put(s.vms[len(s.vms)-1])
		}
	}
	s.publish()
	return s
}

// eventKind is something that can happen. Its do returns what it did, or "" if it is not possible now.
type eventKind struct {
	name   string
	weight int
	do     func() string
}

func (s *storm) kinds() []eventKind {
	onVM := func(may func(*modelVM) bool, do func(*modelVM) string) func() string {
		return func() string {
			if vms := s.vmsThat(func(vm *modelVM) bool { return !vm.announcing && may(vm) }); len(vms) > 0 {
				return do(oneOf(s.Rand, vms))
			}
			return ""
		}
	}
	registered := func(vm *modelVM) bool { return vm.at != nil }
	prepared := func(vm *modelVM) bool { return vm.to != nil }
	return []eventKind{
		{"register", 18, onVM(func(vm *modelVM) bool { return vm.at == nil }, s.put)},
		{"delete", 9, onVM(registered, s.remove)},
		{"replace", 8, onVM(registered, s.put)},
		{"move", 8, onVM(registered, s.move)},
		{"prepare", 12, onVM(registered, s.prepare)},
		{"migrate", 8, onVM(prepared, s.migrate)},
		{"cancel", 2, onVM(prepared, s.cancel)},
		{"mode", 8, func() string { return s.setFormat(1+s.IntN(modelTenants), oneOf(s.Rand, everyFormat)) }},
		{"convert", 6, s.convert},
		{"cut", 7, func() string { return s.flip(false, (*lab.Link).Cut) }},
		{"restore", 8, func() string { return s.flip(true, (*lab.Link).Restore) }},
		{"kill-controller", 3, func() string { return s.kill(s.ctl.Process, "locus") }},
		{"kill-vswitchd", 4, func() string {
			name := oneOf(s.Rand, modelHops)
			return s.kill(s.Switch(name).OVS.Vswitchd, name)
		}},
		{"start-vswitchd", 8, s.startSwitches},
	}
}

func (s *storm) event(kinds []eventKind) {
	var lots []int
	for i, kind := range kinds {
		lots = append(lots, slices.Repeat([]int{i}, kind.weight)...)
	}
	for {
		kind := kinds[oneOf(s.Rand, lots)]
		if what := kind.do(); what != "" {
			s.history = append(s.history, fmt.Sprintf("%s burst %d: %s %s", time.Now().Format("15:04:05.000"), s.burst, kind.name, what))
			s.counts[kind.name]++
			return
		}
	}
}

// write waits for the switches half of the time. One that dies meanwhile does not undo the write.
func (s *storm) write(method, path string, body any) {
	s.t.Helper()
	s.startController()
	err := s.ctl.Call(method, fmt.Sprint(path, "?wait=", s.IntN(2) == 0), body, nil)
	if refusal, ok := errors.AsType[*lab.Refusal](err); !ok || refusal.Status != http.StatusGatewayTimeout {
		check(s.t, err)
	}
}

// elsewhere takes a jack for a VM, other than the one that it is at.
func (s *storm) elsewhere(vm *modelVM) *jack {
	j := oneOf(s.Rand, slices.DeleteFunc(s.jacksFor(vm.tenant), func(j *jack) bool { return j == vm.at }))
	s.take(j, vm.tenant)
	return j
}

func (vm *modelVM) goTo(j *jack) string {
	vm.left, vm.at, vm.to = vm.at, j, nil
	return vm.String()
}

func (s *storm) put(vm *modelVM) string {
	j, v4, v6 := s.elsewhere(vm), vm.peer(false), vm.peer(true)
	s.write(http.MethodPut, "/v1/vms/"+vm.name(), lab.VM{
		Network: tenantName(vm.tenant), MAC: v4.MAC.String(), IPs: []netip.Addr{v4.IP, v6.IP}, Switch: j.hop, Port: j.name, VLAN: j.vlan,
	})
	return vm.goTo(j)
}

func (s *storm) remove(vm *modelVM) string {
	s.write(http.MethodDelete, "/v1/vms/"+vm.name(), nil)
	return vm.goTo(nil)
}

func (s *storm) askMove(vm *modelVM, j *jack, now bool) {
	body := j.place()
	body["now"] = now
	s.write(http.MethodPost, "/v1/vms/"+vm.name()+"/move", body)
}

func (s *storm) move(vm *modelVM) string {
	j := s.elsewhere(vm)
	s.askMove(vm, j, true)
	return vm.goTo(j)
}

func (s *storm) prepare(vm *modelVM) string {
	vm.to = s.elsewhere(vm)
	s.askMove(vm, vm.to, false)
	return fmt.Sprint(vm, " to ", vm.to)
}

func (s *storm) cancel(vm *modelVM) string {
	s.askMove(vm, vm.at, false)
	vm.to = nil
	return vm.String()
}

func (s *storm) migrate(vm *modelVM) string {
	defer s.announce(vm)
	vm.announcing = true
	return vm.goTo(vm.to)
}

func (s *storm) setFormat(tenant int, format lab.Format) string {
	if s.formats[tenant-1] == format {
		return ""
	}
	s.formats[tenant-1] = format
	s.write(http.MethodPut, "/v1/networks/"+tenantName(tenant), format.Network())
	return fmt.Sprint(tenantName(tenant), " to ", format)
}

func (s *storm) convert() string {
	hop := oneOf(s.Rand, modelHops)
	s.routed[hop] = !s.routed[hop]
	body := lab.Object{"role": s.Switch(hop).Role, "vtep": s.vteps[hop].IP, "forwarding": "bridged"}
	if s.routed[hop] {
		body["forwarding"] = "routed"
	}
	if hop == "tor1" {
		body["peer"] = "tor2"
	}
	s.write(http.MethodPut, "/v1/switches/"+hop, body)
	return fmt.Sprint(hop, " to ", body["forwarding"])
}

// flip changes one of the links that are cut, or one of those that are whole.
func (s *storm) flip(isCut bool, change func(*lab.Link) error) string {
	links := slices.DeleteFunc(slices.Clone(s.links), func(k *lab.Link) bool { return s.cut[k] != isCut })
	if len(links) == 0 || !isCut && len(s.links)-len(links) == mostCuts {
		return ""
	}
	k := oneOf(s.Rand, links)
	check(s.t, change(k))
	s.cut[k] = !isCut
	return k.A.Name
}

func (s *storm) kill(p *lab.Process, name string) string {
	if s.killed[p] {
		return ""
	}
	check(s.t, p.Exited())
	p.Kill()
	s.killed[p] = true
	return name
}

func (s *storm) startController() {
	if s.killed[s.ctl.Process] {
		check(s.t, s.ctl.Start())
	}
}

func (s *storm) startSwitches() string {
	var started []string
	for _, hop := range modelHops {
		o := s.Switch(hop).OVS
		if s.killed[o.Vswitchd] {
			check(s.t, o.Restart())
			started = append(started, hop)
		}
		check(s.t, o.Vswitchd.Exited())
	}
	return strings.Join(started, " ")
}

// revive starts what was killed. Links stay cut.
func (s *storm) revive() {
	s.startSwitches()
	s.startController()
}

// agree waits until the API shows the model's links and VMs, and the flows equal a fresh computation.
func (s *storm) agree() {
	s.t.Helper()
	for _, k := range s.links {
		s.awaitLinkState(s.t, k, !s.cut[k])
	}
	eventually(s.t, s.sameVMs)
	for _, vm := range s.vms {
		vm.announcing = false
	}
	s.synced(s.t)
	s.neverRepaired(s.t)
}

func (s *storm) sameVMs() error {
	type place struct {
		Port string
		VLAN int
	}
	type shown struct {
		Name, State string
		place
		Destination place
	}
	var want []shown
	for _, vm := range s.vmsThat(func(vm *modelVM) bool { return vm.at != nil }) {
		want = append(want, shown{Name: vm.name(), State: "active", place: place{vm.at.name, vm.at.vlan}})
		if vm.to != nil {
			want[len(want)-1].Destination = place{vm.to.name, vm.to.vlan}
		}
		if vm.announcing {
			s.announce(vm)
		}
	}
	got, err := lab.List[shown](s.ctl, "/v1/vms")
	if err == nil && !slices.Equal(got, want) {
		err = fmt.Errorf("the API has the VMs\n%v, and the model\n%v", got, want)
	}
	return err
}
