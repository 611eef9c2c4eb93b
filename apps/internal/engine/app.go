// Package engine joins the directory to the controller. It runs the apps as
// one controller.Program, and works out which objects on which switches each
// change of the directory or the topology touches.
//
// It may import controller, location and the other packages of apps/internal.
// It knows no app.
package engine

import (
	"context"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// App is one feature. Any of its functions may be nil.
type App struct {
	// ID goes into the cookies of its flows, so it must stay the same between
	// releases. An app without flows needs none.
	ID   controller.AppID
	Name string
	// Trials are flows that tell what a switch can do.
	Trials []controller.Trial

	// These give the flows of one object on one switch, as a pure function of the Site.

	// Switch is rebuilt when the switch's record changes.
	Switch func(*Site, *controller.Output)
	// Links is rebuilt when any link or any switch's record changes.
	Links func(*Site, *controller.Output)
	// Port is rebuilt when the port, its link or its VMs change.
	Port func(*Site, *controller.Port, *controller.Output)
	// Network is called for the networks that the switch serves. It is rebuilt
	// when their VMs on or below the switch change, or their first hops do.
	Network func(*Site, *location.Network, *controller.Output)
	// VM is rebuilt when the VM or its port changes, on each switch that holds it.
	VM func(*Site, *Entry, *controller.Output)

	// Tables, which one app at most has, decides which remote VMs the switches hold.
	Tables Tables

	// These are for an app whose flows follow from state of its own, which it touches as that changes.

	// Objects yields those of the app's Kind that may have flows on a switch, and Object gives the flows of one.
	Kind    controller.Kind
	Objects func(*Site, func(controller.Object))
	Object  func(*Site, controller.Object, *controller.Output)
	// Recall gets, at start, each record of the kind Records that the app gave to Engine.Store.
	Records string
	Recall  func(name string, data []byte) error

	// Kinds are the kinds of object that the app declares. Their changes are in location.Changes.
	Kinds []Kind

	// Wants gives the ports that the app needs on a switch. They are made and kept
	// if its bridge is adopted. It is asked when the switch's record, VMs, networks or links change.
	Wants func(State, *location.Switch) []PortSpec
	// Naming gives the ports whose interface asks for the VM of a name. It is called under the lock.
	Naming func(vm string) []location.Attachment

	// These react.

	// Connect may read a switch that has connected, before any of its flows change. It runs without the lock.
	Connect func(ctx context.Context, e *Engine, name string, conn *ofproto.Conn) error
	// Changed follows each write to the directory, under the lock. What it writes itself is queued: see Update.Queue.
	Changed func(*Update, location.Changes)
	// Status follows each call of Update.StatusChanged, under the lock.
	Status func(s State, kind, name string)
	// Topology follows each change of switches, ports or links, under the lock.
	Topology func(*Update, controller.Events)
	// Punt gets frames that flows sent to the controller, without the lock. It
	// returns true to keep the frame from the apps after it.
	Punt func(*Engine, *Punt) bool
	// Run does the app's background work until ctx ends.
	Run func(context.Context, *Engine)
}

// The kinds of object that own flows, beside controller.PortKind.
const (
	SwitchKind controller.Kind = iota
	LinksKind
	NetworkKind
	VMKind
)

// A switch has one object of each of these.
var (
	SwitchObject = SwitchKind.Object(0)
	LinksObject  = LinksKind.Object(0)
)
