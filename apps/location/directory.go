package location

import (
	"fmt"
	"iter"
	"maps"
	"net/netip"
	"time"

	"github.com/locus-sdn/locus/apps/internal/records"
)

// Directory is every switch, network and VM, in memory and indexed.
type Directory struct {
	// Records holds labels, and the objects of the kinds that apps declare. Only a transaction may change it.
	Records *records.Set

	store       Store
	collections map[string]stored

	switches  *collection[Switch]
	networks  *collection[Network]
	vms       *collection[VM]
	vacancies *collection[Vacancy]
	gateways  *gateways
	districts *districts
	cursors   *collection[uint32]
	extras    extras

	switchByID     map[uint32]*Switch
	switchByPrefix map[Prefix]*Switch
	switchByDPID   map[uint64]*Switch
	tors           []*Switch
	hypervisors    map[string][]string  // by ToR
	borders        map[string][]*Switch // by site
	networkByID    map[uint32]*Network
	learning       []*Network
	networkByVNI   map[uint32]*Network
	switchByVTEP   map[netip.Addr]*Switch
	unmanaged      map[netip.Addr]int // how many VMs are behind each VTEP
	vmByID         []*VM
	lowestFreeVM   uint32
	members        map[string]*members // by network
	guests         map[string]*guests  // by switch
	delegates      map[Prefix]*delegates
	vacated        map[Prefix][]*Vacancy
	ending         map[int64]map[*Vacancy]bool // by the second of Until
	left           map[string][]*Vacancy       // by VM
	leftIn         map[uint32][]*Vacancy       // by network
}

// Open reads a directory from its store. Records of a kind that the directory
// does not own go to other, which may be nil if there are none.
func Open(store Store, other func(Record) error) (*Directory, error) {
	d := &Directory{
		Records:        new(records.Set),
		store:          store,
		extras:         extras{},
		collections:    map[string]stored{},
		switchByID:     map[uint32]*Switch{},
		switchByPrefix: map[Prefix]*Switch{},
		switchByDPID:   map[uint64]*Switch{},
		hypervisors:    map[string][]string{},
		borders:        map[string][]*Switch{},
		networkByID:    map[uint32]*Network{},
		networkByVNI:   map[uint32]*Network{},
		switchByVTEP:   map[netip.Addr]*Switch{},
		unmanaged:      map[netip.Addr]int{},
		lowestFreeVM:   1,
		members:        map[string]*members{},
		guests:         map[string]*guests{},
		delegates:      map[Prefix]*delegates{},
		vacated:        map[Prefix][]*Vacancy{},
		ending:         map[int64]map[*Vacancy]bool{},
		left:           map[string][]*Vacancy{},
		leftIn:         map[uint32][]*Vacancy{},
	}
	d.switches = newCollection(d, "switches", d.indexSwitch)
	d.networks = newCollection(d, "networks", d.indexNetwork)
	d.vms = newCollection(d, "vms", d.indexVM)
	d.vms.encode, d.vms.decode = encodeVM, d.extras.decodeVM
	d.vacancies = newCollection(d, "vacancies", d.indexVacancy)
	d.gateways = newGateways(d)
	d.districts = newDistricts(d)
	d.cursors = newCollection(d, "cursors", func(*uint32, bool) {})

	err := store.Load(func(r Record) error {
		if c := d.collections[r.Kind]; c != nil {
			return c.load(r.Name, r.Data)
		}
		if records.IsLabelsKind(r.Kind) {
			return d.loadLabels(r)
		}
		if other == nil {
			return fmt.Errorf("the store has records of the unknown kind %q", r.Kind)
		}
		return other(r)
	})
	if err != nil {
		return nil, err
	}
	for name := range d.members {
		if d.Network(name) == nil {
			return nil, fmt.Errorf("the store is damaged: it has VMs of network %q, but not the network", name)
		}
	}
	return d, nil
}

// put adds a key to a map or deletes it. The zero key stands for none.
func put[K comparable, V any](m map[K]V, key K, value V, add bool) {
	var none K
	if add && key != none {
		m[key] = value
	} else {
		delete(m, key)
	}
}

// Switch returns the switch of that name, or nil.
func (d *Directory) Switch(name string) *Switch { return d.switches.items[name] }

// Network returns the network of that name, or nil.
func (d *Directory) Network(name string) *Network { return d.networks.items[name] }

// VM returns the VM of that name, or nil.
func (d *Directory) VM(name string) *VM { return d.vms.items[name] }

// NetworkByID returns the network with that id, or nil.
func (d *Directory) NetworkByID(id uint32) *Network { return d.networkByID[id] }

// VMByID returns the VM with that id, or nil.
func (d *Directory) VMByID(id uint32) *VM {
	if int(id) >= len(d.vmByID) {
		return nil
	}
	return d.vmByID[id]
}

// Switches yields every switch, in no order.
func (d *Directory) Switches() iter.Seq[*Switch] { return maps.Values(d.switches.items) }

// Networks yields every network, in no order.
func (d *Directory) Networks() iter.Seq[*Network] { return maps.Values(d.networks.items) }

// VMs yields every VM but the seats of gateways, in no order.
func (d *Directory) VMs() iter.Seq[*VM] {
	return func(yield func(*VM) bool) {
		for _, vm := range d.vms.items {
			if !vm.IsGateway() && !yield(vm) {
				return
			}
		}
	}
}

// Count returns how many records there are of each kind.
func (d *Directory) Count() (switches, networks, vms int) {
	return len(d.switches.items), len(d.networks.items), len(d.vms.items) - d.gateways.seats
}

// Tx is an open transaction. Reading through it shows its own writes.
type Tx struct {
	*Directory
	now time.Time
	// pools is how far the search for a free address has come in each subnet.
	pools map[pool]netip.Addr
}

// Changes is what a transaction replaced, each list in order of name.
type Changes struct {
	Switches  []Change[Switch]
	Networks  []Change[Network]
	VMs       []Change[VM]
	Vacancies []Change[Vacancy]
	Gateways  []Change[Gateway]
	// Records are those of Directory.Records, in order of kind and name.
	Records []records.Change
}

// Changes returns what the transaction has replaced so far.
func (tx *Tx) Changes() Changes {
	return Changes{
		Switches:  tx.switches.changes(),
		Networks:  tx.networks.changes(),
		VMs:       tx.vms.changes(),
		Vacancies: tx.vacancies.changes(),
		Gateways:  tx.gateways.changes(),
		Records:   tx.Records.Changes(),
	}
}

// Update runs write as one transaction. When it returns nil the changes are in
// the store. When it returns an error nothing has changed.
func (d *Directory) Update(write func(*Tx) error) (changes Changes, err error) {
	keep := false
	defer func() {
		for _, c := range d.collections {
			c.finish(keep)
		}
		d.Records.Finish(keep)
	}()
	tx := &Tx{Directory: d, now: time.Now()}
	if err := write(tx); err != nil {
		return Changes{}, err
	}
	var records []Record
	for _, c := range d.collections {
		more, err := c.records()
		if err != nil {
			return Changes{}, err
		}
		records = append(records, more...)
	}
	others, err := d.otherRecords(records)
	if err != nil {
		return Changes{}, err
	}
	if records = append(records, others...); len(records) > 0 {
		if err := d.store.Write(records); err != nil {
			return Changes{}, fmt.Errorf("the write was not stored: %w", err)
		}
	}
	keep = true
	return tx.Changes(), nil
}

// nextID hands out ids in rotation, so that a switch which missed a deletion
// does not take a new record for the old one.
func (tx *Tx) nextID(kind string, limit uint32, taken func(uint32) bool) (uint32, error) {
	var id uint32
	if last := tx.cursors.items[kind]; last != nil {
		id = *last
	}
	for range limit {
		if id = id%limit + 1; !taken(id) {
			tx.cursors.set(kind, &id)
			return id, nil
		}
	}
	return 0, Refuse(Conflict, "name", "the limit of %d %s is reached", limit, kind)
}
