// Package sarp runs site borders (RFC 7586). A border stands for all hosts of an
// ordinary Ethernet site with one MAC. Its flows rewrite and forward; the
// controller learns from copies of ARP and ND, steers stray frames, and decides
// which border of a pair carries each VLAN.
//
// It may import the packages of apps/internal and what they import, and no other app.
package sarp

import (
	"context"
	"slices"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// kind is that of the app's objects: siteObject, and one for each block of addresses.
const kind controller.Kind = 6

// siteObject has the flows that follow from a border's ports, VLANs and neighbors.
var siteObject = kind.Object(0)

// app is what the borders have learned. The engine's lock guards it.
type app struct {
	log   logrus.FieldLogger
	sites map[string]*site
	// hosts are the local hosts of all sites. An address is at one site at most.
	hosts table[*host]
	// unsaved are the hosts and sites whose records in the store are out of date.
	unsavedHosts map[address]bool
	unsavedSites map[string]bool
	storeFailing bool // only save uses it
}

// declared holds the tables, registers and reasons that only this app uses.
var declared pipeline.Declarations

var (
	borderSighting   = declared.Punt(23, "border-sighting", "it is a copy for a border to learn from")
	borderStray      = declared.Punt(24, "border-stray", "the border has no flow that leads to its destination")
	borderHeartbeat  = declared.Punt(25, "border-heartbeat", "it is a heartbeat between a site's borders")
	borderLoop       = declared.Drop(26, "border-loop", "its source is a border that cannot be on this side")
	notABorderPort   = declared.Drop(27, "not-a-border-port", "a border takes frames only from its site port and its interconnect")
	vlanNotCarried   = declared.Drop(28, "vlan-not-carried", "the border does not have the VLAN, or its peer carries it")
	notForThisBorder = declared.Drop(29, "not-for-this-border", "it is for another site, or of a kind that stays on its link")
)

// App returns the app.
func App(log logrus.FieldLogger) engine.App {
	a := &app{log: log, sites: map[string]*site{}, hosts: table[*host]{}, unsavedHosts: map[address]bool{}, unsavedSites: map[string]bool{}}
	return engine.App{Name: "sarp", ID: 14, Setup: func(r *engine.Registry) {
		r.Declare(&declared)
		r.Kind(a.kind())
		r.Records(recordKind, a.recall)
		r.Reserve(onBorder)
		r.Switch(rules)
		r.NumberedObjects(kind, engine.Numbered{On: a.objects, Build: a.build})
		r.Observe(a.changed)
		r.Topology(a.topologyChanged)
		r.OnPunt(a.punt, borderSighting, borderStray, borderHeartbeat)
		r.Run(a.run)
	}}
}

// onBorder reserves every port of a border, which has no links.
func onBorder(d *location.Directory, name, _ string) bool {
	sw := d.Switch(name)
	return sw != nil && sw.Role == location.Border
}

// border is one border, under the lock.
type border struct {
	*engine.Site
	*location.BorderSettings
	app  *app
	site *site
}

// borderAt returns nil unless the switch is a border that has connected.
func (a *app) borderAt(view *engine.Site) *border {
	if view == nil || view.Self.Border == nil || a.sites[view.Self.Border.Site] == nil {
		return nil
	}
	return &border{view, view.Self.Border, a, a.sites[view.Self.Border.Site]}
}

// carrier returns the connected border that forwards a site's VLAN, or nil.
func (a *app) carrier(s engine.State, at *site, vlan uint16) *border {
	if b := a.borderAt(s.Site(at.Duties[vlan].Carrier)); b != nil && b.Bridge.Connected() && b.site == at {
		return b
	}
	return nil
}

// master returns the settings that hold for a site's VLAN, whichever border carries it, or nil.
func master(s engine.State, site string, vlan uint16) *location.BorderSettings {
	if pair := s.BordersOf(site, vlan); len(pair) > 0 {
		return pair[0].Border
	}
	return nil
}

// siteOf returns the site of this controller that a MAC stands for, or "".
func siteOf(s engine.State, mac ofproto.MAC) string {
	for name := range s.BorderSites() {
		if slices.ContainsFunc(s.Borders(name), func(sw *location.Switch) bool { return sw.Border.MAC == mac }) {
			return name
		}
	}
	return ""
}

// ports returns the numbers of those of the named ports that exist.
func (b *border) ports(names ...string) (numbers []uint32) {
	for _, name := range names {
		if port := b.Bridge.PortNamed(name); port != nil {
			numbers = append(numbers, port.Number)
		}
	}
	return numbers
}

func (a *app) changed(u *engine.Update, changes location.Changes) {
	isBorder := func(sw *location.Switch) bool { return sw.Border != nil }
	if !slices.ContainsFunc(changes.Switches, func(c location.Change[location.Switch]) bool { return slices.ContainsFunc(c.Versions(), isBorder) }) {
		return
	}
	for at, h := range a.hosts.all() {
		if master(u.State, h.Site, at.vlan) == nil {
			a.forget(u, at)
		}
	}
	for name, s := range a.sites {
		if len(u.Borders(name)) == 0 {
			delete(a.sites, name)
			a.unsavedSites[name] = true
		}
		for at, r := range s.remotes.all() {
			if settings := master(u.State, name, at.vlan); settings == nil || time.Until(r.expires) > seconds(settings.CacheSeconds) {
				s.uncache(u, at)
			}
		}
	}
	for name := range u.BorderSites() {
		s := a.site(name)
		a.elect(u, s)
		s.touchAll(u)
	}
}

func (a *app) topologyChanged(u *engine.Update, events controller.Events) {
	names := slices.Clone(events.Switches)
	for _, end := range events.Ports {
		names = append(names, end.Switch)
	}
	for _, name := range slices.Compact(names) {
		if sw := u.Switch(name); sw != nil && sw.Border != nil {
			u.Change.Touch(name, siteObject)
			a.elect(u, a.site(sw.Border.Site))
		}
	}
}

func seconds(n int) time.Duration { return time.Duration(n) * time.Second }

const beatsPerSweep = int(time.Second / beatInterval)

func (a *app) run(ctx context.Context, e *engine.Engine) {
	defer a.save(e)
	var beats int
	engine.Every(ctx, beatInterval, func() {
		var idle bool
		e.Read(func(engine.State) { idle = len(a.sites)+len(a.unsavedSites) == 0 })
		if idle {
			return
		}
		beats++
		_, _ = e.Update(func(u *engine.Update) error {
			for _, s := range a.sites {
				a.watch(u, s)
			}
			if beats%beatsPerSweep == 0 {
				a.sweep(u)
			}
			return nil
		})
		a.save(e)
	})
}
