package location

import (
	"net/netip"
	"slices"
	"strings"
)

func (n *Network) parseUnderlay(spec NetworkSpec) (err error) {
	if n.UnderlayGroup, err = parseGroup(spec.UnderlayGroup); err != nil {
		return err
	}
	if n.TrustedVTEPs, err = parseList("trusted_vteps", spec.TrustedVTEPs, parseTrusted); err != nil {
		return err
	}
	switch trusts := len(n.TrustedVTEPs) > 0; {
	case n.UnderlayGroup.IsValid() && n.Mode != VXLAN:
		return Refuse(Invalid, "underlay_group", "only a vxlan network has an underlay, and this one is in %s mode", n.Mode)
	case trusts && n.Mode != VXLAN:
		return Refuse(Invalid, "trusted_vteps", "only a vxlan network has VTEPs, and this one is in %s mode", n.Mode)
	case trusts && !n.Learn:
		return Refuse(Invalid, "trusted_vteps", "hosts are learned behind these VTEPs, so the network needs learn; or register each host with its vtep")
	}
	return nil
}

func parseGroup(text string) (netip.Addr, error) {
	if text == "" {
		return netip.Addr{}, nil
	}
	group, err := netip.ParseAddr(text)
	switch group = group.Unmap(); {
	case err != nil || group.Zone() != "" || !group.IsMulticast():
		return group, Refuse(Invalid, "underlay_group", "%q is not a multicast address, such as 239.1.1.1 or ff05::1:1", text)
	case group.IsLinkLocalMulticast() || group.IsInterfaceLocalMulticast():
		return group, Refuse(Invalid, "underlay_group", "%s has link-local scope or less, which no route leads to; choose one such as 239.1.1.1 or ff05::1:1", group)
	}
	return group, nil
}

func parseTrusted(field, text string) (netip.Prefix, error) {
	if strings.Contains(text, "/") {
		return parseSubnet(field, text)
	}
	vtep, err := parseIP(field, text)
	return netip.PrefixFrom(vtep, vtep.BitLen()), err
}

func trustedTexts(prefixes []netip.Prefix) []string {
	all := texts(prefixes)
	for i, prefix := range prefixes {
		if prefix.IsSingleIP() {
			all[i] = prefix.Addr().String()
		}
	}
	return all
}

// isLocusVTEP reports whether an address is a switch's VTEP, or a gateway's.
func (d *Directory) isLocusVTEP(vtep netip.Addr) bool {
	return d.SwitchByVTEP(vtep) != nil || d.gateways.byVTEP[vtep] != nil
}

// Trusts reports whether a network learns the hosts behind a VTEP.
func (d *Directory) Trusts(network *Network, vtep netip.Addr) bool {
	return slices.ContainsFunc(network.TrustedVTEPs, func(p netip.Prefix) bool { return p.Contains(vtep) }) && !d.isLocusVTEP(vtep)
}

// namedVTEPs returns the trusted VTEPs that a network lists one by one. They are members before any host is learned.
func (d *Directory) namedVTEPs(network *Network) (vteps []netip.Addr) {
	if network == nil {
		return nil
	}
	for _, prefix := range network.TrustedVTEPs {
		if prefix.IsSingleIP() && !d.isLocusVTEP(prefix.Addr()) {
			vteps = append(vteps, prefix.Addr())
		}
	}
	return vteps
}
