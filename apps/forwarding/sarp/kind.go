package sarp

import (
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/resource"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/internal/catalog"
)

// borderKind is the type of a border's events.
const borderKind = "border"

// siteBorder is a border as the API shows it.
type siteBorder struct {
	Name string `json:"name"`
	location.BorderSpec
	Labels map[string]string `json:"labels,omitempty" doc:"Those of its switch"`
	Peer   string            `json:"peer,omitempty" doc:"The site's other border"`
	Status []api.BorderVLAN  `json:"status" doc:"Who carries each VLAN"`
}

type borders = resource.Kind[location.Switch, location.BorderSpec, siteBorder]

// kind declares borders. One is written as a switch with the setting border.
func (a *app) kind() *borders {
	return &borders{
		Name: borderKind, Plural: "borders", PartOf: "switches", Usage: "inspect site borders",
		Example: `{"name":"west","role":"border","border":{"site":"west","site_port":"eth1","interconnect":["eth2"]}}`,
		Flags: []catalog.Flag{
			{Field: "site", Usage: "the `NAME` of a border's site"},
			{Field: "site_port", Usage: "a border's `PORT` toward its site"},
			{Field: "interconnect", Usage: "a border's `PORT` toward the other sites; may be repeated"},
			{Field: "vlans", Name: "vlan", Default: "0, untagged", Usage: "the `VLANS` that cross a border"},
			{Field: "master", Usage: "the `VLANS` that a border carries while its peer lives too"},
			{Field: "mac", Default: "derived", Usage: "the `MAC` that stands for a border's site"},
			{Field: "cache_seconds", Default: "30", Usage: "a border answers for a remote host for `N` seconds; 0 is no cache"},
			{Field: "probe_seconds", Default: "60", Usage: "a border checks on a local host after `N` silent seconds"},
		},
		Table:   catalog.Columns("NAME SITE PEER MAC CARRIES", borderRow),
		Reports: reports,

		NameOf:    func(sw *location.Switch) string { return sw.Name },
		Directory: &resource.Directory[location.Switch, location.BorderSpec]{Find: borderNamed, All: allBorders, Changes: borderChanges},
		Spec:      func(sw *location.Switch) location.BorderSpec { return *sw.Spec().Border },
		Show: func(state engine.State, sw *location.Switch) siteBorder {
			return siteBorder{BorderSpec: *sw.Spec().Border, Peer: sw.Peer, Status: a.vlans(state, sw.Border)}
		},
		Routes: a.routes,
	}
}

func borderRow(b siteBorder) []string {
	var carried []string
	for _, vlan := range b.Status {
		if vlan.Carrier == b.Name {
			carried = append(carried, strconv.Itoa(vlan.VLAN))
		}
	}
	return []string{b.Name, b.Site, b.Peer, b.MAC, strings.Join(carried, ",")}
}

// ifBorder returns nil for a switch that is none.
func ifBorder(sw *location.Switch) *location.Switch {
	if sw == nil || sw.Border == nil {
		return nil
	}
	return sw
}

func borderNamed(d *location.Directory, name string) *location.Switch {
	return ifBorder(d.Switch(name))
}

func allBorders(d *location.Directory) iter.Seq[*location.Switch] {
	var all []*location.Switch
	for site := range d.BorderSites() {
		all = append(all, d.Borders(site)...)
	}
	return slices.Values(all)
}

func borderChanges(changes location.Changes) (own []location.Change[location.Switch]) {
	for _, change := range changes.Switches {
		if change.Old, change.New = ifBorder(change.Old), ifBorder(change.New); change.Old != change.New {
			own = append(own, change)
		}
	}
	return own
}

// reportCarriers gives an event for each border of a site.
func reportCarriers(u *engine.Update, s *site) {
	for _, sw := range u.Borders(s.name) {
		u.StatusChanged(borderKind, sw.Name)
	}
}
