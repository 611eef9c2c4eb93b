// Package demo is `locus demo`: guided checks of a real fabric on this machine.
// It drives the locus binary through its API, and imports only the lab.
package demo

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// scenario is one guided check. It builds what it needs, and fails if the fabric does not do as it says.
type scenario struct {
	name, summary string
	run           func(context.Context, *stage) error
}

// The first scenario is the default.
var scenarios = []scenario{
	{"fabric", "tenants with identical IPs on a leaf-spine fabric, in each wire format", runFabric},
	{"vxlan", "a network over a routed underlay, with a plain Linux VTEP as a member", runVXLAN},
	{"routed", "first hops converted from bridged to routed and back, with no loss", runRouted},
	{"gateway", "two tenants routed by an active-active gateway, which then loses a member", runGateway},
	{"sarp", "two Ethernet sites joined by borders, each under its own controller", runSARP},
}

// Scenarios describes the scenarios, one a line, with the default first.
func Scenarios() string {
	var lines []string
	for _, s := range scenarios {
		lines = append(lines, fmt.Sprintf("  %-10s %s", s.name, s.summary))
	}
	return strings.Join(lines, "\n")
}

// Options configure a run.
type Options struct {
	// Scenario is a name from Scenarios, or empty for the default.
	Scenario string
	// Binary is the locus executable.
	Binary string
	// Keep leaves the fabric up until the context ends.
	Keep bool
	// Out receives the commentary.
	Out io.Writer
}

// Run plays a scenario. However it ends, it removes all that it made.
func Run(ctx context.Context, opts Options) error {
	i := slices.IndexFunc(scenarios, func(s scenario) bool { return opts.Scenario == "" || s.name == opts.Scenario })
	if i < 0 {
		return fmt.Errorf("there is no scenario %q. The scenarios are:\n%s", opts.Scenario, Scenarios())
	}
	l, err := lab.New(lab.Options{Binary: opts.Binary})
	if err != nil {
		return err
	}
	s := &stage{Lab: l, out: opts.Out}
	defer func() {
		l.Close()
		s.say("\nThe fabric is removed.")
	}()

	// A step may be waiting for a packet, and Ctrl-C should not.
	done := make(chan error, 1)
	go func() { done <- scenarios[i].run(ctx, s) }()
	select {
	case err = <-done:
	case <-ctx.Done():
	}
	if ctx.Err() != nil {
		return errors.New("interrupted")
	}
	if err != nil {
		return err
	}
	s.say("\nAll checks passed.")
	if !opts.Keep {
		s.say("To explore the fabric, run `locus demo --keep`, or `make demo DEMOFLAGS=--keep`.")
		return nil
	}
	s.say("\nThe fabric stays up.")
	for _, c := range s.controllers {
		url, err := c.Publish()
		if err != nil {
			return fmt.Errorf("opening a port for the web view: %w", err)
		}
		s.say("The web view of %s is at %s/", c.Name, url)
	}
	s.say("Try these in another terminal:\n\n%s\nPress Ctrl-C to remove it.", s.suggestions.String())
	<-ctx.Done()
	return nil
}

// stage is what a scenario plays on.
type stage struct {
	*lab.Lab
	ctl *lab.Controller
	// controllers are all that the scenario started.
	controllers []*lab.Controller

	out         io.Writer
	steps       int
	suggestions strings.Builder
}

func (s *stage) say(format string, args ...any) { fmt.Fprintf(s.out, format+"\n", args...) }

func (s *stage) step(title string) {
	s.steps++
	s.say("\n%d. %s", s.steps, title)
}

// StartController is the lab's, and notes the controller so that --keep shows its web view.
func (s *stage) StartController(spec lab.ControllerSpec) (*lab.Controller, error) {
	c, err := s.Lab.StartController(spec)
	if err == nil {
		s.controllers = append(s.controllers, c)
	}
	return c, err
}

// start runs `locus serve` with flags, and builds a fabric under it.
func (s *stage) start(ctx context.Context, topology lab.Topology, flags ...string) (err error) {
	if s.ctl, err = s.StartController(lab.ControllerSpec{Flags: flags}); err != nil {
		return err
	}
	return s.ctl.Adopt(ctx, topology)
}

// put shows a request and makes it.
func (s *stage) put(path string, body any) error {
	text, err := json.Marshal(body)
	if err != nil {
		return err
	}
	s.say("   PUT %-20s %s", path, text)
	return s.ctl.Put(path, string(text))
}

var plainWord = regexp.MustCompile(`^[\w/.:=,@+-]+$`)

// suggest notes a command for --keep, that runs in a namespace of the lab.
func (s *stage) suggest(purpose string, ns *lab.Namespace, command ...string) {
	words := append([]string{"nsenter", "--net=" + ns.Path()}, command...)
	if os.Getenv("SUDO_USER") != "" {
		words = slices.Insert(words, 0, "sudo")
	}
	for i, word := range words {
		if !plainWord.MatchString(word) {
			words[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	fmt.Fprintf(&s.suggestions, "   # %s\n   %s\n", purpose, strings.Join(words, " "))
}
