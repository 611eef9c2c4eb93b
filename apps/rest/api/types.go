package api

import "github.com/locus-sdn/locus/apps/location"

// Switch is a bridge that was declared or has connected. Its DPID and Prefix are those in use.
type Switch struct {
	Name string `json:"name" readOnly:"true"`
	location.SwitchSpec
	Labels    map[string]string `json:"labels,omitempty" doc:"Text by key, which lists and pruning can select by"`
	Automatic []string          `json:"automatic,omitempty" doc:"The fields that Locus filled in. Sent back unchanged, they stay automatic. An empty list pins them"`
	MAC       string            `json:"mac" readOnly:"true" doc:"The switch's own address, which it answers with as a routed first hop"`
	Declared  bool              `json:"declared" readOnly:"true" doc:"False for a switch that only connected"`
	Connected bool              `json:"connected" readOnly:"true"`
	Synced    bool              `json:"synced" readOnly:"true" doc:"The switch has confirmed every change"`
	Host      string            `json:"host,omitempty" readOnly:"true" doc:"Where it connects from"`
	Software  string            `json:"software,omitempty" readOnly:"true"`
	Flows     int               `json:"flows" readOnly:"true" doc:"How many of Locus's flows it holds"`
	PacketIns uint64            `json:"packet_ins" readOnly:"true" doc:"How many frames it has sent to the controller"`
	Lacks     []string          `json:"lacks,omitempty" readOnly:"true" doc:"What its datapath cannot do: nd-responder, meters"`
	Warnings  []string          `json:"warnings" readOnly:"true"`
	ToRs      []string          `json:"tors" readOnly:"true" doc:"A hypervisor's ToR or protection pair"`
	Basis     string            `json:"basis,omitempty" doc:"Stands for the automatic dpid as it was read. Send it back, and a change since then is not undone"`

	UplinkState string `json:"uplink_state,omitempty" readOnly:"true" enum:"up,missing,down,silent" doc:"A silent uplink has a carrier, but reaches no other"`
	UplinkMTU   int    `json:"uplink_mtu,omitempty" readOnly:"true" doc:"The MTU that was measured between its uplink and another"`

	DistrictLocation string `json:"district_location,omitempty" readOnly:"true" doc:"The location of the district that it names, once that has a boundary"`
}

// Network is one tenant's broadcast domain.
type Network struct {
	Name string `json:"name" readOnly:"true"`
	location.NetworkSpec
	Labels    map[string]string `json:"labels,omitempty" doc:"Text by key, which lists and pruning can select by"`
	ID        uint32            `json:"id" readOnly:"true" doc:"The number that stands for the network in flows"`
	MTU       int               `json:"mtu,omitempty" readOnly:"true" doc:"The MTU that its VMs can count on"`
	Automatic []string          `json:"automatic,omitempty" doc:"The fields that Locus filled in. Sent back unchanged, they stay automatic. An empty list pins them"`
}

// VM is an endpoint. Its Switch and Port are where it really is.
type VM struct {
	Name string `json:"name" required:"false" doc:"Unique among all VMs. POST needs it, and PUT ignores it"`
	location.VMSpec
	Labels      map[string]string `json:"labels,omitempty" doc:"Text by key, which lists and pruning can select by"`
	Automatic   []string          `json:"automatic,omitempty" doc:"The fields that Locus filled in. Sent back unchanged, they stay automatic. An empty list pins them"`
	State       string            `json:"state" readOnly:"true" enum:"pending,active,down"`
	Reason      string            `json:"reason,omitempty" readOnly:"true" doc:"Why the VM is not active, or is cut off from others of its network"`
	Location    string            `json:"location" readOnly:"true" doc:"A MAC or a VTEP. Empty while the VM has none"`
	Learned     bool              `json:"learned" readOnly:"true" doc:"The entry came from the host's frames"`
	Held        []string          `json:"held" readOnly:"true" doc:"The allowed IPs and MACs that this VM announced last"`
	Claimed     []string          `json:"claimed,omitempty" readOnly:"true" doc:"The IPv6 addresses that this VM formed itself, and was the first to use"`
	Destination *Place            `json:"destination,omitempty" readOnly:"true" doc:"Where a prepared migration will take the VM"`
	Basis       string            `json:"basis,omitempty" doc:"Stands for the place and the IPs as they were read. Send it back, and a migration since then is not undone"`

	DistrictLocation string `json:"district_location,omitempty" readOnly:"true" doc:"Its location outside its district, if it is in one. In mat, the delegate that VMs know it by"`

	MulticastGroups []string `json:"multicast_groups,omitempty" readOnly:"true" doc:"The groups that it has joined, if its network snoops"`
}

// Place is where a VM is plugged in.
type Place struct {
	Switch string `json:"switch"`
	Port   string `json:"port"`
	VLAN   int    `json:"vlan,omitempty"`
}

// Move names the destination of a VM's migration.
type Move struct {
	Switch string `json:"switch"`
	Port   string `json:"port"`
	VLAN   *int   `json:"vlan,omitempty" doc:"The VM's tag there. It keeps its tag if this is left out, and 0 is untagged"`
	Now    bool   `json:"now,omitempty" doc:"Switch over at once, not when the VM announces itself there"`
}

// Registered is the result of a bulk registration.
type Registered struct {
	Created  int `json:"created"`
	Replaced int `json:"replaced"`
}

// Link is a cable between two switches.
type Link struct {
	A      LinkEnd `json:"a"`
	B      LinkEnd `json:"b"`
	Up     bool    `json:"up"`
	Narrow bool    `json:"narrow,omitempty" doc:"Its MTU is too small for a full frame and the fabric header"`
	MTU    int     `json:"mtu,omitempty" doc:"The largest packet that it carries, as probes measure it"`
}

// LinkEnd is a port of a switch.
type LinkEnd struct {
	Switch string `json:"switch"`
	Port   string `json:"port"`
}

// Flow is a flow that a switch holds.
type Flow struct {
	Table        uint8   `json:"table"`
	TableName    string  `json:"table_name"`
	TableMeaning string  `json:"table_meaning" doc:"What the table does. Empty for a table that is not Locus's"`
	Meaning      string  `json:"meaning" doc:"The flow in names and addresses. The wording may change"`
	Priority     uint16  `json:"priority"`
	Cookie       string  `json:"cookie" doc:"In hex, since JSON numbers do not hold 64 bits everywhere"`
	Match        string  `json:"match" doc:"In ovs-ofctl syntax"`
	Actions      string  `json:"actions" doc:"In ovs-ofctl syntax"`
	IdleTimeout  uint16  `json:"idle_timeout,omitempty"`
	HardTimeout  uint16  `json:"hard_timeout,omitempty"`
	Packets      uint64  `json:"packets"`
	Bytes        uint64  `json:"bytes"`
	Duration     float64 `json:"duration" doc:"Seconds since the flow was installed"`
	App          string  `json:"app" doc:"The feature that made the flow"`
	Owner        string  `json:"owner" doc:"The VM, network or switch that it is for"`
	// Groups is a pointer so that a Flow can be compared.
	Groups *[]Group `json:"groups,omitempty" doc:"The groups that it calls, each before those that it calls in turn"`
}

// Drift is how a switch differs from a fresh computation, in ovs-ofctl syntax.
type Drift struct {
	Missing    []string `json:"missing"`
	Unexpected []string `json:"unexpected"`
}

// Health is the reply of a probe.
type Health struct {
	Status string `json:"status"`
}

// Page is one part of a list.
type Page[T any] struct {
	Items []T    `json:"items"`
	Next  string `json:"next,omitempty" doc:"Give this as the parameter next for the following page. The last page has none"`
}

// MaxPageSize is the largest limit of a list.
const MaxPageSize = 100_000
