package engine

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// A store may be older than a switch's flows in two ways that Locus can prove. Any store may lack an id that the
// switch has, although it has never given out one so high. And a restored one may place a VM elsewhere than the switch does.

const (
	// cursorsKind holds numbers by name. Every release reads these records, and passes over names that it does not know.
	cursorsKind = "cursors"
	// highestVM is the cursor with the highest id that a VM has had. It is stored with the first VM, and before a deletion could hide that id.
	highestVM = "highest-vm"
	// removedPrefix and a dpid name a cursor which says that the store has had that switch.
	removedPrefix = "removed-"
)

// ledger is a store as the directory sees it. It keeps highestVM, and passes on the switches that were removed.
// The engine's lock guards it.
type ledger struct {
	location.Store
	removed func(dpid uint64)
	// atStart is 0 for a store with no highestVM.
	highest, stored, atStart uint32
}

func cursor(name string, n uint32) location.Record {
	return location.Record{Kind: cursorsKind, Name: name, Data: strconv.AppendUint(nil, uint64(n), 10)}
}

func (l *ledger) Load(each func(location.Record) error) error {
	return l.Store.Load(func(r location.Record) error {
		if r.Kind == cursorsKind && r.Name == highestVM {
			n, _ := strconv.ParseUint(string(r.Data), 10, 32) // The directory refuses a damaged one.
			l.stored = uint32(n)
		} else if text, is := strings.CutPrefix(r.Name, removedPrefix); is && r.Kind == cursorsKind {
			dpid, _ := strconv.ParseUint(text, 16, 64)
			l.removed(dpid)
		}
		return each(r)
	})
}

// opened follows Load.
func (l *ledger) opened(d *location.Directory) {
	l.highest = l.stored
	for network := range d.Networks() {
		for _, seat := range d.Seats(network.Name) {
			l.highest = max(l.highest, seat.VM.ID)
		}
	}
	if l.stored > 0 {
		l.atStart = l.highest
	}
}

// changed follows Write.
func (l *ledger) changed(changes []location.Change[location.VM]) {
	for _, change := range changes {
		if change.New != nil {
			l.highest = max(l.highest, change.New.ID)
		}
	}
}

func (l *ledger) Write(records []location.Record) error {
	hides := func(r location.Record) bool { return r.Kind == "vms" && (l.stored == 0 || r.Data == nil) }
	id := max(l.highest, 1)
	if id == l.stored || !slices.ContainsFunc(records, hides) {
		return l.Store.Write(records)
	}
	err := l.Store.Write(append(records, cursor(highestVM, id)))
	if err == nil {
		l.stored = id
	}
	return err
}

// holding is what a switch has of Locus's flows.
type holding struct {
	objects map[controller.Object]bool
	// places has, for each VM, what its flows say of its addresses and of where it is.
	places map[controller.Object][]string
}

// place returns what a flow of a VM says in words that every release has, or "".
func place(f ofproto.Flow) string {
	switch f.Table {
	case pipeline.Find.ID:
		return string(f.AppendKey(nil)) + ofproto.ActionsString(f.Actions)
	case pipeline.Locate.ID:
		return string(f.AppendKey(nil))
	}
	return ""
}

// readHolding reads all of a switch.
func readHolding(ctx context.Context, conn *ofproto.Conn, withPlaces bool) (holding, error) {
	h := holding{map[controller.Object]bool{}, map[controller.Object][]string{}}
	err := conn.ScanFlows(ctx, func(f ofproto.FlowStats) {
		object, _, ours := controller.ParseCookie(f.Cookie)
		if !ours {
			return
		}
		if h.objects[object] = true; withPlaces && object.Kind() == VMKind && place(f.Flow) != "" {
			h.places[object] = append(h.places[object], place(f.Flow))
		}
	})
	return h, err
}

// readNewer reads only the VMs whose ids the store had not reached when it was opened. Every switch is asked that after a start.
func (l *ledger) readNewer(ctx context.Context, conn *ofproto.Conn) (holding, error) {
	h := holding{objects: map[controller.Object]bool{}}
	err := conn.TableFlows(ctx, pipeline.Find.ID, func(f ofproto.FlowStats) {
		if object, _, ours := controller.ParseCookie(f.Cookie); ours && object.Kind() == VMKind && object.ID() > l.atStart {
			h.objects[object] = true
		}
	})
	return h, err
}

// checkCopy refuses a switch on which readNewer has found something.
func checkCopy(h holding) error {
	if len(h.objects) == 0 {
		return nil
	}
	return fmt.Errorf("the store is a copy that is older than its flows, so it is left alone: the store lacks %d of its VMs; "+
		"restart Locus with the right --data or --etcd, or to cut those off, run: locus serve --take-over", len(h.objects))
}

// noteMoved takes in an object whose flows may differ from the backup's by now, and so prove nothing. It needs the lock.
func (o *ownership) noteMoved(object controller.Object) {
	if o.moved != nil {
		o.moved[object] = true
	}
}

// checkRestored refuses a switch whose VMs or networks are not as a restored store has them.
func (e *Engine) checkRestored(name string, h holding) error {
	var vms, networks, different int
	e.Read(func(s State) {
		for object := range h.objects {
			switch {
			case e.owned.moved[object]:
			case object.Kind() == VMKind && s.VMByID(object.ID()) == nil:
				vms++
			case object.Kind() == NetworkKind && s.NetworkByID(object.ID()) == nil:
				networks++
			}
		}
		if site := s.Site(name); site != nil && len(h.objects) > 0 {
			different = site.placedOtherwise(h)
		}
	})
	const cause = "the store was restored from a backup that is older than its flows, so it is left alone"
	switch {
	case vms+networks > 0:
		return fmt.Errorf("%s: the backup lacks %d of its VMs and %d of its networks; "+
			"restore a newer backup, or to cut those off, restart Locus and run: locus serve --take-over", cause, vms, networks)
	case different > 0:
		return fmt.Errorf("%s: %d of its VMs have moved, changed or gone since; "+
			"restore a newer backup, or to put those back as they were, restart Locus and run: locus serve --take-over", cause, different)
	}
	return nil
}

// placedOtherwise counts the VMs whose flows on the switch differ from the store's.
func (s *Site) placedOtherwise(h holding) (n int) {
	objects := maps.Clone(h.objects)
	s.objects(func(object controller.Object) { objects[object] = true })
	b := &builder{site: s}
	for object := range objects {
		if object.Kind() != VMKind || s.engine.owned.moved[object] {
			continue
		}
		// A switch with a table has whichever remote VMs it asked for.
		if vm := s.VMByID(object.ID()); vm == nil || s.KeepsTable && vm.Switch != s.Self.Name {
			continue
		}
		var want []string
		out := new(controller.Output)
		b.build(object, out)
		for _, f := range out.Flows() {
			if text := place(f); text != "" {
				want = append(want, text)
			}
		}
		if !slices.Equal(slices.Sorted(slices.Values(want)), slices.Sorted(slices.Values(h.places[object]))) {
			n++
		}
	}
	return n
}
