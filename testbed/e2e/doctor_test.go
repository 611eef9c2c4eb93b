package e2e

import (
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// finding waits for the doctor to report a problem.
func (f *fabric) finding(t *testing.T, subject, problem string) (found api.Finding) {
	t.Helper()
	eventually(t, func() error {
		var page api.Page[api.Finding]
		check(t, f.ctl.Get("/v1/doctor", &page))
		i := slices.IndexFunc(page.Items, func(f api.Finding) bool {
			return strings.Contains(f.Subject, subject) && strings.Contains(f.Problem, problem)
		})
		if i < 0 {
			return fmt.Errorf("no finding says %q of %q: %+v", problem, subject, page.Items)
		}
		found = page.Items[i]
		return nil
	})
	return found
}

// applyFix runs the command that a finding ends in.
func (f *fabric) applyFix(t *testing.T, on *lab.OVS, finding api.Finding, replacements ...string) {
	t.Helper()
	_, command, _ := strings.Cut(finding.Fix, "run: ")
	words := strings.Fields(strings.NewReplacer(replacements...).Replace(command))
	if len(words) == 0 {
		t.Fatalf("the fix %q has no command", finding.Fix)
	}
	var err error
	if words[0] == "locus" {
		_, err = f.ctl.CLI(words[1:]...)
	} else {
		_, err = on.Run(words[0], words[1:]...)
	}
	check(t, err)
}

func (f *fabric) healthy(t *testing.T) {
	t.Helper()
	eventually(t, func() error {
		out, err := f.ctl.CLI("doctor")
		if err != nil {
			return fmt.Errorf("%w\n%s", err, out)
		}
		return nil
	})
}

// metric waits until a line of /metrics matches.
func (f *fabric) metric(t *testing.T, pattern string) {
	t.Helper()
	eventually(t, func() error {
		response, err := f.ctl.HTTP.Get("http://" + f.ctl.API + "/metrics")
		check(t, err)
		defer response.Body.Close()
		text, err := io.ReadAll(response.Body)
		if err == nil && !regexp.MustCompile("(?m)^"+pattern).Match(text) {
			err = fmt.Errorf("no line matches %s:\n%s", pattern, strings.Join(containing(strings.Split(string(text), "\n"), "locus_"), "\n"))
		}
		return err
	})
}

func TestDoctorAndMetrics(t *testing.T) {
	t.Parallel()
	topology := lab.LeafSpine(1, 1, 2)
	topology.Hosts = []lab.HostSpec{host("a", "hv1", 1), host("b", "hv2", 2)}
	f := newFabric(t, lab.MPLS, topology)
	hosts := f.join(t, "blue", "a", "b")
	a, b, ovs := hosts[0], hosts[1], f.Switch("hv1").OVS
	f.healthy(t)
	f.metric(t, `locus_switches\{connected="true",role="hypervisor"\} 2`)
	f.metric(t, `locus_flows\{role="core"\} [1-9]`)
	f.metric(t, `locus_flows_max\{role="hypervisor"\} [1-9]`)
	f.metric(t, `locus_links\{up="true"\} 3$`)
	f.metric(t, `locus_networks 1$`)
	f.metric(t, `locus_vms\{state="active"\} 2$`)
	f.metric(t, `locus_convergence_seconds_count [1-9]`)

	t.Run("drift", func(t *testing.T) {
		_, err := f.Switch("tor1").Ofctl("del-flows", "table=124")
		check(t, err)
		f.applyFix(t, ovs, f.finding(t, "tor1", "drifted"))
		f.metric(t, `locus_drift_repairs_total\{switch="tor1"\} [1-9]`)
		reaches(t, a, b.IPv4())
	})
	t.Run("port security and packet-ins", func(t *testing.T) {
		w := tapHost(t, a)
		check(t, w.Send(craft.Datagram(craft.Peer{MAC: a.MAC, IP: ip("10.1.0.99")}, peer(b, (*lab.Host).IPv4), "forged")))
		check(t, w.Send(whoHas(a, ip("10.1.0.77"))))
		f.finding(t, "hv1", "does not own the IP")
		f.metric(t, `locus_drops_total\{reason="forged-ip",switch="hv1"\} 1`)
		f.metric(t, `locus_packet_ins_total\{reason="unknown-address"\} [1-9]`)
	})
	t.Run("a VM that is down or pending", func(t *testing.T) {
		_, err := ovs.Vsctl("del-port", b.Port.Name)
		check(t, err)
		f.applyFix(t, ovs, f.finding(t, "vm b", "pending"))
		check(t, b.Port.NS.SetUp(b.Port.Name, false))
		f.applyFix(t, ovs, f.finding(t, "vm b", "is down"))
	})
	t.Run("a disconnected switch", func(t *testing.T) {
		_, err := ovs.Vsctl("del-controller", "hv2")
		check(t, err)
		f.applyFix(t, ovs, f.finding(t, "hv2", "disconnected"))
		f.healthy(t)
	})
	t.Run("a small MTU", func(t *testing.T) {
		check(t, f.Link("hv1", "tor1").SetMTU(lab.HostMTU))
		if fix := f.finding(t, "hv1", "MTU").Fix; !strings.Contains(fix, "ip link set") {
			t.Errorf("the fix is %q", fix)
		}
	})
	t.Run("bridges that cannot join", func(t *testing.T) {
		var tor api.Switch
		check(t, f.ctl.Get("/v1/switches/tor1", &tor))
		for name, setting := range map[string]string{"old": "protocols=OpenFlow10", "twin": "other-config:datapath-id=" + tor.DPID} {
			_, err := ovs.Vsctl("add-br", name, "--", "set", "bridge", name, "datapath_type="+string(f.Datapath), "fail_mode=secure", setting,
				"--", "set-controller", name, "tcp:"+lab.OpenFlowAddress)
			check(t, err)
		}
		if fix := f.finding(t, "twin", "has the dpid").Fix; !strings.Contains(fix, "datapath-id") {
			t.Errorf("the fix is %q", fix)
		}
		f.applyFix(t, ovs, f.finding(t, "bridge", "OpenFlow 1.3"), "BRIDGE", "old")
		eventually(t, func() error { _, err := f.ctl.Switch("old"); return err })
	})
}

func TestDriftIsRepairedInTheBackground(t *testing.T) {
	t.Parallel()
	f := newFabricOn(t, lab.Dummy, lab.MPLS, lab.LeafSpine(1, 1, 0), "--audit-interval", "200ms")
	before := f.state(t)
	_, err := f.Switch("core1").Ofctl("mod-flows", "table=124,actions=drop")
	check(t, err)
	eventually(t, func() error { return unchanged(before, f.state(t)) })
	f.metric(t, `locus_drift_repairs_total\{switch="core1"\} [1-9]`)
}
