package meaning

import (
	"fmt"
	"slices"
	"strings"

	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

func isType(ethertype uint64) ofproto.Match { return When(ofproto.EthType.Is(ethertype)) }

func isProto(version ofproto.Cond, proto uint64) ofproto.Match {
	return When(version, ofproto.IPProto.Is(proto))
}

// kinds names frames, the narrower first.
var kinds = []struct {
	name  string
	match ofproto.Match
}{
	{"a link probe", When(ofproto.EthDst.Is(controller.ProbeDestination))},
	{"an ARP request", When(IsARP, ofproto.ARPOp.Is(ARPRequest))},
	{"an ARP reply", When(IsARP, ofproto.ARPOp.Is(ARPReply))},
	{"ARP", When(IsARP)},
	{"RARP", isType(TypeRARP)},
	{"a neighbor solicitation", IsND(NeighborSolicitation)},
	{"a neighbor solicitation of any code", IsICMPv6(NeighborSolicitation)},
	{"a neighbor advertisement", IsND(NeighborAdvertisement)},
	{"a neighbor advertisement of any code", IsICMPv6(NeighborAdvertisement)},
	{"a router solicitation", IsICMPv6(RouterSolicitation)},
	{"a router advertisement", IsICMPv6(RouterAdvertisement)},
	{"an ICMPv6 redirect", IsICMPv6(Redirect)},
	{"an MLD report", IsICMPv6(MLDReport)},
	{"an MLDv2 report", IsICMPv6(MLDv2Report)},
	{"an IPv6 ping", IsICMPv6(128)},
	{"an IPv4 ping", And(isProto(IsIPv4, ProtoICMP), ofproto.ICMPType.Is(8))},
	{"DHCP for a server", IsUDP(IsIPv4, 67)},
	{"DHCP for a client", IsUDP(IsIPv4, 68)},
	{"DHCPv6 for a client", IsUDP(IsIPv6, 546)},
	{"ICMPv6", isProto(IsIPv6, ProtoICMPv6)},
	{"ICMP", isProto(IsIPv4, ProtoICMP)},
	{"IGMP", isProto(IsIPv4, ProtoIGMP)},
	{"TCP over IPv4", isProto(IsIPv4, ProtoTCP)},
	{"TCP over IPv6", isProto(IsIPv6, ProtoTCP)},
	{"UDP over IPv4", isProto(IsIPv4, ProtoUDP)},
	{"UDP over IPv6", isProto(IsIPv6, ProtoUDP)},
	{"IPv4", When(IsIPv4)},
	{"IPv6", When(IsIPv6)},
	{"an mpls frame", When(IsMPLS)},
	{"an 802.1ah frame", When(IsPBB)},
	{"an nsh frame", When(IsNSH)},
	{"a frame with a prepended header", When(IsScrap)},
}

// takeAll takes some conditions on headers, if the facts have every one and no more of those fields.
func (f facts) takeAll(match ofproto.Match) bool {
	for _, c := range match {
		if k := f.of(c.Field); k == nil || k.mask != c.Mask || k.value != c.Value {
			return false
		}
	}
	for _, c := range match {
		f.forget(whole(c.Field))
	}
	return true
}

// subject says which frames a match takes, such as "an ARP request in blue from port web".
func (r *reader) subject(match facts) string {
	words := []string{"a frame"}
	for _, kind := range kinds {
		if match.takeAll(kind.match) {
			words[0] = kind.name
			break
		}
	}
	add := func(preposition, text string) {
		if text != "" {
			words = append(words, preposition+" "+text)
		}
	}
	if id, ok := match.take(Network); ok {
		add("in", r.networkName(id))
	}
	if port, ok := match.take(whole(ofproto.InPort)); ok {
		add("from", r.port(port))
	}
	if match.takeAll(When(IsUntagged)) {
		add("with", "no tag")
	} else if match.takeAll(When(IsTagged)) {
		add("with", "a tag")
	} else if vlan, ok := match.peek(whole(ofproto.VLANVID)); ok && vlan&ofproto.VLANPresent != 0 {
		match.forget(whole(ofproto.VLANVID))
		add("with", fmt.Sprint("VLAN ", vlan&^ofproto.VLANPresent))
	}
	addresses := func(fields ...ofproto.Field) string {
		var found []string
		for _, field := range fields {
			if text := r.address(match, headers[field].holds, field.All()); text != "" {
				found = append(found, text)
			}
		}
		return strings.Join(found, " at ")
	}
	add("from", addresses(ofproto.IPv4Src, ofproto.IPv6Src, ofproto.EthSrc))
	add("to", addresses(ofproto.IPv4Dst, ofproto.IPv6Dst, ofproto.EthDst))
	return strings.Join(words, " ")
}

// conditions tells what is left of a match, as ", if ...".
func (r *reader) conditions(match facts, others []string) string {
	var clauses []string
	if v, mask := match.some(Network); mask == ones(1) {
		match.forget(Network)
		clauses = append(clauses, "the network's id is "+[]string{"even", "odd"}[v.Lo])
	}
	if v, mask := match.some(Suffix); mask.Lo == location.CopySuffix&location.RedirectSuffix && v == mask {
		match.forget(Suffix)
		clauses = append(clauses, "it is a migration's copy or redirected")
	}
	if match.takeAll(When(ofproto.IPFrag.Masked(3, 3))) {
		clauses = append(clauses, "it is a fragment other than the first")
	} else if match.takeAll(When(ofproto.IPFrag.Masked(1, 1))) {
		clauses = append(clauses, "it is a fragment")
	}
	// A list of outputs that fits one flow has only this part.
	match.takeIf(Part, 0)
	for _, t := range r.terms(match, false) {
		clauses = append(clauses, t.clause())
	}
	if clauses = slices.Concat(clauses, others); len(clauses) == 0 {
		return ""
	}
	return ", if " + list(clauses, "and")
}

// sentence tells a whole flow.
func (r *reader) sentence(match facts, others []string) string {
	set, rest := loaded(r.flow.Actions)
	if entry := r.entry(match, set); entry != "" {
		if !match.empty() || others != nil {
			frames := r.subject(match)
			if frames != "a frame" {
				entry += ", for " + frames
			}
			entry += r.conditions(match, others)
		}
		for _, t := range r.terms(set, true) {
			entry += "; " + t.clause()
		}
		return strings.Join(append([]string{entry}, r.steps(rest)...), "; ")
	}
	subject := "any frame"
	if len(r.flow.Match) > 0 {
		subject = r.subject(match) + r.conditions(match, others)
	} else if r.flow.Priority == uint16(controller.Miss) && r.rivals[r.flow.Table] {
		subject = "any other frame"
	}
	if steps := r.steps(r.flow.Actions); len(steps) > 0 {
		return subject + ": " + strings.Join(steps, "; ")
	}
	switch table := r.flow.Table; {
	case table == Dropped.ID:
		return subject + ": count and drop"
	case table == Owns.ID || table == LinkLocal.ID:
		return subject + ": allow"
	case r.called[table] && !r.entered[table]:
		return subject + ": do nothing"
	}
	return subject + ": drop"
}
