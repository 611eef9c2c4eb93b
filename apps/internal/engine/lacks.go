package engine

import "github.com/locus-sdn/locus/controller"

// noteLacks lists what a connected switch cannot do, and warns of what has no fallback.
func (s State) noteLacks(bridge *controller.Switch, status *Status) {
	if !bridge.Connected() {
		return
	}
	for _, trial := range s.engine.apps.trials {
		if !bridge.Supports(trial.Feature) {
			status.Lacks = append(status.Lacks, trial.Feature)
		}
	}
	if bridge.MaxMeter == 0 {
		status.Lacks = append(status.Lacks, "meters")
		status.Warnings = append(status.Warnings,
			"its datapath has no meters, so it does not limit a port's broadcast; use Linux 4.15 or later, with Open vSwitch 2.10 or later")
	}
}
