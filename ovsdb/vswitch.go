package ovsdb

// The database of Open vSwitch, and its tables in use.
const (
	Database = "Open_vSwitch"

	SystemTable     = "Open_vSwitch"
	BridgeTable     = "Bridge"
	ControllerTable = "Controller"
	PortTable       = "Port"
	InterfaceTable  = "Interface"
	MirrorTable     = "Mirror"
)

// The tags of these types name the monitored columns. Counters are left out,
// so that an idle server sends nothing.

// System is the one row of the table Open_vSwitch.
type System struct {
	Version     Set[string] `json:"ovs_version"`
	ExternalIDs Map         `json:"external_ids"`
}

// Bridge is a row of its table.
type Bridge struct {
	Name        string      `json:"name"`
	DatapathID  Set[string] `json:"datapath_id"`
	Datapath    string      `json:"datapath_type"`
	FailMode    Set[string] `json:"fail_mode"`
	Protocols   Set[string] `json:"protocols"`
	Controllers Set[UUID]   `json:"controller"`
	Ports       Set[UUID]   `json:"ports"`
	Mirrors     Set[UUID]   `json:"mirrors"`
	OtherConfig Map         `json:"other_config"`
	ExternalIDs Map         `json:"external_ids"`
}

// Controller is a row of its table.
type Controller struct {
	Target         string      `json:"target"`
	ConnectionMode Set[string] `json:"connection_mode"`
	MaxBackoff     Set[int]    `json:"max_backoff"`
}

// Port is a row of its table. Only a bond has several interfaces.
type Port struct {
	Name        string      `json:"name"`
	Interfaces  Set[UUID]   `json:"interfaces"`
	Protected   bool        `json:"protected"`
	BondMode    Set[string] `json:"bond_mode"`
	LACP        Set[string] `json:"lacp"`
	OtherConfig Map         `json:"other_config"`
}

// Mirror is a row of its table. It has one of the two outputs.
type Mirror struct {
	Name       string    `json:"name"`
	OutputPort Set[UUID] `json:"output_port"`
	OutputVLAN Set[int]  `json:"output_vlan"`
}

// Interface is a row of its table.
type Interface struct {
	Name    string `json:"name"`
	Type    string `json:"type"`
	Options Map    `json:"options"`
	// OFPort is empty until ovs-vswitchd has seen the row, and -1 if it cannot open the interface.
	OFPort      Set[int]    `json:"ofport"`
	MTU         Set[int]    `json:"mtu"`
	Error       Set[string] `json:"error"`
	BFD         Map         `json:"bfd"`
	BFDStatus   Map         `json:"bfd_status"`
	ExternalIDs Map         `json:"external_ids"`
}

// Tables is a server's rows at one moment. The rows must not be changed.
type Tables struct {
	Systems     map[UUID]*System
	Bridges     map[UUID]*Bridge
	Controllers map[UUID]*Controller
	Ports       map[UUID]*Port
	Interfaces  map[UUID]*Interface
	Mirrors     map[UUID]*Mirror
}

// System returns the root row. It is empty in a database that was never initialized.
func (t *Tables) System() (UUID, *System) {
	for id, system := range t.Systems {
		return id, system
	}
	return "", &System{}
}

// Member is an interface of a bridge, and where its rows are.
type Member struct {
	*Interface
	UUID, Port UUID
}

// Members returns a bridge's interfaces by name.
func (t *Tables) Members(bridge *Bridge) map[string]Member {
	members := map[string]Member{}
	for _, portID := range bridge.Ports {
		if port := t.Ports[portID]; port != nil {
			for _, id := range port.Interfaces {
				if row := t.Interfaces[id]; row != nil {
					members[row.Name] = Member{row, id, portID}
				}
			}
		}
	}
	return members
}
