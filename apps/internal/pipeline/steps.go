package pipeline

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/ofproto"
)

// Ethernet types.
const (
	TypeIPv4          = 0x0800
	TypeARP           = 0x0806
	TypeRARP          = 0x8035
	TypeVLAN          = 0x8100
	TypeIPv6          = 0x86dd
	TypeMPLS          = 0x8847
	TypeMPLSMulticast = 0x8848
	TypeNSH           = 0x894f
	TypeQinQ          = 0x88a8
	TypePBB           = 0x88e7
)

// IP protocols.
const (
	ProtoICMP   = 1
	ProtoIGMP   = 2
	ProtoTCP    = 6
	ProtoUDP    = 17
	ProtoICMPv6 = 58
)

// ICMPv6 types.
const (
	MLDReport             = 131
	RouterSolicitation    = 133
	RouterAdvertisement   = 134
	NeighborSolicitation  = 135
	NeighborAdvertisement = 136
	Redirect              = 137
	MLDv2Report           = 143
)

// ARP operations.
const (
	ARPRequest = 1
	ARPReply   = 2
)

// NDResponder is the feature of a datapath that can turn a neighbor solicitation into an advertisement.
const NDResponder = "nd-responder"

// HeaderBytes is what either MAC-in-MAC header adds to a frame.
const HeaderBytes = 18

// FabricTypes are the Ethernet types that only the fabric may use.
var FabricTypes = []uint64{TypeNSH, TypeMPLS, TypeMPLSMulticast, TypePBB, TypeVLAN, TypeQinQ}

// Conditions that many flows have.
var (
	IsIPv4      = ofproto.EthType.Is(TypeIPv4)
	IsIPv6      = ofproto.EthType.Is(TypeIPv6)
	IsARP       = ofproto.EthType.Is(TypeARP)
	IsNSH       = ofproto.EthType.Is(TypeNSH)
	IsMPLS      = ofproto.EthType.Is(TypeMPLS)
	IsPBB       = ofproto.EthType.Is(TypePBB)
	IsMulticast = ofproto.EthDst.Masked(groupBit, groupBit)
	IsTagged    = ofproto.VLANVID.Masked(ofproto.VLANPresent, ofproto.VLANPresent)
	IsUntagged  = ofproto.VLANVID.Is(0)
)

const groupBit = 1 << 40

// When returns a match.
func When(conds ...ofproto.Cond) ofproto.Match { return conds }

// And returns a match with further conditions.
func And(m ofproto.Match, conds ...ofproto.Cond) ofproto.Match { return slices.Concat(m, conds) }

// Do joins lists of actions with further ones.
func Do(first []ofproto.Action, then ...ofproto.Action) []ofproto.Action {
	return slices.Concat(first, then)
}

// IsICMPv6 matches one type of ICMPv6 message, of any code.
func IsICMPv6(kind uint64) ofproto.Match {
	return When(IsIPv6, ofproto.IPProto.Is(ProtoICMPv6), ofproto.ICMPv6Type.Is(kind))
}

// IsND matches a neighbor solicitation or advertisement, so that its body can be read.
func IsND(kind uint64) ofproto.Match { return And(IsICMPv6(kind), ofproto.ICMPv6Code.Is(0)) }

// IsUDP matches datagrams of one IP version to a port.
func IsUDP(version ofproto.Cond, port uint64) ofproto.Match {
	return When(version, ofproto.IPProto.Is(ProtoUDP), ofproto.UDPDst.Is(port))
}

// HasVLAN matches frames with a VLAN id.
func HasVLAN(id uint16) ofproto.Cond { return ofproto.VLANVID.Is(ofproto.VLANPresent | uint64(id)) }

// In matches the frames of a network.
func In(network *location.Network) ofproto.Cond { return Network.Is(uint64(network.ID)) }

// Enter puts a frame in a network.
func Enter(network *location.Network) ofproto.Action { return Network.Field.Set(uint64(network.ID)) }

// At matches frames that are addressed to a location.
func At(prefix location.Prefix) ofproto.Cond {
	return ofproto.EthDst.Range(location.SuffixBits, MACBits-location.SuffixBits).Is(uint64(prefix))
}

// AddressIs matches one IP in the Address register.
func AddressIs(ip netip.Addr) ofproto.Cond { return AddressIn(netip.PrefixFrom(ip, ip.BitLen())) }

// AddressIn matches a prefix in the Address register.
func AddressIn(prefix netip.Prefix) ofproto.Cond {
	hostBits := prefix.Addr().BitLen() - prefix.Bits()
	return ofproto.Cond{Field: Address.Field, Value: mapped(prefix.Addr()), Mask: ofproto.Value{
		Hi: ^uint64(0) << max(hostBits-64, 0),
		Lo: ^uint64(0) << hostBits,
	}}
}

func mapped(ip netip.Addr) ofproto.Value {
	b := ip.As16()
	return ofproto.Value{Hi: binary.BigEndian.Uint64(b[:8]), Lo: binary.BigEndian.Uint64(b[8:])}
}

// AddressV4 is where the Address register has an IPv4 address.
var AddressV4 = Declared.Alias("lookup-ip", Address.Field.Range(0, IPv4Bits), HoldsIP)

// LoadAddress copies an IPv4 or IPv6 field to the Address register.
func LoadAddress(from ofproto.Field) []ofproto.Action {
	if from.Bits() != IPv4Bits {
		return []ofproto.Action{from.All().CopyTo(Address)}
	}
	return []ofproto.Action{
		ofproto.SetField{Field: Address.Field, Value: mapped(netip.IPv4Unspecified())},
		from.All().CopyTo(AddressV4),
	}
}

// FindMAC looks up the MAC in a field, and leaves the result in NextHop.
func FindMAC(from ofproto.Field) []ofproto.Action {
	return []ofproto.Action{from.All().CopyTo(Subject), Find.Call()}
}

// LoadTarget loads the Target registers with a VM and one of its MACs.
func LoadTarget(vm *location.VM, mac ofproto.MAC) []ofproto.Action {
	target := Target.Set(mac.Uint64() | Known.Bit(true) | TargetRouter.Bit(vm.Router) | TargetGateway.Bit(vm.IsGateway()) |
		TargetTranslated.Bit(vm.Translated) | TargetRouted.Bit(vm.Routed) | TargetForwards.Bit(vm.Forwards()))
	if !vm.Translated {
		return []ofproto.Action{target}
	}
	return []ofproto.Action{target, TargetDelegate.Field.Set(vm.OuterLocation().Uint64())}
}

// ToHypervisor loads NextHop with a hypervisor of this ToR, and the link VLAN of a network on it.
func ToHypervisor(hypervisor *location.Switch, tag uint16) ofproto.Action {
	return NextHop.Set(Found.Bit(true) | Below.Bit(true) | uint64(hypervisor.ID)<<Hypervisor.Offset | uint64(tag)<<OutVLAN.Offset)
}

// Tag pushes a VLAN tag with the id in a register.
func Tag(id ofproto.Range) []ofproto.Action {
	return []ofproto.Action{ofproto.PushVLAN{}, id.CopyTo(ofproto.VLANVID.All())}
}

// AnyPort lets a frame leave by the port that it came in on.
var AnyPort = ofproto.InPort.All().Load(0)

// ISID returns a network's 802.1ah service instance id. Its two fixed bits keep
// the I-TAG readable as a VLAN tag and an ethertype that OVS does not parse.
func ISID(network *location.Network) uint32 {
	return isidBase | network.ID>>isidLowBits<<16 | network.ID&(1<<isidLowBits-1)
}

const (
	isidBase     = 0x802000
	isidLowBits  = 13
	isidHighBits = 7
	// groupBase plus an I-SID is IEEE 802.1ah's group address for that service instance.
	groupBase = 0x011e83000000
	isidBits  = 24
)

// EnterByISID puts a frame in its network, once its I-TAG reads as a VLAN tag and an ethertype.
func EnterByISID() []ofproto.Action {
	return []ofproto.Action{
		ofproto.EthType.Range(0, isidLowBits).CopyTo(Network.Field.Range(0, isidLowBits)),
		ofproto.VLANVID.Range(0, isidHighBits).CopyTo(Network.Field.Range(isidLowBits, isidHighBits)),
	}
}

// GroupAddress returns the outer destination of a network's broadcast, from its first hop to that hop's ToR.
func GroupAddress(network *location.Network) ofproto.MAC {
	return ofproto.MACFrom(groupBase | uint64(ISID(network)))
}

// IsGroupAddress matches any network's GroupAddress.
var IsGroupAddress = ofproto.EthDst.Range(isidBits, MACBits-isidBits).Is(groupBase >> isidBits)

// LoadGroupAddress loads Where with the GroupAddress of the frame's network.
func LoadGroupAddress() []ofproto.Action {
	return []ofproto.Action{
		NextHop.Set(groupBase | isidBase),
		Network.Field.Range(0, isidLowBits).CopyTo(NextHop.Range(0, isidLowBits)),
		Network.Field.Range(isidLowBits, isidHighBits).CopyTo(NextHop.Range(16, isidHighBits)),
	}
}
