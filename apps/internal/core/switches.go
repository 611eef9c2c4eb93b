package core

import (
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/locus-sdn/locus/apps/internal/endpoint"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/resource"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/internal/catalog"
)

type switchItem = resource.Item[location.SwitchSpec]

var switches = &resource.Kind[location.Switch, location.SwitchSpec, api.Switch]{
	Name: "switch", Plural: "switches", Usage: "declare and inspect switches",
	Example: `{"name":"tor1","role":"tor","capacity":5000}`,
	Flags: []catalog.Flag{
		{Field: "role", Default: "tor", Usage: "its `ROLE`: tor, hypervisor, core, boundary or border"},
		{Field: "dpid", Usage: "know it by this datapath id in `HEX`, not by its bridge's name"},
		{Field: "prefix", Default: "allocated", Usage: "pin a ToR's or a boundary's location to `PREFIX`, such as 02:11:11:11"},
		{Field: "peer", Usage: "the other `SWITCH` of a protection pair, of a district's boundaries or of a site's borders"},
		{Field: "district", Usage: "the `DISTRICT` that it is in, or that a boundary stands for"},
		{Field: "forwarding", Default: "bridged", Usage: "the `KIND` of first hop: bridged or routed"},
		{Field: "capacity", Default: "no limit", Usage: "hold `N` remote entries at most"},
		{Field: "vtep", Usage: "its VXLAN tunnel `ADDRESS`, in IPv4"},
		{Field: "underlay_mtu", Default: "unknown", Usage: "the `MTU` of the underlay at its VTEP"},
		{Field: "uplink", Usage: "its `PORT` to an ordinary Ethernet network, which must be trusted: an interface, a bond, or eth0,eth1"},
	},
	Table: catalog.Columns("NAME ROLE STATE DPID PREFIX TORS FLOWS WARNINGS", switchRow),

	NameOf: func(s *location.Switch) string { return s.Name },
	Directory: &resource.Directory[location.Switch, location.SwitchSpec]{
		Find: (*location.Directory).Switch, All: (*location.Directory).Switches, Delete: (*location.Tx).DeleteSwitch,
		Changes: func(c location.Changes) []location.Change[location.Switch] { return c.Switches },
		Put:     func(tx *location.Tx, s switchItem) error { return tx.PutSwitch(s.Name, s.Spec) },
	},
	Spec:     (*location.Switch).Spec,
	Show:     showSwitch,
	List:     resource.ListBy(selectSwitches),
	Affected: switchesAffected,
	Found:    func(s *location.Switch) bool { return !s.Declared },

	Automatic: func(s *location.Switch, item *switchItem) {
		if s.Prefix != 0 && !s.Pinned {
			item.Spec.Prefix, item.Automatic = s.Prefix.String(), []string{"prefix"}
		}
	},
	Keep: keepSwitch,
	Apply: func(tx endpoint.Tx, items []switchItem) (early, late []resource.Step) {
		// Whatever names a value goes before whatever would be allocated one.
		return resource.Steps(items, func(s switchItem) bool { return s.Spec.Prefix != "" }, func(s switchItem) error { return applySwitch(tx.Tx, s) }), nil
	},
	PruneLast: true,
}

func switchRow(s api.Switch) []string {
	state := "disconnected"
	if s.Connected && s.Synced {
		state = "connected"
	} else if s.Connected {
		state = "syncing"
	}
	return []string{s.Name, s.Role, state, s.DPID, s.Prefix, strings.Join(s.ToRs, ","), strconv.Itoa(s.Flows), catalog.Number(len(s.Warnings))}
}

func showSwitch(state engine.State, sw *location.Switch) api.Switch {
	status := state.Status(sw.Name)
	shown := api.Switch{
		Name: sw.Name, SwitchSpec: sw.Spec(), MAC: sw.MAC().String(), Declared: sw.Declared, ToRs: endpoint.Array(sw.ToRs),
		Connected: status.Connected, Synced: status.Synced, Host: status.Host, Software: status.Software,
		Flows: status.Flows, PacketIns: status.PacketIns, Lacks: status.Lacks, Warnings: endpoint.Array(status.Warnings),
	}
	if sw.Uplink != nil {
		shown.UplinkState, shown.UplinkMTU = string(sw.Uplink.State), sw.Uplink.MTU
	}
	shown.DistrictLocation = state.DistrictLocation(sw.District).String()
	if shown.DPID == "" && status.DPID != 0 {
		shown.DPID, shown.Automatic = location.FormatDPID(status.DPID), append(shown.Automatic, "dpid")
		shown.Basis = digest(sw.Name, shown.DPID)
	}
	if shown.Prefix == "" && sw.Prefix != 0 {
		shown.Prefix, shown.Automatic = sw.Prefix.String(), append(shown.Automatic, "prefix")
	}
	return shown
}

func switchesAffected(state engine.State, events controller.Events) iter.Seq[*location.Switch] {
	return func(yield func(*location.Switch) bool) {
		for _, name := range events.Switches {
			if sw := state.Switch(name); sw != nil && !yield(sw) {
				return
			}
		}
	}
}

// keepSwitch keeps a switch that was read and sent back from pinning what Locus filled in.
// A body without the list automatic counts as read if it spells out the defaults, as a GET does.
func keepSwitch(state engine.State, sw *location.Switch, body *api.Switch) error {
	now := showSwitch(state, sw)
	listed := func(field string) bool {
		return slices.Contains(body.Automatic, field) || body.Automatic == nil && body.Role != "" && body.Forwarding != ""
	}
	if listed("dpid") && body.Basis == digest(sw.Name, body.DPID) {
		body.DPID = now.DPID
	}
	if listed("dpid") && sw.DPID == 0 && (body.DPID == now.DPID || now.DPID == "" && body.Automatic != nil) {
		body.DPID = ""
	}
	if listed("prefix") && !sw.Pinned && now.Prefix == body.Prefix {
		body.Prefix = ""
	}
	return nil
}

// applySwitch gives a switch an automatic prefix by pinning it and letting go, since an unpinned ToR keeps the one it has.
func applySwitch(tx *location.Tx, s switchItem) error {
	if err := checkAutomatic(s.Automatic, "prefix", "dpid"); err != nil {
		return err
	}
	if slices.Contains(s.Automatic, "dpid") {
		s.Spec.DPID = ""
	}
	old := tx.Switch(s.Name)
	if old != nil && s.Spec.DPID == "" {
		s.Spec.DPID = old.Spec().DPID // Adoption fills it in, and leaves no mark.
	}
	if slices.Contains(s.Automatic, "prefix") {
		if old == nil || old.Prefix.String() != s.Spec.Prefix {
			if err := unlessTaken("prefix", tx.PutSwitch(s.Name, s.Spec)); err != nil {
				return err
			}
		}
		s.Spec.Prefix = ""
	}
	return tx.PutSwitch(s.Name, s.Spec)
}

type switchQuery struct {
	resource.Query
	Role      string `query:"role" enum:"tor,hypervisor,core,boundary,border" usage:"only those with this ROLE"`
	District  string `query:"district" doc:"Keep the switches in this district" usage:"only those in DISTRICT"`
	Connected string `query:"connected" enum:"true,false" usage:"only those connected, or with =false the others"`
	Network   string `query:"network" doc:"Keep the first hops of this network" usage:"only the first hops of NETWORK"`
}

func selectSwitches(state engine.State, q *switchQuery) (resource.Selection[location.Switch], error) {
	return resource.Selection[location.Switch]{Keep: func(sw *location.Switch) bool {
		shown := showSwitch(state, sw)
		return endpoint.Is(q.Role, sw.Role) && endpoint.IsBool(q.Connected, shown.Connected) &&
			(q.District == "" || q.District == sw.District || q.District == state.DistrictOf(sw)) &&
			(q.Network == "" || state.Hosts(sw.Name, q.Network)) &&
			q.Finds(sw.Name, shown.DPID, shown.Prefix, shown.VTEP, shown.Host)
	}}, nil
}
