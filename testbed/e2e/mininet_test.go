package e2e

import (
	"cmp"
	"fmt"
	"io"
	"regexp"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

const mininetPage = "docs/mininet.md"

// mininetPrompt is an `mn` that takes commands.
type mininetPrompt struct {
	*lab.Process
	keyboard io.Writer
}

func startMininet(t *testing.T, m *lab.Machine, line string) (*mininetPrompt, error) {
	t.Helper()
	cmd := m.Command(line)
	keyboard, err := cmd.StdinPipe()
	check(t, err)
	process, err := m.Start(fmt.Sprint("mn", marks.Add(1)), cmd)
	check(t, err)
	return &mininetPrompt{process, keyboard}, process.Await("mininet> ")
}

// enter types a line, and returns what comes before the next prompt.
func (mn *mininetPrompt) enter(t *testing.T, line string) (out string, err error) {
	t.Helper()
	start := len(mn.Log())
	if _, err := fmt.Fprintln(mn.keyboard, line); err != nil {
		return "", err
	}
	if line == "exit" {
		return "", mn.Wait()
	}
	err = lab.Poll(t.Context(), func() error {
		var ended bool
		if out, _, ended = strings.Cut(mn.Log()[start:], "mininet> "); !ended {
			return cmp.Or(mn.Exited(), fmt.Errorf("%s has not ended:\n%s", line, out))
		}
		return nil
	})
	return out, err
}

// pingsAll runs a block of `mn --test pingall` lines.
func (p *manual) pingsAll(t *testing.T, m *lab.Machine, text string, changes ...string) (out string) {
	t.Helper()
	out = p.run(t, m, text, changes...)
	// Mininet rounds the share down, so it is the X of a lost ping that counts.
	if runs := strings.Count(p.block(t, text).Text, "pingall"); runs == 0 || strings.Count(out, "Results: 0% dropped") != runs || strings.Contains(out, " X ") {
		t.Fatalf("not all of %d runs reached every host:\n%s", runs, out)
	}
	return out
}

var iperfResult = regexp.MustCompile(`Results: \['[1-9][\d.]* [MG]bits/sec', '[1-9][\d.]* [MG]bits/sec'\]`)

// The runs follow each other on one controller, so each meets what the last one
// left: the same switch and port names for other cables, and the same IPs with new MACs.
func TestPageMininet(t *testing.T) {
	t.Parallel()
	p := followPage(t, mininetPage)
	m := p.server(t, "laptop")
	p.run(t, m, "locus serve")

	p.pingsAll(t, m, "torus,3,3")
	if p.onDatapath(t, lab.Kernel, "--test iperf") {
		if out := p.run(t, m, "--test iperf"); !iperfResult.MatchString(out) {
			t.Errorf("iperf carried nothing:\n%s", out)
		}
	}
	p.walkThrough(t, m)
	p.await(t, m, "locus switch list; locus vm list", `^NAME .*\nNAME .*\n$`)

	var changes []string
	if p.Datapath == lab.Userspace {
		changes = []string{"--switch locus", "--switch locus,datapath=user"}
	}
	if out := p.pingsAll(t, m, "--topo leafspine", changes...); !regexp.MustCompile(`sec +20\.\d MBytes`).MatchString(out) {
		t.Errorf("the transfer did not finish:\n%s", out)
	}
	for _, role := range []string{`spine1 +core`, `hv4 +hypervisor`, `agg8 +core`, `edge8 +tor`} {
		p.await(t, m, "locus switch list", role)
	}
	if refused := containing(strings.Split(p.servers[m].Log(), "\n"), "not learned"); len(refused) > 0 {
		t.Errorf("hosts were refused:\n%s", strings.Join(refused, "\n"))
	}
}

// walkThrough types the page's console blocks, each of which shows what it must print.
func (p *manual) walkThrough(t *testing.T, m *lab.Machine) {
	t.Helper()
	for _, b := range p.blocks {
		if b.Language == "console" {
			p.runBlock(t, m, b)
		}
	}
}

func TestMininetTopologiesRefuseBadInput(t *testing.T) {
	t.Parallel()
	m := newManual(t, mininetPage).server(t, "laptop")
	for topology, want := range map[string]string{
		"fattree,3":         "k must be even",
		"leafspine,0":       "spines must be a whole number",
		"leafspine,racks=2": "racks",
		"leafspine":         "start `locus serve --learn` first",
	} {
		out, err := m.Shell("mn --custom testbed/mininet/fabrics.py --controller remote --test pingall --topo " + topology)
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
