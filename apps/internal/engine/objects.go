package engine

import (
	"hash/crc32"
	"iter"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

// Objects describes flows that follow from an app's own objects, each of which has a key.
type Objects struct {
	// On yields the keys of the objects that have flows on a switch, and Build gives the flows of one.
	On    func(*Site) iter.Seq[string]
	Build func(*Site, string, *controller.Output)
	// Reads is what else they depend on. A change of it rebuilds them all. To rebuild fewer, observe it and call Touch.
	Reads []Dep
	// OfNetwork, if set, yields the keys that are rebuilt whenever and wherever the flows of the network with an id are.
	OfNetwork func(id uint32) iter.Seq[string]
}

// Dep reports whether a write or a change of the topology concerns something.
type Dep func(location.Changes, controller.Events) bool

// The parts of the directory and the topology, as dependencies.
var (
	Switches Dep = func(c location.Changes, _ controller.Events) bool { return len(c.Switches) > 0 }
	Networks Dep = func(c location.Changes, _ controller.Events) bool { return len(c.Networks) > 0 }
	VMs      Dep = func(c location.Changes, _ controller.Events) bool { return len(c.VMs) > 0 }
	Ports    Dep = func(_ location.Changes, e controller.Events) bool { return len(e.Ports) > 0 }
	Links    Dep = func(_ location.Changes, e controller.Events) bool { return len(e.Links) > 0 }
)

// ObjectSet is registered Objects. There may be any number of them.
//
// A cookie has no room to name a set or a key. So keys are hashed to a few
// objects for each set, and all that share an object are rebuilt together.
type ObjectSet struct {
	owned[Objects]
	noun string
}

const objectsPerSet = 256

// Objects adds a set. The noun says what its objects are, such as "mirror".
func (r *Registry) Objects(noun string, objects Objects) *ObjectSet {
	set := &ObjectSet{owned[Objects]{r.app, objects}, noun}
	r.all.sets = append(r.all.sets, set)
	if len(objects.Reads) == 0 {
		return set
	}
	follow := func(u *Update, changes location.Changes, events controller.Events) {
		for _, concerns := range objects.Reads {
			if concerns(changes, events) {
				set.TouchAll(u)
				return
			}
		}
	}
	r.Observe(func(u *Update, changes location.Changes) { follow(u, changes, controller.Events{}) })
	r.Topology(func(u *Update, events controller.Events) { follow(u, location.Changes{}, events) })
	return set
}

func (s *ObjectSet) slot(n uint32) controller.Object {
	return sharedKind.Object((crc32.ChecksumIEEE([]byte(s.noun)) + n%objectsPerSet) & lastObjectID)
}

func (s *ObjectSet) object(key string) controller.Object {
	return s.slot(crc32.ChecksumIEEE([]byte(key)))
}

// TouchOn rebuilds an object on one switch.
func (s *ObjectSet) TouchOn(u *Update, name, key string) { u.Change.Touch(name, s.object(key)) }

// TouchIn rebuilds an object on the switches that serve a network.
func (s *ObjectSet) TouchIn(u *Update, network *location.Network, key string) {
	u.touchWhereServed(network, s.object(key))
}

func (s *ObjectSet) followNetwork(u *Update, name string, id uint32) {
	if s.call.OfNetwork != nil {
		for key := range s.call.OfNetwork(id) {
			s.TouchOn(u, name, key)
		}
	}
}

// Touch rebuilds an object on every switch.
func (s *ObjectSet) Touch(u *Update, key string) { u.touchEverywhere(s.object(key)) }

// TouchAll rebuilds the whole set on every switch.
func (s *ObjectSet) TouchAll(u *Update) {
	for n := range uint32(objectsPerSet) {
		u.touchEverywhere(s.slot(n))
	}
}

// member is one object of a set.
type member struct {
	set *ObjectSet
	key string
}

// members returns the objects of every set that are on the switch, by the object that holds their flows.
func (s *Site) members() map[controller.Object][]member {
	members := map[controller.Object][]member{}
	for _, set := range s.engine.apps.sets {
		s.engine.guard(set.app, "listing its objects", func() {
			for key := range set.call.On(s) {
				members[set.object(key)] = append(members[set.object(key)], member{set, key})
			}
		})
	}
	return members
}

// Numbered describes the objects of an app that has a controller.Kind to itself, and touches them by id.
type Numbered struct {
	On    func(*Site, func(controller.Object))
	Build func(*Site, controller.Object, *controller.Output)
}

// NumberedObjects is for the apps whose kind is in the cookies of a release. A new app uses Objects.
func (r *Registry) NumberedObjects(kind controller.Kind, objects Numbered) {
	if _, taken := r.all.numbered[kind]; taken || kind <= sharedKind || kind >= controller.PortKind {
		r.clash("the kind of object %d is not free", kind)
	}
	r.all.numbered[kind] = owned[Numbered]{r.app, objects}
}
