package vxlan

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
)

// refuseMixedVersions keeps each network's underlay to one IP version. A VTEP could not send to one of the other.
func refuseMixedVersions(s engine.State, tx *location.Tx) error {
	changes, networks := tx.Changes(), map[string]bool{}
	for _, change := range changes.Networks {
		networks[change.Versions()[0].Name] = true
	}
	for _, change := range changes.Switches {
		if change.New != nil && change.New.VTEP.IsValid() && (change.Old == nil || change.Old.VTEP != change.New.VTEP) {
			for name := range s.NetworksOn(change.New.Name) {
				networks[name] = true
			}
		}
	}
	for _, change := range changes.Gateways {
		for i := 0; change.New != nil && i < len(change.New.Segments); i++ {
			networks[change.New.Segments[i].Network] = true
		}
	}
	type firstHop struct{ name, network string }
	arrivals := map[firstHop]int{}
	for _, change := range changes.VMs {
		vm := change.New
		if vm == nil || s.Network(vm.Network).Mode != location.VXLAN {
			continue
		}
		networks[vm.Network] = networks[vm.Network] || vm.Unmanaged() && (change.Old == nil || change.Old.VTEP != vm.VTEP || change.Old.Network != vm.Network)
		for _, seat := range vm.Seats() {
			// Only the first VMs on a switch bring a VTEP in.
			if at := (firstHop{seat.At().Switch, vm.Network}); at.name != "" {
				arrivals[at]++
				networks[vm.Network] = networks[vm.Network] || arrivals[at] == len(s.SeatsIn(at.name, at.network))
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(networks)) {
		if network := s.Network(name); networks[name] && network != nil && network.Mode == location.VXLAN {
			if err := checkVersions(s, network); err != nil {
				return err
			}
		}
	}
	return nil
}

func checkVersions(s engine.State, network *location.Network) error {
	// The settings come last, so that a refusal names them where it can.
	field, addresses := "vtep", s.VTEPs(network.Name)
	settings := map[netip.Addr]string{}
	add := func(setting string, address netip.Addr) {
		if address.IsValid() {
			addresses, settings[address] = append(addresses, address), setting
		}
	}
	if g, _ := s.GatewayOf(network.Name); g != nil {
		add(field, g.VTEP)
	}
	add("underlay_group", network.UnderlayGroup)
	for _, prefix := range network.TrustedVTEPs {
		add("trusted_vteps", prefix.Addr())
	}
	describe := func(address netip.Addr) string {
		if sw := s.SwitchByVTEP(address); sw != nil {
			return fmt.Sprintf("%s of switch %q", address, sw.Name)
		}
		return address.String()
	}
	for _, address := range addresses {
		if address.Is4() == addresses[0].Is4() {
			continue
		}
		if settings[address] != "" {
			field = settings[address]
		}
		return location.Refuse(location.Conflict, field, "the underlay of network %q would have both %s and %s, which cannot reach each other; use one IP version",
			network.Name, describe(addresses[0]), describe(address))
	}
	return nil
}
