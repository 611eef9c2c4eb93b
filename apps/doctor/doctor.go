// Package doctor looks for what is wrong with a fabric, and gives the command that fixes each thing.
//
// It may import the packages of apps/internal and what they import, and the API's types.
package doctor

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/stale"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// Examine checks the directory, the topology, and each connected switch's flows
// and counters. It returns its findings, gravest first. target is the
// controller's address as ovs-vsctl takes it.
func Examine(ctx context.Context, e *engine.Engine, target string) []api.Finding {
	r := new(report)
	if !r.checkStore(ctx, e) {
		return r.List()
	}
	refusals := e.Controller.Refusals()
	e.Read(func(s engine.State) { r.explained, refusals = r.checkReplaced(s, refusals) })
	for _, refusal := range refusals {
		subject := "a bridge at " + refusal.Host
		if refusal.Bridge != "" {
			subject = fmt.Sprintf("bridge %s at %s", refusal.Bridge, refusal.Host)
		}
		r.addAdvice(api.SeverityError, subject, refusal.Reason, "see why it is refused: ovs-vsctl list controller")
	}
	var asking sync.WaitGroup
	var unasked []string
	asking.Go(func() {
		var silent []stale.Silent
		silent, unasked = stale.SilentVMs(ctx, e)
		r.checkSilent(silent)
	})
	asking.Go(func() { r.checkConnected(ctx, e) })
	uninspected := e.Controller.Inspect(ctx)
	e.Read(func(s engine.State) {
		r.gone = r.checkGone(s, target)
		for sw := range s.Switches() {
			if !r.gone[sw.Name] && !r.explained[sw.Name] {
				r.checkSwitch(s, sw, target)
			}
		}
		r.checkDatapaths(s)
		r.checkLinks(s)
		r.checkReach(s)
		r.checkVMs(s, target)
	})
	if n := e.Unsent(); n > 0 {
		r.Add(api.SeverityNotice, "controller", fmt.Sprintf("it has dropped %d answers, announcements or probes, because their switch took them too slowly", n),
			"none is needed unless the count grows; a switch that lags is not synced in: locus switch list")
	}
	e.Check(ctx, &r.Findings)
	asking.Wait()
	r.addUnchecked(uninspected, "in-band control and what else takes frames before the flows")
	r.addUnchecked(unasked, "stale VMs")

	severities := []string{api.SeverityError, api.SeverityWarning, api.SeverityNotice}
	findings := r.List()
	slices.SortFunc(findings, func(a, b api.Finding) int {
		return cmp.Or(slices.Index(severities, a.Severity)-slices.Index(severities, b.Severity),
			strings.Compare(a.Subject, b.Subject), strings.Compare(a.Problem, b.Problem))
	})
	return findings
}

type report struct {
	engine.Findings
	// gone is the switches that have gone for good.
	gone map[string]bool
	// explained is those whose absence has a finding already.
	explained map[string]bool
	// metered has, by switch, what its meters had dropped at the first reading.
	metered sync.Map
	// unanswered has the switches that have a finding for giving no flows.
	unanswered sync.Map
}

// addAdvice records a message of the form "problem; fix". otherwise is the fix for one that has none.
func (r *report) addAdvice(severity, subject, message, otherwise string) {
	problem, fix := message, otherwise
	if i := strings.LastIndex(message, "; "); i >= 0 && strings.Contains(message[i:], ": ") {
		problem, fix = message[:i], message[i+len("; "):]
	}
	r.Add(severity, subject, problem, strings.ReplaceAll(fix, "%", "%%"))
}
