package e2e

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

const repositoryRoot = "../.."

// confine runs "$3" where Mininet can touch only the lab. It changes sysctls,
// and after an error it kills processes by name and deletes files in /tmp and its home.
// It enters its working directory again by name, so the repository, which may be under /tmp, gets another.
const confine = `
mount -t tmpfs none /run
mkdir /run/bin /run/home /run/openvswitch /run/repository
mount --bind . /run/repository
cd /run/repository
touch /run/bin/locus
mount --bind "$1" /run/bin/locus
mount --bind "$2" /run/openvswitch
mount -t tmpfs none /tmp
mount --bind -o ro /proc/sys /proc/sys
exec env -i HOME=/run/home PATH=/run/bin:/usr/sbin:/usr/bin:/sbin:/bin sh -c "$3" 2>&1`

// terminal is a root shell on a machine that has the lab's OVS and locus.
type terminal struct {
	*lab.Lab
	ovs *lab.OVS
}

func newTerminal(t *testing.T) terminal {
	t.Helper()
	l := labtest.New(t, lab.Options{Binary: labtest.Binary(t)})
	ovs, err := l.OVS("")
	check(t, err)
	// As on any machine, the kernel speaks IPv6 on the switches' side of each veth.
	check(t, l.NS.Sysctl("net/ipv6/conf/default/disable_ipv6=0"))
	return terminal{l, ovs}
}

func (m terminal) command(line string) *exec.Cmd {
	cmd := exec.Command("unshare", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc", "sh", "-ec", confine, "sh", m.Binary, m.ovs.Dir, line)
	cmd.Dir = repositoryRoot
	return cmd
}

// run gives up on a command that hangs, as Mininet does when a switch never connects.
func (m terminal) run(line string) (string, error) {
	return m.NS.Output(m.command("timeout 120 " + line))
}

var shellBlock = regexp.MustCompile("(?s)```sh\n(.*?)```")

// tutorial returns the commands of docs/mininet.md, but for those of the other datapath.
func tutorial(t *testing.T, datapath lab.Datapath) (lines []string) {
	t.Helper()
	page, err := os.ReadFile(filepath.Join(repositoryRoot, "docs", "mininet.md"))
	check(t, err)
	for _, block := range shellBlock.FindAllSubmatch(page, -1) {
		lines = append(lines, strings.Split(strings.TrimSpace(string(block[1])), "\n")...)
	}
	return slices.DeleteFunc(lines, func(line string) bool {
		return strings.HasPrefix(line, "mn ") && strings.Contains(line, "datapath=user") != (datapath == lab.Userspace)
	})
}

var topoOption = regexp.MustCompile(`--topo (\S+)`)

// The runs follow each other on one controller, so each meets what the last one
// left: the same switch and port names for other cables, and the same IPs with new MACs.
func TestMininetTutorial(t *testing.T) {
	t.Parallel()
	m := newTerminal(t)
	lines := tutorial(t, m.Datapath)
	server, err := m.NS.Start("locus", m.command(lines[0]))
	check(t, err)
	eventually(t, func() error {
		_, err := m.run("locus network show default")
		return cmp.Or(server.Exited(), err)
	})

	var topologies []string
	for _, line := range lines[1:] {
		out, err := m.run(line)
		var want []string
		switch {
		case strings.Contains(line, "--test pingall"):
			want = []string{`Results: 0% dropped \((\d+)/\d+ received\)`}
			topologies = append(topologies, strings.Split(topoOption.FindStringSubmatch(line)[1], ",")[0])
			if strings.Contains(line, "--test transfer") {
				want = append(want, `sec +20\.\d MBytes`)
			}
		case line == "locus switch list":
			want = []string{`spine1 +core`, `hv4 +hypervisor`, `agg8 +core`, `edge8 +tor`}
		case line == "locus vm list":
			want = []string{`^NAME .*\n$`}
		}
		for _, pattern := range want {
			if err == nil && !regexp.MustCompile(pattern).MatchString(out) {
				err = fmt.Errorf("no match for %s", pattern)
			}
		}
		// Mininet rounds the share down, so it is the X of a lost ping that counts.
		if err != nil || strings.Contains(out, " X ") {
			t.Fatalf("%s: %v\n%s", line, err, out)
		}
	}
	for _, name := range []string{"single", "linear", "tree", "torus", "leafspine", "fattree"} {
		if !slices.Contains(topologies, name) {
			t.Errorf("the tutorial has no run of %s", name)
		}
	}
	if refused := containing(strings.Split(server.Log(), "\n"), "not learned"); len(refused) > 0 {
		t.Errorf("hosts were refused:\n%s", strings.Join(refused, "\n"))
	}
}

func TestMininetTopologiesRefuseBadInput(t *testing.T) {
	t.Parallel()
	m := newTerminal(t)
	for topology, want := range map[string]string{
		"fattree,3":         "k must be even",
		"leafspine,0":       "spines must be a whole number",
		"leafspine,racks=2": "racks",
		"leafspine":         "start `locus serve --learn` first",
	} {
		out, err := m.run("mn --custom testbed/mininet/fabrics.py --controller remote --test pingall --topo " + topology)
		if err == nil || !strings.Contains(out, want) || strings.Contains(out, "Cleaning up") {
			t.Errorf("%s gave %v, want a failure with %q:\n%s", topology, err, want, out)
		}
	}
}

// logged waits for a line of the controller's log that has all the texts.
func (f *fabric) logged(t *testing.T, texts ...string) {
	t.Helper()
	eventually(t, func() error {
		if len(f.logLines(texts...)) == 0 {
			return fmt.Errorf("no line of the log has %q", texts)
		}
		return nil
	})
}

func (f *fabric) logLines(texts ...string) []string {
	lines := strings.Split(f.ctl.Log(), "\n")
	for _, text := range texts {
		lines = containing(lines, text)
	}
	return lines
}

func TestMisconfiguredBridgesAreNamedWithTheirFix(t *testing.T) {
	t.Parallel()
	f := newFabric(t, lab.MPLS, lab.Topology{
		Switches: []lab.SwitchSpec{{Name: "tor1", DPID: 1}, {Name: "loose", Settings: []string{"fail_mode=standalone"}}},
		Hosts:    []lab.HostSpec{host("a", "tor1", 1), host("b", "tor1", 2)},
	}, "--learn")
	ovs := f.Switch("tor1").OVS
	standalone := func(name string, want bool) func() error {
		return func() error {
			status, err := f.ctl.Switch(name)
			if got := len(containing(status.Warnings, "set-fail-mode "+name+" secure")) > 0; err == nil && (got != want || !status.Synced) {
				err = fmt.Errorf("%s is %+v", name, status)
			}
			return err
		}
	}

	t.Run("standalone", func(t *testing.T) {
		// With no inactivity probe a bridge fails open in a second, not in 15.
		_, err := ovs.Vsctl("set", "Controller", "loose", "inactivity_probe=0")
		check(t, err)
		f.ctl.Kill()
		eventually(t, func() error {
			if !strings.Contains(ovs.Vswitchd.Log(), "failing open") {
				return fmt.Errorf("the bridge has not failed open")
			}
			return nil
		})
		check(t, f.ctl.Start())
		f.logged(t, "standalone fail mode", "ovs-vsctl set-fail-mode loose secure")
		eventually(t, standalone("loose", true))
		eventually(t, standalone("tor1", false))

		_, err = ovs.Vsctl("set-fail-mode", "loose", "secure")
		check(t, err)
		_, err = ovs.Appctl("bridge/reconnect", "loose")
		check(t, err)
		eventually(t, standalone("loose", false))
		f.synced(t)
	})
	t.Run("one dpid", func(t *testing.T) {
		check(t, f.Add(lab.Topology{Switches: []lab.SwitchSpec{{Name: "spine1", DPID: 1}}}))
		f.logged(t, "spine1", "has the dpid 0000000000000001 of switch", "tor1", "dpid= in Mininet")
		reaches(t, f.Host("a"), f.Host("b").IPv4())
		eventually(t, func() error { return f.ctl.InSync("tor1") })
	})
	t.Run("no OpenFlow 1.3", func(t *testing.T) {
		check(t, f.Add(lab.Topology{Switches: []lab.SwitchSpec{{Name: "old", Settings: []string{"protocols=OpenFlow10"}}}}))
		f.logged(t, "switch refused", "protocols=OpenFlow13")
	})
}
