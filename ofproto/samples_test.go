package ofproto

import (
	"net/netip"
	"slices"
	"testing"
)

var (
	ip4   = EthType.Is(0x0800)
	ip6   = EthType.Is(0x86dd)
	macA  = MACFrom(0x02000000000a)
	macB  = MACFrom(0x02000000000b)
	tag   = VLANVID.Masked(VLANPresent, VLANPresent)
	addr6 = netip.MustParseAddr("2001:db8::1")
)

func do(actions ...Action) []Action { return actions }

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

type sample struct {
	match   Match
	actions []Action
	text    string // as ovs-ofctl prints it
}

var samples = []sample{
	{nil, nil, " actions=drop"},
	{Match{InPort.Is(7)}, do(Output{1}, Output{PortInPort}, Output{PortLocal}, Output{PortController}, Output{PortNormal}),
		",in_port=7 actions=output:1,IN_PORT,LOCAL,CONTROLLER:65535,NORMAL"},
	{Match{InPort.All().Is(0xfffe)}, do(UseMeter{1}, ToGroup{1}, Goto{9}), ",in_port=LOCAL actions=meter:1,group:1,goto_table:9"},
	{Match{VLANVID.Is(0)}, do(PushVLAN{}, VLANVID.Set(5)),
		",vlan_tci=0x0000/0x1fff actions=push_vlan:0x8100,set_field:4101->vlan_vid"},
	{Match{tag}, do(PopVLAN{}), ",vlan_tci=0x1000/0x1000 actions=pop_vlan"},
	{Match{VLANPCP.Is(3), VLANVID.Is(VLANPresent | 5)}, do(VLANVID.All().CopyTo(Reg0.Range(4, 12))),
		",dl_vlan=5,dl_vlan_pcp=3 actions=move:OXM_OF_VLAN_VID[]->NXM_NX_REG0[4..15]"},
	{Match{TCPDst.Is(80), IPProto.Is(6), IPv4Dst.In(netip.MustParsePrefix("10.1.2.3/16")), ip4}, do(DecTTL{}),
		",tcp,nw_dst=10.1.0.0/16,tp_dst=80 actions=dec_ttl"},
	{Match{ip4, IPv4Src.In(netip.MustParsePrefix("0.0.0.0/0")), IPProto.Is(47), IPFrag.Masked(1, 1)}, nil,
		",ip,nw_proto=47,nw_frag=yes actions=drop"},
	{Match{ip6, IPv6Src.In(netip.MustParsePrefix("fe80::/10")), IPv6Dst.IsIP(addr6)}, do(IPv6Src.SetIP(addr6)),
		",ipv6,ipv6_src=fe80::/10,ipv6_dst=2001:db8::1 actions=set_field:2001:db8::1->ipv6_src"},
	{Match{EthDst.Masked(1<<40, 1<<40), EthSrc.IsMAC(macA), EthType.Is(0x88e7)}, do(EthDst.SetMAC(macB)),
		",dl_src=02:00:00:00:00:0a,dl_dst=01:00:00:00:00:00/01:00:00:00:00:00,dl_type=0x88e7 actions=set_field:02:00:00:00:00:0b->eth_dst"},
	{Match{Reg1.Range(0, 16).Is(2), Reg1.Range(16, 16).Is(1), Reg0.Range(4, 4).Is(0x1f)}, do(Reg3.Range(8, 8).Load(0x1ff)),
		",reg0=0xf0/0xf0,reg1=0x10002 actions=set_field:0xff00/0xff00->reg3"},
	{Match{XReg1.Range(0, 48).Is(macA.Uint64()), XXReg3.IsIP(addr6)}, do(XReg2.Range(0, 48).Load(1), XXReg0.Range(60, 8).Load(0xff)),
		",reg2=0x200/0xffff,reg3=0xa,reg12=0x20010db8,reg13=0,reg14=0,reg15=0x1 " +
			"actions=set_field:0x1/0xffffffffffff->xreg2,set_field:0xff000000000000000/0xff000000000000000->xxreg0"},
	{Match{Metadata.Masked(0xfff, 0xf0)}, do(Clone{do(InPort.All().Load(0), Resubmit{0})}, OutputField{Reg1.Range(0, 16)}),
		",metadata=0xf0/0xf0 actions=clone(set_field:0->in_port,resubmit(,0)),output:NXM_NX_REG1[0..15]"},
	{nil, do(Push{EthSrc.All()}, Pop{XReg0.Range(0, 48)}, CheckPktLarger{1500, Reg2.Range(3, 1)}, Note{[]byte("locus!")}),
		" actions=push:NXM_OF_ETH_SRC[],pop:OXM_OF_PKT_REG0[0..47],check_pkt_larger(1500)->NXM_NX_REG2[3],note:6c.6f.63.75.73.21"},
	{nil, do(OutputTruncated{3, 86}), " actions=output(port=3,max_len=86)"},
	{nil, do(EncapMPLS{0x112}, EthDst.SetMAC(macB)),
		" actions=encap(mpls),set_field:274->mpls_label,encap(ethernet),set_field:02:00:00:00:00:0b->eth_dst"},
	{Match{EthType.Is(0x8847), MPLSLabel.Is(0x112)}, do(Decap{}, DecapEthernet{}),
		",mpls,mpls_label=274 actions=decap(),decap(packet_type(ns=0,type=0))"},
	{nil, do(EncapNSH{0x1000, 10, []byte{0x11, 2, 3, 4}}, EncapMPLS{}, PopMPLS{0x8100}),
		" actions=encap(nsh(md_type=2,tlv(0x1000,10,0x11020304))),encap(mpls),encap(ethernet),pop_mpls:0x8100"},
	{nil, do(Encap{HeaderNSH}, Metadata.Range(0, 24).CopyTo(NSHSPI.All()), Encap{HeaderEthernet}),
		" actions=encap(nsh(md_type=1)),move:OXM_OF_METADATA[0..23]->NXOXM_NSH_SPI[],encap(ethernet)"},
	{Match{EthType.Is(0x894f), NSHSPI.Is(17)}, do(NSHSPI.Set(18)), ",dl_type=0x894f,nsh_spi=0x11 actions=set_field:0x12->nsh_spi"},
	{nil, do(PickPort{HashEthSrc, 7, []uint32{1, 2, 5}, Reg4.Range(0, 16)}),
		" actions=bundle_load(eth_src,7,hrw,ofport,NXM_NX_REG4[0..15],members:1,2,5)"},
	{Match{PacketType.Is(0), ip4}, nil, ",ip actions=drop"},
	{nil, do(Multipath{HashSymmetricL3L4UDP, 7, HighestRandomWeight, 4, 0, Reg4.Range(0, 8)}),
		" actions=multipath(symmetric_l3l4+udp,7,hrw,4,0,NXM_NX_REG4[0..7])"},
	{nil, do(Learn{Table: 20, Priority: 5, Limit: 3, Result: Reg2.Range(7, 1), Specs: []LearnSpec{{Src: Metadata.All(), Dst: Metadata.All()}}}),
		" actions=learn(table=20,priority=5,limit=3,result_dst=NXM_NX_REG2[7],OXM_OF_METADATA[])"},
	{nil, do(Learn{Table: 20, Priority: 5, Cookie: 9, IdleTimeout: 1, HardTimeout: 2, DeleteLearned: true, Limit: 3, Specs: []LearnSpec{
		{Src: Metadata.All(), Dst: Metadata.All()},
		{Src: EthSrc.All(), Dst: EthDst.All()},
		{Value: Value{Lo: 5}, Dst: Reg0.Range(0, 3)},
		{Kind: LearnLoad, Src: InPort.All(), Dst: Reg1.Range(0, 16)},
		{Kind: LearnLoad, Value: Value{Hi: 1}, Dst: XXReg1.All()},
		{Kind: LearnOutput, Src: InPort.All()},
	}}, Learn{Table: 21, Priority: 1}),
		" actions=learn(table=20,idle_timeout=1,hard_timeout=2,priority=5,delete_learned,cookie=0x9,limit=3,OXM_OF_METADATA[]," +
			"NXM_OF_ETH_DST[]=NXM_OF_ETH_SRC[],NXM_NX_REG0[0..2]=0x5,load:NXM_OF_IN_PORT[]->NXM_NX_REG1[0..15]," +
			"load:0x10000000000000000->NXM_NX_XXREG1[],output:NXM_OF_IN_PORT[]),learn(table=21,priority=1)"},
}

func (s sample) flow() Flow {
	return Flow{Table: 3, Priority: 100, Cookie: 0xabc, IdleTimeout: 600, HardTimeout: 900, Match: s.match, Actions: s.actions}
}

func prerequisites(f Field) Match {
	solicitation := Match{ip6, IPProto.Is(58), ICMPv6Type.Is(135), ICMPv6Code.Is(0)}
	switch f {
	case VLANVID, VLANPCP:
		return Match{tag}
	case IPv4Src, IPv4Dst, IPProto, IPDSCP, IPTTL, IPFrag:
		return Match{ip4}
	case IPv6Src, IPv6Dst, IPv6Label:
		return Match{ip6}
	case ARPOp, ARPSPA, ARPTPA, ARPSHA, ARPTHA:
		return Match{EthType.Is(0x0806)}
	case MPLSLabel, MPLSTC, MPLSBOS:
		return Match{EthType.Is(0x8847)}
	case NSHSPI:
		return Match{EthType.Is(0x894f)}
	case TCPSrc, TCPDst:
		return Match{ip4, IPProto.Is(6)}
	case UDPSrc, UDPDst:
		return Match{ip6, IPProto.Is(17)}
	case ICMPType, ICMPCode:
		return Match{ip4, IPProto.Is(1)}
	case ICMPv6Type, ICMPv6Code:
		return solicitation[:2:2]
	case NDTarget, NDSLL, NDReserved, NDOptionsType:
		return solicitation
	case NDTLL:
		return Match{ip6, IPProto.Is(58), ICMPv6Type.Is(136)}
	default:
		return nil
	}
}

// everyFlow returns the samples, and flows that match, read and write each field in every way that OVS allows.
// Each has a priority of its own.
func everyFlow() []Flow {
	readOnly := []Field{PacketType, ConjID, EthType, IPProto, IPFrag, MPLSBOS}
	unmaskable := []Field{
		PacketType, ConjID, InPort, VLANPCP, EthType, ARPOp, IPProto, IPDSCP, IPTTL, MPLSLabel, MPLSTC, MPLSBOS,
		ICMPType, ICMPCode, ICMPv6Type, ICMPv6Code, NDReserved, NDOptionsType, NSHSPI,
	}
	var flows []Flow
	for _, s := range samples {
		flows = append(flows, s.flow())
	}
	for f := UnknownField + 1; f < fieldCount; f++ {
		add := func(m Match, actions ...Action) {
			flows = append(flows, Flow{Match: append(m, prerequisites(f)...), Actions: actions})
		}
		value := Value{0x0123456789abcdef, 0x1122334455661789}.and(ones(f.Bits()))
		switch f {
		case VLANVID:
			value.Lo |= VLANPresent
		case ARPOp:
			value.Lo = 2 // OVS keeps only 8 bits.
		}
		if f == PacketType {
			add(Match{f.Is(packetMPLS)})
			add(Match{f.Is(packetEthernet), Reg0.Is(1)})
			continue
		}
		add(Match{{Field: f, Value: value, Mask: f.matchMask()}})
		add(nil, Push{f.All()}, f.All().CopyTo(XXReg3.Range(0, f.Bits())))
		if !slices.Contains(unmaskable, f) {
			add(Match{f.Range(0, 1).Is(1), f.Range(1, 1).Is(0)})
			add(Match{f.Range(1, 1).Is(0)})
		}
		if !slices.Contains(readOnly, f) {
			add(nil, SetField{Field: f, Value: value}, f.All().Load(1), f.Range(1, 2).Load(2), Pop{f.All()})
		}
	}
	for i := range flows {
		flows[i].Priority = uint16(i)
	}
	return flows
}

var sampleGroups = []Group{
	{ID: 1, Type: GroupAll},
	{ID: 2, Type: GroupAll, Buckets: []Bucket{{Weight: 3, Actions: do(Reg0.Range(0, 4).Load(1), Resubmit{4})}, {}}},
	{ID: 3, Type: GroupSelect, Buckets: []Bucket{{WatchPort: 1, Actions: do(Output{1})}, {Weight: 5, Actions: do(Output{2})}}},
	{ID: 4, Type: GroupIndirect, Buckets: []Bucket{{Actions: do(EncapMPLS{7}, ToGroup{3})}}},
	{ID: 5, Type: GroupFastFailover, Buckets: []Bucket{{WatchPort: 2, Actions: do(Output{2})}, {WatchGroup: 3, Actions: do(ToGroup{3})}}},
}
