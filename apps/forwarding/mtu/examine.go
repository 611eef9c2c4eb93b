package mtu

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pathmtu"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/controller"
)

func examine(_ context.Context, e *engine.Engine, findings *engine.Findings) {
	e.Read(func(s engine.State) { narrowLinks(s, findings) })
}

func traced(why pipeline.Reason, _ engine.Traced) engine.Handling {
	return engine.Handling{TooLarge: why == pipeline.Oversized}
}

// narrowLinks gives one notice for all narrow links, because on a fabric as it comes that is each of them.
// One that breaks IPv6 is among its switches' warnings.
func narrowLinks(s engine.State, findings *engine.Findings) {
	narrow := slices.DeleteFunc(s.Topology.Links(), func(link controller.Link) bool { return !pathmtu.Narrow(s, link) || breaksIPv6(s, link) })
	if len(narrow) == 0 {
		return
	}
	link := slices.MinFunc(narrow, func(a, b controller.Link) int { return a.MTU - b.MTU })
	subject := fmt.Sprintf("link %s:%s - %s:%s", link.A.Switch, link.A.Port, link.B.Switch, link.B.Port)
	if len(narrow) > 1 {
		subject += fmt.Sprintf(" and %d more", len(narrow)-1)
	}
	findings.Add(api.SeverityNotice, subject,
		fmt.Sprintf("its MTU of %d leaves %d bytes beside the fabric header, so a larger packet needs the controller, to tell its sender or to fragment it",
			link.MTU, link.MTU-pathmtu.LargestHeader(s)),
		"give VMs their network's mtu, or widen each link that locus link list shows as narrow. For this one, "+
			strings.ReplaceAll(widenLink(link), "%", "%%"))
}

// linkWarnings names the links of a switch on which IPv6 loses packets. One that is down carries none, and cannot be measured again.
func linkWarnings(s engine.State, bridge *controller.Switch) (warnings []string) {
	for _, port := range bridge.Linked() {
		if link := s.Topology.LinkAt(bridge, port); link.Up && breaksIPv6(s, link) {
			warnings = append(warnings, fmt.Sprintf("link %s:%s - %s:%s has an MTU of %d, which leaves VMs less than the %d bytes that IPv6 needs; %s",
				link.A.Switch, link.A.Port, link.B.Switch, link.B.Port, link.MTU, pathmtu.IPv6, widenLink(link)))
		}
	}
	return warnings
}

// breaksIPv6 reports whether a link is too small for a packet that IPv6 cannot be told to shrink.
func breaksIPv6(s engine.State, link controller.Link) bool {
	return link.MTU > 0 && link.MTU < pathmtu.IPv6+pathmtu.LargestHeader(s)
}

// widenLink says how to give a link room for a full-size packet in any header.
func widenLink(link controller.Link) string {
	const roomy = 1600
	return fmt.Sprintf("on %s and %s run: ip link set dev %s mtu %[5]d && ip link set dev %[4]s mtu %[5]d",
		engine.ShellWord(link.A.Switch), engine.ShellWord(link.B.Switch), engine.ShellWord(link.A.Port), engine.ShellWord(link.B.Port), roomy)
}
