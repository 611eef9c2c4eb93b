package e2e

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
	"github.com/locus-sdn/locus/testbed/internal/page"
)

const repositoryRoot = "../.."

// manual is a page of the docs, and a lab in which to follow it.
type manual struct {
	*lab.Lab
	name   string
	blocks []page.Block
	used   map[int]bool
	// servers has the last `locus serve` of each machine, and mininet the `mn` that is at its prompt.
	servers map[*lab.Machine]*lab.Process
	mininet *mininetPrompt
}

// followPage opens a page. The test fails unless it uses every block that has no excuse.
func followPage(t *testing.T, name string) *manual {
	t.Helper()
	p := newManual(t, name)
	t.Cleanup(func() {
		if !t.Failed() {
			check(t, p.unused())
		}
	})
	return p
}

func newManual(t *testing.T, name string) *manual {
	t.Helper()
	p := &manual{Lab: labtest.New(t, lab.Options{Binary: labtest.Binary(t)}), servers: map[*lab.Machine]*lab.Process{}}
	return p.see(t, name)
}

// see turns to another page in the same lab, as a reader follows a link.
func (p *manual) see(t *testing.T, name string) *manual {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(repositoryRoot, name))
	check(t, err)
	blocks, err := page.Blocks(string(text))
	check(t, err)
	return &manual{Lab: p.Lab, name: name, blocks: blocks, used: map[int]bool{}, servers: p.servers}
}

func (p *manual) unused() (err error) {
	for _, b := range p.blocks {
		if !p.used[b.Line] && b.Excuse == "" {
			err = errors.Join(err, fmt.Errorf("%s:%d: no test runs this block. Run it in the page's test, or write <!-- not run: REASON --> above it:\n%s", p.name, b.Line, b.Text))
		}
	}
	return err
}

// block returns the one block that has a text, and counts it as used.
func (p *manual) block(t *testing.T, text string) (found page.Block) {
	t.Helper()
	for _, b := range p.blocks {
		if strings.Contains(b.Text, text) {
			if found.Line != 0 {
				t.Fatalf("%s has %q in the blocks at lines %d and %d", p.name, text, found.Line, b.Line)
			}
			found = b
		}
	}
	if found.Line == 0 {
		t.Fatalf("%s has no block with %q", p.name, text)
	}
	p.used[found.Line] = true
	return found
}

// onDatapath reports whether a block for one datapath is to be run now. If not, it is left to the other's run.
func (p *manual) onDatapath(t *testing.T, datapath lab.Datapath, text string) bool {
	t.Helper()
	p.block(t, text)
	return p.Datapath == datapath
}

// run types the block that has a text, and returns what it printed. Changes are pairs of old
// and new text, for where the page says to do the same with other names.
func (p *manual) run(t *testing.T, m *lab.Machine, text string, changes ...string) (printed string) {
	t.Helper()
	b := p.block(t, text)
	b.Text = strings.NewReplacer(changes...).Replace(b.Text)
	return p.runBlock(t, m, b)
}

func (p *manual) runBlock(t *testing.T, m *lab.Machine, b page.Block) (printed string) {
	t.Helper()
	p.used[b.Line] = true
	steps := b.Steps()
	for i, step := range steps {
		if serves.MatchString(step.Command) && i < len(steps)-1 {
			t.Fatalf("%s:%d: a reader cannot paste what follows %s", p.name, b.Line, step.Command)
		}
		out, err := p.step(t, m, step)
		if printed += out; err != nil {
			t.Fatalf("%s:%d: %v", p.name, b.Line, err)
		}
	}
	return printed
}

var (
	// serves matches a command that keeps its terminal.
	serves = regexp.MustCompile(`^locus serve `)
	// looks matches one that changes nothing. A reader, who is slower than a test, sees it work.
	looks     = regexp.MustCompile(`^(locus (trace|doctor|flows|\w+ list|\w+ show)|ovs-ofctl dump|tshark)\b`)
	addBridge = regexp.MustCompile(`\badd-br (\S+)`)
	plainMn   = regexp.MustCompile(`\bmn --controller remote --topo`)
)

func (p *manual) step(t *testing.T, m *lab.Machine, step page.Step) (out string, err error) {
	t.Helper()
	line := p.forDatapath(step.Command)
	try := func() error {
		switch {
		case step.Prompt != page.Shell:
			out, err = p.mininet.enter(t, line)
		case strings.HasPrefix(line, "mn ") && !strings.Contains(line, "--test"):
			p.mininet, err = startMininet(t, m, line)
		case serves.MatchString(line + " "):
			if p.servers[m], err = m.Daemon(fmt.Sprint("locus", marks.Add(1)), line); err == nil {
				err = p.servers[m].Await("msg=serving")
			}
		default:
			out, err = m.Shell(line)
		}
		if mismatch := step.Check(out); err == nil && mismatch != nil {
			err = fmt.Errorf("%s: %w:\n%s", line, mismatch, out)
		}
		return err
	}
	if looks.MatchString(line) {
		err = lab.Poll(t.Context(), try)
	} else {
		err = try()
	}
	return out, err
}

// forDatapath is the one change to what a page says: the options that the docs give for a machine without the kernel module.
func (p *manual) forDatapath(line string) string {
	if p.Datapath == lab.Kernel || strings.Contains(line, "datapath") {
		return line
	}
	line = plainMn.ReplaceAllString(line, "mn --controller remote --switch ovs,datapath=user --topo")
	return addBridge.ReplaceAllString(line, "add-br $1 -- set bridge $1 datapath_type=netdev")
}

// stopServer ends a machine's `locus serve`.
func (p *manual) stopServer(t *testing.T, m *lab.Machine) {
	t.Helper()
	p.servers[m].Kill()
	eventually(t, func() error {
		listeners, err := m.Shell("ss --listening --tcp --numeric --no-header sport = 6653")
		if err == nil && listeners != "" {
			err = errors.New("locus still listens")
		}
		return err
	})
}

// sh runs lines that the page leaves to its reader, and returns what the last printed.
func (p *manual) sh(t *testing.T, m *lab.Machine, lines ...string) (out string) {
	t.Helper()
	for _, line := range lines {
		var err error
		out, err = p.step(t, m, page.Step{Prompt: page.Shell, Command: line})
		check(t, err)
	}
	return out
}

// await runs a line until it prints a match for the pattern.
func (p *manual) await(t *testing.T, m *lab.Machine, line, pattern string) {
	t.Helper()
	eventually(t, func() error {
		out, err := m.Shell(line)
		if err == nil && !regexp.MustCompile(pattern).MatchString(out) {
			err = fmt.Errorf("%s prints no match for %s:\n%s", line, pattern, out)
		}
		return err
	})
}

func (p *manual) machine(t *testing.T, name string, addresses ...string) *lab.Machine {
	t.Helper()
	m, err := p.NewMachine(name, repositoryRoot, addresses...)
	check(t, err)
	return m
}

// server is a machine that runs Open vSwitch.
func (p *manual) server(t *testing.T, name string, addresses ...string) *lab.Machine {
	t.Helper()
	m := p.machine(t, name, addresses...)
	check(t, m.StartOVS())
	return m
}

// vm puts a host at 10.1.0.N on a bridge of a machine.
func (p *manual) vm(t *testing.T, m *lab.Machine, bridge, port, name, mac string, n int) *lab.Host {
	t.Helper()
	spec := host(name, "", n)
	spec.MAC = mac
	h, err := m.AddVM(port, spec)
	check(t, err)
	p.sh(t, m, fmt.Sprint("ovs-vsctl add-port ", bridge, " ", port))
	return h
}

// join runs the README's command that gives a bridge its controller.
func (p *manual) join(t *testing.T, m *lab.Machine, bridge, controller string) {
	t.Helper()
	for _, step := range p.see(t, "README.md").block(t, "set-controller").Steps() {
		if strings.Contains(step.Command, "set-controller") {
			p.sh(t, m, strings.NewReplacer("br0", bridge, "127.0.0.1", controller).Replace(step.Command))
		}
	}
}

// copyFile is the reader's scp.
func copyFile(t *testing.T, from *lab.Machine, name string, to *lab.Machine, newName string) {
	t.Helper()
	text, err := os.ReadFile(from.Path(name))
	check(t, cmp.Or(err, to.WriteFile(newName, string(text))))
}

// carriesTCP sends full-size TCP each way, to each address.
func carriesTCP(t *testing.T, from, to *lab.Host, addresses ...family) {
	t.Helper()
	for _, of := range addresses {
		reaches(t, from, of(to))
		check(t, from.Transfer(to, of(to), 1<<18))
	}
}

func TestABlockThatNoTestRunsIsNoticed(t *testing.T) {
	blocks, err := page.Blocks("```sh\nran\n```\n<!-- not run: it reboots -->\n```sh\nreboot\n```\n```\nforgotten\n```\n")
	check(t, err)
	p := &manual{name: "page.md", blocks: blocks, used: map[int]bool{}}
	p.block(t, "ran")
	if err := p.unused(); err == nil || !strings.HasPrefix(err.Error(), "page.md:8: no test runs") || strings.Contains(err.Error(), "reboot") {
		t.Errorf("got %v, want a complaint about line 8 alone", err)
	}
}
