package e2e

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

func mustMatch(t *testing.T, out string, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)" + pattern).MatchString(out) {
			t.Errorf("no match for %s in:\n%s", pattern, out)
		}
	}
}

// VMs are registered in a line of four switches. Then comes a tree of three, where
// one's port has another host, one's is a link, one's is missing, and one's switch has gone.
func TestPruneAfterAnotherMininetTopology(t *testing.T) {
	t.Parallel()
	m := newLaptop(t)
	_, err := m.Shell("locus network add blue")
	check(t, err)
	const firstPing = `py h1.cmd("until ping -c1 -W1 10.0.0.4; do :; done")`
	var register []string
	for i, place := range []string{"s1 --port s1-eth1", "s2 --port s2-eth1", "s3 --port s3-eth1", "s4 --port s4-eth1"} {
		register = append(register, fmt.Sprintf("sh locus vm add old%[1]d --network blue --mac 00:00:00:00:00:0%[1]d --ip 10.0.0.%[1]d --switch %s --wait", i+1, place))
	}
	register = append(register, "sh locus vm add off --network blue --mac 00:00:00:00:00:09 --switch s3 --port s3-eth9")
	mustMatch(t, m.mn(t, "", "linear,5 --mac", append(register, firstPing, "sh locus prune")...), `1 received`, `nothing to remove`)

	out := m.mn(t, "", "tree,2,2",
		"sh until locus doctor | grep -q only.connected; do sleep 1; done",
		"pingall 1", "sh locus doctor", "sh locus prune --dry-run", "sh locus prune",
		firstPing, "pingall", "sh locus switch list", "sh locus prune", "sh locus doctor | grep -c -e stale -e disconnected")
	mustMatch(t, out,
		`warning: vm old1: it is stale: port s1-eth1`, `warning: vm old2: it is stale: port s2-eth1`, `warning: vm old4: it is stale: its switch s4`,
		`notice: switch s5: it only connected`, `run: locus prune`,
		`would remove vm old1`, `removed vm old1`, `removed vm old2`, `removed vm old3`, `removed vm old4`, `removed vm off`, `removed switch s4`, `removed switch s5`,
		`Results: 0% dropped`, `nothing to remove`, `^(mininet> )?0$`)
	if wrong := regexp.MustCompile(`error: switch s[45]|removed switch s[123]|(?m)^s[45] +tor`).FindString(out); wrong != "" {
		t.Errorf("%q is in:\n%s", wrong, out)
	}
}

func TestPruneSparesWhatIsAliveOrBrieflyAway(t *testing.T) {
	t.Parallel()
	topology := lab.LeafSpine(0, 1, 2)
	topology.Switches = append(topology.Switches, lab.SwitchSpec{Name: "alone"})
	topology.Hosts = []lab.HostSpec{host("quiet", "hv1", 1), host("paused", "hv1", 2), host("off", "hv1", 3), host("cut", "hv2", 4), host("far", "alone", 5)}
	f := newFabric(t, lab.MPLS, topology)
	ovs := f.Switch("hv1").OVS
	check(t, f.Host("paused").Sysctl("net/ipv6/conf/all/disable_ipv6=1"))
	runIP(t, f.Host("paused"), "address flush dev "+lab.HostInterface)
	// These two spoke before they were registered, so their ports have counted frames and their flows none.
	for _, name := range []string{"quiet", "paused"} {
		check(t, tapHost(t, f.Host(name)).Send(whoHas(f.Host(name), ip("10.1.0.77"))))
	}
	f.metric(t, `locus_drops_total\{reason="unknown-source",switch="hv1"\} [2-9]`)
	// After a restart, no port counts as new.
	check(t, f.ctl.Stop())
	check(t, f.ctl.Start())
	f.synced(t)
	f.join(t, "blue", "quiet", "paused", "off", "cut", "far")
	check(t, f.Host("off").Unplug())
	vsctl(t, ovs, "set-controller hv2 tcp:127.0.0.1:1 -- set-controller alone tcp:127.0.0.1:1")
	f.finding(t, "switch alone", "disconnected")
	f.finding(t, "vm paused", "paused or stale")

	prune := func(args ...string) string {
		out, err := f.ctl.CLI(append([]string{"prune"}, args...)...)
		check(t, err)
		return out
	}
	mustMatch(t, prune("--away", "1h"), `\Akept switch alone: it has been away for only .*\nkept switch hv2: .*links.*\nkept vm paused: .*\nnothing to remove\n\z`)
	mustMatch(t, prune("--away", "0s", "--dry-run"), `\Awould remove vm far: .*\nwould remove switch alone: .*\nkept switch hv2`)
	mustMatch(t, prune("--away", "0s"), `\Aremoved vm far: .*\nremoved switch alone: .*\nkept switch hv2`)
	if _, err := f.ctl.CLI("prune", "--away", "-1s"); err == nil || !strings.Contains(err.Error(), "above zero") {
		t.Errorf("a negative time gives %v", err)
	}
	vms, err := lab.List[lab.VMStatus](f.ctl, "/v1/vms")
	if err != nil || len(vms) != 4 {
		t.Errorf("the VMs are %v, %v", vms, err)
	}
	reaches(t, f.Host("quiet"), f.Host("cut").IPv4())
}
