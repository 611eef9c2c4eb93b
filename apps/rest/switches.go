package rest

import (
	"context"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/request"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

var switches = kind[location.Switch, api.Switch]{
	path: "/v1/switches", id: "switch", noun: "switch",
	find:    (*location.Directory).Switch,
	show:    showSwitch,
	prepare: keepSwitchAutomatic,
	put:     func(tx *location.Tx, name string, body api.Switch) error { return tx.PutSwitch(name, body.SwitchSpec) },
	delete:  (*location.Tx).DeleteSwitch,
}

func (s *server) switchRoutes() {
	switches.routes(s)
	get(s, switches.path, "list-switches", "List switches", s.listSwitches)
}

func showSwitch(state engine.State, sw *location.Switch) api.Switch {
	status := state.Status(sw.Name)
	shown := api.Switch{
		Name: sw.Name, SwitchSpec: sw.Spec(), MAC: sw.MAC().String(), Declared: sw.Declared, ToRs: list(sw.ToRs),
		Connected: status.Connected, Synced: status.Synced, Host: status.Host, Software: status.Software,
		Flows: status.Flows, PacketIns: status.PacketIns, Lacks: status.Lacks, Warnings: list(status.Warnings),
	}
	if shown.DPID == "" && status.DPID != 0 {
		shown.DPID, shown.Automatic = location.FormatDPID(status.DPID), append(shown.Automatic, "dpid")
	}
	if shown.Prefix == "" && sw.Prefix != 0 {
		shown.Prefix, shown.Automatic = sw.Prefix.String(), append(shown.Automatic, "prefix")
	}
	return shown
}

// keepSwitchAutomatic keeps a switch that was read and sent back from pinning what Locus filled in.
func keepSwitchAutomatic(state engine.State, name string, body *api.Switch) {
	sw := state.Switch(name)
	if sw == nil {
		return
	}
	now := showSwitch(state, sw)
	if slices.Contains(body.Automatic, "dpid") && sw.DPID == 0 && is(now.DPID, body.DPID) {
		body.DPID = ""
	}
	if slices.Contains(body.Automatic, "prefix") && !sw.Pinned && now.Prefix == body.Prefix {
		body.Prefix = ""
	}
}

type switchFilter struct {
	request.List
	Role      string `query:"role" enum:"tor,hypervisor,core,border"`
	Connected string `query:"connected" enum:"true,false"`
	Network   string `query:"network" doc:"Keep the first hops of this network"`
}

func (s *server) listSwitches(_ context.Context, f *switchFilter) (page api.Page[api.Switch], _ error) {
	s.engine.Read(func(state engine.State) {
		show := func(sw *location.Switch) api.Switch { return showSwitch(state, sw) }
		found, next := request.Select(&f.List, state.Switches(), func(sw *location.Switch) string { return sw.Name },
			func(sw *location.Switch) bool {
				shown := show(sw)
				return is(f.Role, sw.Role) && isBool(f.Connected, shown.Connected) &&
					(f.Network == "" || state.Hosts(sw.Name, f.Network)) &&
					f.Finds(sw.Name, shown.DPID, shown.Prefix, shown.VTEP, shown.Host)
			})
		page = pageOf(found, next, show)
	})
	return page, nil
}
