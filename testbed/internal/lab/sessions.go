package lab

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var bfdInterval = regexp.MustCompile(`(bfd:min_[rt]x=)(\d+)`)

// AddSessionPorts makes the gateways' BFD ports by the doctor's commands.
// The intervals are multiplied by slowdown, because a loaded machine misses short ones.
func (c *Controller) AddSessionPorts(slowdown int) error {
	var doctor struct {
		Items []struct{ Subject, Problem, Fix string }
	}
	if err := c.Get("/v1/doctor", &doctor); err != nil {
		return err
	}
	for _, finding := range doctor.Items {
		if !strings.Contains(finding.Problem, "lacks BFD ports") {
			continue
		}
		_, command, _ := strings.Cut(finding.Fix, "run: ovs-vsctl ")
		command = bfdInterval.ReplaceAllStringFunc(command, func(setting string) string {
			parts := bfdInterval.FindStringSubmatch(setting)
			interval, _ := strconv.Atoi(parts[2]) // it is digits
			return fmt.Sprint(parts[1], interval*slowdown)
		})
		if _, err := c.lab.Switch(strings.TrimPrefix(finding.Subject, "switch ")).OVS.Vsctl(strings.Fields("--no-wait " + command)...); err != nil {
			return err
		}
	}
	return nil
}

// AddSessions is AddSessionPorts that waits until the sessions are up.
func (e *Edge) AddSessions(ctx context.Context, slowdown int) error {
	if err := e.AddSessionPorts(slowdown); err != nil {
		return err
	}
	return errors.Join(e.AwaitSessions(ctx), e.WaitSynced(ctx))
}

// AwaitSessions waits until each BFD session on a patch port is up, but for the members' clocks. It needs no controller.
func (e *Edge) AwaitSessions(ctx context.Context) error {
	return Poll(ctx, func() error {
		var seen []*OVS
		var states []string
		for _, s := range e.lab.Switches() {
			if slices.Contains(seen, s.OVS) {
				continue
			}
			seen = append(seen, s.OVS)
			found, err := s.OVS.Vsctl("--bare", "--columns=name,bfd_status", "--format=csv", "--no-headings", "find", "Interface", "type=patch", "bfd:enable=true")
			if err != nil {
				return err
			}
			states = slices.AppendSeq(states, strings.Lines(found))
		}
		down := slices.DeleteFunc(slices.Clone(states), func(state string) bool { return strings.Contains(state, "forwarding=true") })
		if len(down) != len(EdgeMembers) || len(down) == len(states) {
			return fmt.Errorf("of %d sessions, these are down: %q", len(states), down)
		}
		return nil
	})
}

// Isolate cuts a member off from the fabric and the underlay, or joins it again. Its outside link stays.
func (e *Edge) Isolate(member string, cut bool) (err error) {
	for _, k := range e.lab.LinksOf(member) {
		if cut {
			err = errors.Join(err, k.Cut())
		} else {
			err = errors.Join(err, k.Restore())
		}
	}
	if v := e.VTEPs[member]; v != nil {
		// The member's cable stays up, so it cannot tell by itself.
		verb := map[bool]string{true: "add", false: "del"}[cut]
		err = errors.Join(err, e.Underlay.ipBatch(fmt.Sprintf("rule %s iif %s blackhole", verb, v.Wire.Name), fmt.Sprintf("rule %s to %s blackhole", verb, v.IP)))
	}
	return err
}
