package engine

import (
	"slices"

	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// always reports whether a stage has a hook that every network uses.
func (l *layout) always(stage pipeline.Stage) bool {
	return slices.ContainsFunc(l.hooks, func(hook *Hook) bool { return hook.stage == stage && hook.Uses == nil })
}

// chains leads all frames through the hooks of the stages that every network uses.
func (l *layout) chains(site *Site, out *controller.Output) {
	l.lead(site, nil, l.always, out)
}

// networkChains leads a network's frames through the hooks of the other stages that it uses.
func (l *layout) networkChains(site *Site, network *location.Network, out *controller.Output) {
	if len(l.hooks) > 0 {
		l.lead(site, pipeline.When(pipeline.In(network)), func(stage pipeline.Stage) bool { return !l.always(stage) && site.Hooks(stage, network) }, out)
	}
}

func (l *layout) lead(site *Site, match ofproto.Match, wanted func(pipeline.Stage) bool, out *controller.Output) {
	var used bool
	for i, hook := range l.hooks {
		first := i == 0 || l.hooks[i-1].stage != hook.stage
		if first {
			used = site.HasVMs() && wanted(hook.stage)
		}
		if used {
			out.Add(hook.Flow(controller.Miss, match, hook.Next...))
		}
		if used && first {
			// The bucket gives the registers back as they were, for a caller that goes on.
			out.Add(l.entries[hook.stage].Flow(pipeline.BeforeAll, pipeline.And(match, hook.stage.Passed.Off()),
				out.Group(ofproto.GroupIndirect, ofproto.Bucket{Actions: []ofproto.Action{hook.Call()}})))
		}
	}
}

// Hooks reports whether a network's frames pass the hooks of a stage on the switch.
func (s *Site) Hooks(stage pipeline.Stage, network *location.Network) bool {
	return slices.ContainsFunc(s.engine.apps.layout.hooks, func(hook *Hook) bool {
		return hook.stage == stage && (hook.Uses == nil || hook.Uses(s, network))
	})
}

// HookTables returns the most tables that a network's frame visits in the hooks of a stage. It passes each hook, and the other tables of the apps that it uses.
func (s *Site) HookTables(stage pipeline.Stage, network *location.Network) (n int) {
	l := &s.engine.apps.layout
	used := map[*App]bool{}
	for _, hook := range l.hooks {
		switch {
		case hook.stage != stage:
		case hook.Uses != nil && (network == nil || !hook.Uses(s, network)):
			n++
		case hook.Calls != nil && network != nil:
			n += hook.Calls(s.State, network)
			fallthrough
		default:
			used[hook.app] = true
		}
	}
	for _, table := range l.tables {
		if table.stage == stage && used[table.app] {
			n++
		}
	}
	return n
}
