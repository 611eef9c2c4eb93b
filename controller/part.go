package controller

// Part returns the topology with its paths and islands confined to the switches that within accepts.
// It keeps what it has computed, so it is good until a link changes.
func (t *Topology) Part(within func(name string) bool) *Topology {
	transit := t.paths.transit
	return &Topology{switches: t.switches, paths: &paths{transit: func(name string) bool { return transit(name) && within(name) }}}
}
