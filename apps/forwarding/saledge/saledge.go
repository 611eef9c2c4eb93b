// Package saledge is the distribution policy sal-edge: first hops find remote VMs
// by asking each other, in flows, and keep the answers with the learn action.
// The controller is in no exchange. It removes the entries that a write has made
// wrong, and the oldest of a full table. docs/distribution.md has the messages.
//
// It may import package policy, the packages of apps/internal and what they import, and no other app.
package saledge

import (
	"github.com/locus-sdn/locus/apps/distribution/policy"
	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// declared holds the registers that only this app uses.
var declared Declarations

var (
	// withIP says that the Address is the Target's, so that a message may teach it.
	withIP = declared.Flag("with-ip", Target, 60, "the lookup IP is the target's")
	// long marks a message that has too much of a frame behind it to fit every link.
	long = declared.Flag("long", Target, 61, "it is to be cut short")
	// heard marks an entry that the switch has added by itself.
	heard = declared.Flag("heard", NextHop, 60, "the entry is from another first hop")
)

// App returns the app. Under any other policy it does nothing.
func App(p policy.Policy) engine.App {
	return engine.App{Name: "saledge", Setup: func(r *engine.Registry) {
		if p != policy.SALEdge {
			return
		}
		a := &app{audits: newAudits()}
		a.declare(r)
		r.Switch(a.misses)
		r.Switch(a.arrivals)
		r.Switch(a.learning)
		r.Switch(a.sending)
		r.Links(a.shortening)
		r.Links(a.districts)
		r.Port(a.tunnelPort)
		r.Network(a.missesIn)
		r.Network(a.waysIn)
		r.VM(a.describe)
		r.VM(a.correct)
		r.VM(a.keepNextHop)
		r.OnPunt(leaveToSwitches, UnknownAddress, UnknownDestination)
		r.Observe(touchReports)
		r.Observe(a.audits.directoryChanged)
		r.Topology(a.audits.topologyChanged)
		r.HoldVacancies(a.audits.holds)
		r.Run(a.audits.run)
		r.Usage(a.usage)
		r.Settle(refuseTooWide)
		r.Check(examine)
		r.Check(examineWidth)
		r.Trace(engine.Tracer{Aside: a.aside, Notes: notes})
	}}
}

type app struct {
	// The tables of a miss.
	question, report, recheck, key, ask, compose, strip, fill, notice *controller.Table
	// The tables that send a message.
	widen, send, relay, fanOut, shorten, way *controller.Table
	// The tables that receive one.
	trust, screen, hear, answer, back, answered, resume, deliver *controller.Table
	// The tables that learn from it.
	keep, weigh, store, stored, storeIP *controller.Table
	// The tables of the switch's own VMs.
	asker, owner *controller.Table

	notHere, untrusted, full *Reason
	audits                   *audits
}

func (a *app) declare(r *engine.Registry) {
	r.Declare(&declared)
	table := func(name, purpose string) *controller.Table { return r.Table(FromVM, "edge-"+name, purpose) }
	a.question = table("question", "turns a VM's request for an unknown address into a request to the other first hops")
	a.report = table("report", "shows the controller a miss that may be for a host which is not registered")
	a.recheck = table("recheck", "takes a frame for a miss if its entry has lost the flow for the MAC")
	a.key = table("key", "looks up the IP that decides where a frame goes, or none if its MAC does")
	a.ask = table("ask", "starts a request for the destination of a frame")
	a.compose = table("compose", "puts an empty request in front of the frame")
	a.notice = table("notice", "puts an empty notice in front of a redirected frame, once a second")
	a.strip = table("strip", "makes that message the start of the frame")
	a.fill = table("fill", "writes the addresses into that message")

	a.widen = table("widen", "sends a message about a VM of a district with each of its two locations")
	a.send = table("send", "starts a frame toward the network's other first hops, and no VM")
	a.relay = table("relay", "copies such a frame to the network's hypervisors below this ToR")
	a.fanOut = table("fan-out", "copies such a frame to the VTEP of each other first hop")
	a.shorten = table("shorten", "sends a message with the frame behind it cut off")
	a.way = table("way", "says how to reach the location in the target's delegate")

	a.trust = table("trust", "takes messages only from the VTEPs of the network's first hops")
	a.screen = table("screen", "drops a message whose location is not the one that this switch uses")
	a.hear = table("hear", "takes in a request or a notice")
	a.answer = table("answer", "learns the asker, and turns a request for a VM of this switch into its answer")
	a.back = table("back", "sends an answer to the asker's first hop")
	a.answered = table("answered", "learns from an answer for a VM of this switch, and passes on any other")
	a.resume = table("resume", "turns an answer back into the VM's request, with its target known")
	a.deliver = table("deliver", "delivers a waiting frame if its VM is on this switch")

	a.keep = table("keep", "looks for an entry of the VM that a message describes")
	a.weigh = table("weigh", "decides whether that entry is added, renewed or left")
	a.store = table("store", "adds the entry's flow to find")
	a.stored = table("stored", "tells the controller if there was no room for it")
	a.storeIP = table("store-ip", "adds the entry's flow to locate")

	a.asker = table("asker", "describes the VM of this switch that has the lookup MAC")
	a.owner = table("owner", "describes the VM of this switch that has the lookup IP, or else the lookup MAC")

	a.notHere = r.Drop("not-on-this-switch", "it went to each first hop of its network, and is not for this one")
	a.untrusted = r.Drop("forged-message", "it poses as a first hop's message, and comes from a VTEP that is none")
	a.full = r.Punt("table-full", "it is a first hop's message, and the switch has no room for its entry", a.audits.makeRoom(a.keep))
}

var toController = ofproto.Output{Port: ofproto.PortController}

// as looks up a MAC of the frame in a table.
func as(table *controller.Table, mac ofproto.Field) []ofproto.Action {
	return []ofproto.Action{mac.All().CopyTo(Subject), table.Call()}
}
