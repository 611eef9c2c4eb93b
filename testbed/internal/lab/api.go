package lab

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/netip"
)

// The API's shapes are spelled out here, not imported, so that a renamed field fails a test.

// Object is a JSON object.
type Object = map[string]any

// Format is a forwarding mode with its header: one of the ways a frame looks in the core.
type Format string

// The wire formats of a Layer 2 fabric.
const (
	NSH  Format = "nsh"
	MPLS Format = "mpls"
	PBB  Format = "802.1ah"
	MAT  Format = "mat"
)

// Formats lists every Format.
var Formats = []Format{NSH, MPLS, PBB, MAT}

// Network is the body that makes a network of this format.
func (f Format) Network() Object {
	if f == MAT || f == VXLAN {
		return Object{"mode": string(f)}
	}
	return Object{"mode": "mac-in-mac", "header": string(f)}
}

// VM is the body that registers a VM.
type VM struct {
	Name       string       `json:"name,omitempty"`
	Network    string       `json:"network"`
	MAC        string       `json:"mac"`
	IPs        []netip.Addr `json:"ips,omitempty"`
	Switch     string       `json:"switch,omitempty"`
	Port       string       `json:"port,omitempty"`
	VLAN       int          `json:"vlan,omitempty"`
	VTEP       netip.Addr   `json:"vtep,omitzero"`
	Shared     []netip.Addr `json:"shared,omitempty"`
	Allowed    []string     `json:"allowed,omitempty"`
	Router     bool         `json:"router,omitempty"`
	UserGroups []string     `json:"user_groups,omitempty"`
	DHCPServer bool         `json:"dhcp_server,omitempty"`
}

// VM describes the host, where it is now, as a member of network.
// Behind an unmanaged switch, that is the far end of the switch's first link.
func (h *Host) VM(network string) VM {
	vm := VM{Name: h.Name, Network: network, MAC: h.MAC.String(), IPs: h.IPs, VLAN: h.vlan}
	port := h.Port
	if port.Switch != nil && port.Switch.Unmanaged {
		port = h.lab.uplink(port.Switch)
	}
	if port.Switch != nil {
		vm.Switch, vm.Port = port.Switch.Name, port.Name
	}
	return vm
}

func (l *Lab) uplink(s *Switch) Port {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, k := range l.links {
		switch s {
		case k.A.Switch:
			return k.B
		case k.B.Switch:
			return k.A
		}
	}
	return Port{}
}

// VMStatus is a VM as the API shows it.
type VMStatus struct {
	VM
	State    string `json:"state"`
	Location string `json:"location"`
	// DistrictLocation is empty outside a district.
	DistrictLocation string `json:"district_location"`
}

// SwitchStatus is a switch as the API shows it.
type SwitchStatus struct {
	Role      Role     `json:"role"`
	Prefix    string   `json:"prefix"`
	Connected bool     `json:"connected"`
	Synced    bool     `json:"synced"`
	PacketIns int      `json:"packet_ins"`
	Warnings  []string `json:"warnings"`
}

// LinkStatus is a link as the API shows it.
type LinkStatus struct {
	A, B struct{ Switch, Port string }
	Up   bool
}

// Is tells whether this is the lab's link k.
func (s LinkStatus) Is(k *Link) bool {
	type end = struct{ Switch, Port string }
	a, b := end{k.A.Switch.Name, k.A.Name}, end{k.B.Switch.Name, k.B.Name}
	return s.A == a && s.B == b || s.A == b && s.B == a
}

// Refusal is a reply with an error status.
type Refusal struct {
	Request     string
	Status      int
	ContentType string
	Body        string
}

func (r *Refusal) Error() string { return fmt.Sprintf("%s: %d %s", r.Request, r.Status, r.Body) }

// Call makes a request. A string body is sent as it is, and any other as JSON.
// The reply is decoded into result unless that is nil. An error status is a *Refusal.
func (c *Controller) Call(method, path string, body, result any) error {
	var payload []byte
	switch body := body.(type) {
	case nil:
	case string:
		payload = []byte(body)
	default:
		var err error
		if payload, err = json.Marshal(body); err != nil {
			return err
		}
	}
	request, err := http.NewRequest(method, c.URL()+path, bytes.NewReader(payload))
	if err != nil {
		return err
	}
	if body != nil {
		request.Header.Set("Content-Type", "application/json")
	}
	if c.Token != "" {
		request.Header.Set("Authorization", "Bearer "+c.Token)
	}
	response, err := c.HTTP.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	switch {
	case err != nil:
		return err
	case response.StatusCode >= http.StatusMultipleChoices:
		return &Refusal{method + " " + path, response.StatusCode, response.Header.Get("Content-Type"), string(reply)}
	case result == nil:
		return nil
	}
	return json.Unmarshal(reply, result)
}

// Get reads a resource.
func (c *Controller) Get(path string, result any) error {
	return c.Call(http.MethodGet, path, nil, result)
}

// Put writes a resource and waits for the switches.
func (c *Controller) Put(path string, body any) error {
	return c.Call(http.MethodPut, path+"?wait=true", body, nil)
}

// Delete removes a resource and waits for the switches.
func (c *Controller) Delete(path string) error {
	return c.Call(http.MethodDelete, path+"?wait=true", nil, nil)
}

// Register adds VMs in one request and waits for the switches.
func (c *Controller) Register(vms ...VM) error {
	return c.Call(http.MethodPost, "/v1/vms?wait=true", vms, nil)
}

// PutVM adds, changes or moves one VM and waits for the switches.
func (c *Controller) PutVM(vm VM) error {
	name := vm.Name
	vm.Name = ""
	return c.Put("/v1/vms/"+name, vm)
}

// VM reads a VM.
func (c *Controller) VM(name string) (vm VMStatus, err error) {
	err = c.Get("/v1/vms/"+name, &vm)
	return vm, err
}

// Switch reads a switch.
func (c *Controller) Switch(name string) (status SwitchStatus, err error) {
	err = c.Get("/v1/switches/"+name, &status)
	return status, err
}

// Links reads the links that the controller has found.
func (c *Controller) Links() ([]LinkStatus, error) { return List[LinkStatus](c, "/v1/links") }

// List reads the first page of a collection.
func List[T any](c *Controller, path string) ([]T, error) {
	var page struct{ Items []T }
	err := c.Get(path, &page)
	return page.Items, err
}
