// Package engine joins the directory to the controller. It runs what the apps
// have registered as one controller.Program, and works out which objects on
// which switches each change of the directory or the topology touches.
//
// It may import controller, location and the other packages of apps/internal.
// It names no feature.
package engine

import "github.com/locus-sdn/locus/controller"

// App is one feature.
type App struct {
	Name string
	// ID goes into the cookies of its flows. A new app leaves it 0: the others keep theirs so that an upgrade changes no flow.
	ID controller.AppID
	// Setup registers all that the app owns.
	Setup func(*Registry)
}

// The kinds of object that own flows, beside controller.PortKind and those of Registry.NumberedObjects.
const (
	SwitchKind controller.Kind = iota
	LinksKind
	NetworkKind
	VMKind
	// sharedKind is for the objects of every ObjectSet.
	sharedKind
)

// A switch has one object of each of these.
var (
	SwitchObject = SwitchKind.Object(0)
	LinksObject  = LinksKind.Object(0)
)

// What a cookie has room for.
const lastAppID, lastObjectID = 1<<4 - 1, 1<<22 - 1
