package gateway

import (
	"context"
	"fmt"
	"strings"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

const seeGateway = "see its members and settings: locus gateway show %s"

// examine tells the doctor of members that are not active, of silent next hops,
// of what a gateway cannot do as it is declared, and of what it could not do without the controller.
func examine(_ context.Context, e *engine.Engine, findings *engine.Findings) {
	e.Read(func(s engine.State) {
		if !hasGateways(s) {
			return
		}
		for g := range s.Gateways() {
			subject := "gateway " + g.Name
			for _, m := range g.Members {
				if state, reason := memberState(s, g, m.Switch); state != engine.Active {
					findings.Add(api.SeverityWarning, subject, fmt.Sprintf("member %s is %s: %s", m.Switch, state, reason), seeGateway, g.Name)
				}
			}
			for _, warning := range gatewayWarnings(s, g) {
				findings.Add(api.SeverityWarning, subject, warning, seeGateway, g.Name)
			}
			examineHops(s, g, findings)
		}
		for sw := range s.Switches() {
			if s.Topology.Switch(sw.Name).Connected() {
				examineSessions(s, sw.Name, findings)
			}
		}
	})
}

func examineHops(s engine.State, g *location.Gateway, findings *engine.Findings) {
	hops, _ := probedHops(g)
	for _, h := range hops {
		var members []string
		for _, m := range g.Members {
			if answersOf(s, m.Switch).lost[h.hop] {
				members = append(members, m.Switch)
			}
		}
		if len(members) > 0 {
			findings.Add(api.SeverityWarning, "gateway "+g.Name, fmt.Sprintf("next hop %s on %s does not answer %s", h.ip, h.segment, strings.Join(members, ", ")),
				"check that router and the way to it, and "+seeGateway, g.Name)
		}
	}
}

func examineSessions(s engine.State, name string, findings *engine.Findings) {
	var commands []string
	bridge, managed := s.Topology.Switch(name), s.Managed(name)
	for _, session := range sessionsOn(s, name) {
		port := session.name(bfdEnd)
		// A port with no BFD is always live. Only OVSDB can tell that from a session that is up, except for a clock, which never is.
		noBFD := managed != nil && managed.Interfaces[port].BFD == "" || session.to == "" && !session.isDown(s)
		switch g := s.GatewayOn(session.to); {
		case session.watchPort(s) == 0 || noBFD:
			commands = append(commands, session.commands(bridge.Bridge)...)
		case g != nil && session.to != name && session.isDown(s):
			if state, _ := memberState(s, g, session.to); state == engine.Active {
				findings.Add(api.SeverityWarning, "switch "+name, fmt.Sprintf("its BFD session to member %s of gateway %s is down, so it avoids that member", session.to, g.Name),
					"check the way between the two, and on its server run: ovs-appctl bfd/show %s", port)
			}
		}
	}
	if len(commands) > 0 {
		findings.Include(api.Finding{
			Severity: api.SeverityNotice, Subject: "switch " + name,
			Problem: "it lacks BFD ports for a gateway, so while Locus is stopped it would not notice a dead member or next hop",
			Fix:     "let Locus adopt the bridge by OVSDB, or on its server run: ovs-vsctl " + strings.Join(commands, " "),
		})
	}
}

// commands returns those of ovs-vsctl that make a session's ports.
func (s session) commands(bridge string) (commands []string) {
	for _, spec := range s.specs() {
		command := fmt.Sprintf("-- --may-exist add-port %s %s -- set Interface %[2]s type=%s options:peer=%s", engine.ShellWord(bridge), spec.Name, spec.Type, spec.Options["peer"])
		if spec.BFDPercent > 0 {
			command += fmt.Sprintf(" bfd:enable=true bfd:min_tx=%d bfd:min_rx=%[1]d", spec.BFDInterval(engine.DefaultBFD).Milliseconds())
		}
		commands = append(commands, command)
	}
	return commands
}
