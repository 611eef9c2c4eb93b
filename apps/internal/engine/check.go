package engine

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/locus-sdn/locus/apps/rest/api"
)

// Findings collects what the doctor reports. Several goroutines may add to it.
type Findings struct {
	mu   sync.Mutex
	list []api.Finding
}

// Add records a finding. The words go into fix, quoted for a shell.
func (f *Findings) Add(severity, subject, problem, fix string, words ...string) {
	quoted := make([]any, len(words))
	for i, word := range words {
		quoted[i] = ShellWord(word)
	}
	f.Include(api.Finding{Severity: severity, Subject: subject, Problem: problem, Fix: fmt.Sprintf(fix, quoted...)})
}

// Include records findings that are worded already.
func (f *Findings) Include(findings ...api.Finding) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.list = append(f.list, findings...)
}

// List returns the findings so far. It is never nil.
func (f *Findings) List() []api.Finding {
	f.mu.Lock()
	defer f.mu.Unlock()
	return append([]api.Finding{}, f.list...)
}

// Check runs each app's checks, and adds the panics that any app has had.
func (e *Engine) Check(ctx context.Context, findings *Findings) {
	for _, check := range e.apps.checks {
		e.guard(check.app, "checking the fabric", func() { check.call(ctx, e, findings) })
	}
	for _, p := range e.Panics() {
		findings.Add(api.SeverityError, "app "+p.App, fmt.Sprintf("it has panicked %d times while %s, which left that undone: %s", p.Count, p.Work, p.Last),
			"report the stack in the log as a bug, and to start afresh run: systemctl restart locus")
	}
}

// SomeSwitches is the subject of one finding about several switches.
func SomeSwitches(names []string) string {
	subject := "switch " + slices.Min(names)
	if len(names) > 1 {
		subject += fmt.Sprintf(" and %d more", len(names)-1)
	}
	return subject
}
