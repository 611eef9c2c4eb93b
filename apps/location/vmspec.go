package location

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/locus-sdn/locus/ofproto"
)

const maxVLAN = 4094

// VMSpec is a VM as the operator registers it.
type VMSpec struct {
	Network    string   `json:"network" doc:"The network that the VM is in"`
	MAC        string   `json:"mac" doc:"In colon, dash, dotted or bare form"`
	IPs        []string `json:"ips,omitempty" doc:"The VM's IPv4 and IPv6 addresses"`
	Switch     string   `json:"switch,omitempty" doc:"The first hop. It may connect later"`
	Port       string   `json:"port,omitempty" doc:"The interface's name on that switch. It may appear later"`
	VLAN       int      `json:"vlan,omitempty" doc:"The tag that the VM's frames carry on the port. 0 is untagged"`
	VTEP       string   `json:"vtep,omitempty" doc:"The unmanaged VTEP that the VM is behind, in place of switch and port"`
	Allowed    []string `json:"allowed,omitempty" doc:"Further IPs, prefixes and MACs that the VM may use"`
	Shared     []string `json:"shared,omitempty" doc:"Those of ips that other VMs of the network may own too"`
	Router     bool     `json:"router,omitempty" doc:"The VM routes for others and may send router advertisements"`
	DHCPServer bool     `json:"dhcp_server,omitempty" doc:"The VM may serve DHCP"`

	UserGroups   []string `json:"user_groups,omitempty" doc:"Closed user groups. The VM hears only VMs that share one, or name none"`
	PortSecurity *bool    `json:"port_security,omitempty" doc:"Hold the VM to its own addresses, unless its network turns that off. True if left out"`
}

// NamedVM is one item of a bulk registration.
type NamedVM struct {
	Name string `json:"name" doc:"Unique among all VMs"`
	VMSpec
}

// Spec returns the registration that gives this VM.
func (vm *VM) Spec() VMSpec {
	spec := VMSpec{
		Network: vm.Network, MAC: vm.MAC.String(), IPs: texts(vm.IPs), VLAN: int(vm.VLAN),
		Shared: texts(vm.Shared), Router: vm.Router, DHCPServer: vm.DHCPServer, VTEP: optionalIP(vm.VTEP),
		PortSecurity: settingOf(vm.NoPortSecurity), UserGroups: slices.Clone(vm.UserGroups),
	}
	if vm.LearnedIPs {
		spec.IPs = nil
	}
	if !vm.Bound {
		spec.Switch, spec.Port = vm.Switch, vm.Port
	}
	for _, prefix := range vm.AllowedIPs {
		if prefix.IsSingleIP() {
			spec.Allowed = append(spec.Allowed, prefix.Addr().String())
		} else {
			spec.Allowed = append(spec.Allowed, prefix.String())
		}
	}
	spec.Allowed = append(spec.Allowed, texts(vm.AllowedMACs)...)
	return spec
}

func (spec VMSpec) parse(name string) (*VM, error) {
	vm := &VM{Name: name, Network: spec.Network, Router: spec.Router, DHCPServer: spec.DHCPServer, Extra: &Extra{}}
	vm.NoPortSecurity = isOff(spec.PortSecurity)
	err := checkName("name", name)
	if err != nil {
		return nil, err
	}
	if err = checkName("network", spec.Network); err != nil {
		return nil, err
	}
	if vm.MAC, err = parseMAC("mac", spec.MAC); err != nil {
		return nil, err
	}
	if vm.IPs, err = parseList("ips", spec.IPs, parseIP); err != nil {
		return nil, err
	}
	if vm.Attachment, err = ParseAttachment(spec.Switch, spec.Port, spec.VLAN); err != nil {
		return nil, err
	}
	if vm.VTEP, err = parseVTEP(spec.VTEP); err != nil {
		return nil, err
	}
	if vm.Shared, err = parseList("shared", spec.Shared, parseIP); err != nil {
		return nil, err
	}
	for _, ip := range vm.Shared {
		if !slices.Contains(vm.IPs, ip) {
			return nil, Refuse(Invalid, "shared", "%s is not one of the VM's ips", ip)
		}
	}
	if vm.UserGroups, err = parseUserGroups(spec.UserGroups); err != nil {
		return nil, err
	}
	allowed, err := parseList("allowed", spec.Allowed, parseAllowed)
	for _, entry := range allowed {
		if entry.ips.IsValid() {
			vm.AllowedIPs = append(vm.AllowedIPs, entry.ips)
		} else if entry.mac != vm.MAC {
			vm.AllowedMACs = append(vm.AllowedMACs, entry.mac)
		}
	}
	return vm, err
}

// ParseAttachment checks a place for a VM. All of it may be left out.
func ParseAttachment(firstHop, port string, vlan int) (Attachment, error) {
	at := Attachment{Switch: firstHop, Port: port, VLAN: uint16(vlan)}
	switch {
	case vlan < 0 || vlan > maxVLAN:
		return at, Refuse(Invalid, "vlan", "%d is not between 1 and %d", vlan, maxVLAN)
	case port != "" && firstHop == "":
		return at, Refuse(Invalid, "switch", "is needed when a port is given")
	}
	if err := checkOptionalName("switch", firstHop); err != nil {
		return at, err
	}
	return at, checkOptionalName("port", port)
}

// allowance is one entry of a VM's allowed list: IPs or a MAC.
type allowance struct {
	ips netip.Prefix
	mac MAC
}

func parseAllowed(field, text string) (allowance, error) {
	if strings.Contains(text, "/") {
		ips, err := parseSubnet(field, text)
		return allowance{ips: ips}, err
	}
	if _, err := netip.ParseAddr(text); err == nil {
		ip, err := parseIP(field, text)
		return allowance{ips: netip.PrefixFrom(ip, ip.BitLen())}, err
	}
	if mac, err := ofproto.ParseMAC(text); err == nil {
		return allowance{mac: mac}, checkMAC(field, mac)
	}
	return allowance{}, Refuse(Invalid, field, "%q is not an IP address, a prefix or a MAC", text)
}
