package meaning

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"

	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/ofproto"
)

// list joins items as prose does.
func list(items []string, conjunction string) string {
	if n := len(items); n > 1 {
		return strings.Join(items[:n-1], ", ") + " " + conjunction + " " + items[n-1]
	}
	return strings.Join(items, "")
}

func aside(text, remark string) string {
	if remark == "" {
		return text
	}
	return text + " (" + remark + ")"
}

func (r *reader) tableName(id uint8) string {
	if name := r.layout.TableName(id); name != "" {
		return name
	}
	return fmt.Sprint("table ", id)
}

func (r *reader) networkByID(id uint64) *location.Network {
	if id > math.MaxUint32 {
		return nil
	}
	return r.NetworkByID(uint32(id))
}

// segments returns the networks and outside links of the gateway that the switch is a member of.
func (r *reader) segments() []location.Segment {
	if g := r.GatewayOn(r.name); g != nil {
		return g.Segments
	}
	return nil
}

func (r *reader) networkName(id uint64) string {
	if id == 0 {
		return "no network"
	}
	if network := r.networkByID(id); network != nil {
		r.mentionNetwork(network.Name)
		return network.Name
	}
	for _, link := range r.segments() {
		if link.Network != "" || pipeline.OutsideID(&link) != id {
			continue
		}
		if link.VLAN != 0 {
			return fmt.Sprintf("outside link %s (VLAN %d)", link.Port, link.VLAN)
		}
		return "outside link " + link.Port
	}
	return fmt.Sprint("unknown network ", id)
}

func (r *reader) tenantName(id uint64) string {
	if id == pipeline.DefaultRoutingTable {
		return "the default one"
	}
	for _, segment := range r.segments() {
		if pipeline.RoutingTableOf(segment.Tenant) == id {
			return "that of tenant " + segment.Tenant
		}
	}
	return fmt.Sprint("that of unknown tenant ", id)
}

func (r *reader) switchName(id uint64) string {
	if r.switches == nil {
		r.switches = map[uint64]string{}
		for sw := range r.Switches() {
			r.switches[uint64(sw.ID)] = sw.Name
		}
	}
	if name, ok := r.switches[id]; ok {
		return name
	}
	return fmt.Sprint("unknown switch ", id)
}

var reservedPorts = map[uint32]string{
	ofproto.PortInPort: "the port that it came in by", ofproto.PortTable: "the first table", ofproto.PortNormal: "the bridge's own MAC learning (NORMAL)",
	ofproto.PortFlood: "every port that floods", ofproto.PortAll: "every other port", ofproto.PortController: "the controller",
	ofproto.PortLocal: "the bridge's own port (LOCAL)", ofproto.PortAny: "no port",
}

// port names a port, and the switch or the one VM behind it.
func (r *reader) port(number uint64) string {
	const reserved16 = 0xff
	if number>>8 == reserved16 {
		number |= ofproto.PortMax
	}
	if name, ok := reservedPorts[uint32(number)]; ok {
		return name
	}
	port := r.bridge.Port(uint32(number))
	switch {
	case number == 0:
		return "no port"
	case port == nil:
		return fmt.Sprint("unknown port ", number)
	case port.Linked():
		return aside("port "+port.Name, port.Far.Switch)
	case r.IsUplink(r.name, port.Name):
		return aside("port "+port.Name, "uplink")
	case r.owner != nil:
		// One VM's flow says nothing of the others on its port.
		return "port " + port.Name
	}
	var behind []string
	for _, seat := range r.SeatsAt(r.name, port.Name) {
		if vm := seat.VM; r.network == nil || r.network.Name == vm.Network {
			r.Mentions.VMs, behind = append(r.Mentions.VMs, vm.Name), append(behind, vm.Name)
		}
	}
	if len(behind) == 1 && behind[0] != port.Name {
		return aside("port "+port.Name, behind[0])
	}
	return "port " + port.Name
}

func (r *reader) ports(numbers []uint32) string {
	names := make([]string, len(numbers))
	for i, number := range numbers {
		names[i] = r.port(uint64(number))
	}
	return cmp.Or(list(names, "or"), "no port")
}

// whose notes a MAC, and returns what it stands for, or "".
func (r *reader) whose(mac ofproto.MAC) string {
	r.MACs = append(r.MACs, mac)
	if r.network != nil {
		if vm := r.VMByMAC(r.network.Name, mac); vm != nil {
			r.mentionVM(vm)
			return vm.Name
		}
		if g, _ := r.GatewayOf(r.network.Name); g != nil && g.MAC == mac {
			return "gateway " + g.Name
		}
	}
	switch g := r.GatewayOn(r.name); {
	case mac.IsZero():
		return ""
	case mac == location.ServerMAC:
		return "the location server"
	case location.IsOwnMAC(mac) && mac.Uint64()>>location.OwnMACBits != location.OwnMACs>>location.OwnMACBits:
		return "BFD"
	case location.IsOwnMAC(mac):
		return r.switchName(mac.Uint64() - location.OwnMACs)
	case g != nil && g.MAC == mac:
		return "gateway " + g.Name
	case g != nil && g.Member(r.name).MAC == mac:
		return "this member of gateway " + g.Name
	case pipeline.AudienceAt(mac) != 0:
		return fmt.Sprint("the group of audience ", pipeline.AudienceAt(mac))
	case mac.IsMulticast():
		if network := r.networkByID(uint64(pipeline.NetworkOfGroup(mac))); network != nil && pipeline.GroupAddress(network) == mac {
			r.mentionNetwork(network.Name)
			return "the group of " + network.Name
		}
	}
	if sw := r.SwitchAt(location.PrefixOf(mac)); sw != nil && location.PrefixOf(mac) != 0 {
		return sw.Name
	}
	return ""
}

func (r *reader) mac(v uint64) string {
	mac := ofproto.MACFrom(v)
	return aside(mac.String(), r.whose(mac))
}

// place names the ToR with a location.
func (r *reader) place(prefix location.Prefix) string {
	if sw := r.SwitchAt(prefix); sw != nil && prefix != 0 {
		return sw.Name
	}
	return "unknown location " + prefix.Base().String()
}

func (r *reader) location(prefix location.Prefix) string {
	if sw := r.SwitchAt(prefix); sw != nil {
		return aside(prefix.String(), sw.Name)
	}
	return prefix.String()
}

const groupBit = 1 << 40

// macs names the addresses that agree with a value in the bits of a mask.
func (r *reader) macs(v, mask uint64) string {
	above := func(bits int) uint64 { return andNot(ones(pipeline.MACBits), ones(bits)).Lo }
	switch {
	case mask == above(0):
		return r.mac(v)
	case mask == groupBit && v != 0:
		return "a multicast address"
	case mask == groupBit:
		return "a unicast address"
	case mask == pipeline.IsGroupAddress.Mask.Lo && v == pipeline.IsGroupAddress.Value.Lo:
		return "any network's group address"
	case mask == above(location.SwitchIDBits) && v == location.OwnMACs:
		return "any switch's MAC"
	case mask == above(location.SuffixBits) && v != 0:
		if prefix := location.PrefixOf(ofproto.MACFrom(v)); r.SwitchAt(prefix) != nil {
			return "location " + r.location(prefix)
		}
	}
	return ofproto.MACFrom(v).String() + "/" + ofproto.MACFrom(mask).String()
}

// ips names an address or a prefix. A register holds IPv4 mapped into IPv6, and a header does not.
func (r *reader) ips(v, mask value, width int, mapped bool) string {
	ip, length := ipOf(v, width), count(mask)
	if mask != left(ones(length), width-length) {
		return ip.String() + "/" + ipOf(mask, width).String()
	}
	if spare := width - pipeline.IPv4Bits; mapped && ip.Is4In6() && length >= spare {
		ip, length = ip.Unmap(), length-spare
	}
	prefix := netip.PrefixFrom(ip, length)
	if r.IPs = append(r.IPs, prefix); !prefix.IsSingleIP() {
		return prefix.String()
	}
	return ip.String()
}

// hosts is ips for a tenant's addresses. It notes the VM that has one.
func (r *reader) hosts(v, mask value, width int, mapped bool) string {
	before := len(r.IPs)
	text := r.ips(v, mask, width, mapped)
	if len(r.IPs) > before && r.IPs[before].IsSingleIP() && r.network != nil && r.owner == nil {
		for _, vm := range r.Owners(r.network.Name, r.IPs[before].Addr()) {
			r.mentionVM(vm)
		}
	}
	return text
}

// vteps is ips for the underlay's addresses.
func (r *reader) vteps(v, mask value, width int) string {
	text := r.ips(v, mask, width, false)
	if sw := r.SwitchByVTEP(ipOf(v, width)); sw != nil && mask == ones(width) {
		return aside(text, sw.Name)
	}
	return text
}

func (r *reader) reason(code uint64) string {
	if why := r.layout.ReasonOf(code); why.Name != "" {
		return aside(why.Name, why.Text)
	}
	if code == 0 {
		return "none"
	}
	return fmt.Sprint("unknown reason ", code)
}

var acronyms = []string{"mac", "ip", "vlan", "vtep", "mtu", "ttl", "vni"}

// spoken turns a declared name, such as target-mac, into "the target MAC".
func spoken(name string) string {
	words := strings.Split(name, "-")
	for i, word := range words {
		if slices.Contains(acronyms, word) {
			words[i] = strings.ToUpper(word)
		}
	}
	return "the " + strings.Join(words, " ")
}
