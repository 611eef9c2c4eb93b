package vxlan

import (
	"net/netip"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// This file lets a network's trusted VTEPs in, and shows the controller their hosts.

// admit returns the actions that take a packet of a VTEP into a network. The zero address stands for any trusted one.
func (l *learner) admit(site *engine.Site, network *location.Network, vtep netip.Addr) []ofproto.Action {
	actions := []ofproto.Action{Enter(network)}
	if !vtep.IsValid() || site.Trusts(network, vtep) {
		actions = append(actions, ofproto.Clone{Actions: Do(FindMAC(ofproto.EthSrc), l.sight.Call())})
	}
	if vtep.Is6() {
		actions = append(actions, ToVTEP(vtep))
	}
	return append(actions, Tunneled.Goto())
}

func (l *learner) trust(site *engine.Site, network *location.Network, out *controller.Output) {
	if len(network.TrustedVTEPs) == 0 {
		return
	}
	for _, prefix := range network.TrustedVTEPs {
		// Prefixes may overlap, and equal priorities may not.
		match := When(ofproto.TunID.Is(uint64(network.VNI)))
		if prefix.Bits() > 0 {
			match = And(match, SourceVTEP(prefix.Addr()).In(prefix))
		}
		out.Add(FromTunnel.Flow(controller.Miss+1+controller.Priority(prefix.Bits()), match, l.admit(site, network, netip.Addr{})...))
	}
	if !site.Hosts(site.Self.Name, network.Name) {
		return
	}
	evidence := []ofproto.Match{When(IsARP), When(ofproto.EthType.Is(TypeRARP)), IsICMPv6(NeighborSolicitation), IsICMPv6(NeighborAdvertisement)}
	for _, kind := range evidence {
		out.Add(l.sight.Flow(controller.Normal, And(kind, In(network)), l.sighted.Punt()...))
	}
	// A switch that keeps only some entries cannot tell a stranger.
	if site.HoldsAll(network.Name) {
		out.Add(l.sight.Flow(controller.Low, When(In(network), Found.Off()), l.sighted.Punt()...))
	}
}

// search passes on what a host that is not yet learned may be waiting for. Its answer then shows it.
func search(e *engine.Engine, punt *engine.Punt) (handled bool) {
	if punt.Sender == nil || len(punt.Network.TrustedVTEPs) == 0 {
		return false
	}
	e.Read(func(s engine.State) {
		network, site := s.NetworkByID(punt.Network.ID), s.Site(punt.At.Switch)
		if network == nil || site == nil {
			return
		}
		switch vm := s.VMByMAC(network.Name, punt.Destination); {
		case punt.Why == UnknownDestination && vm != nil && vm.Unmanaged():
			// The host has just been learned, and its flows are on their way.
			sendTo(site, site.Self.VTEP, network, punt.Frame, vm.VTEP)
			handled = true
		case vm != nil || location.IsOwnMAC(punt.Destination):
		case punt.Why == UnknownAddress && (punt.Kind != frame.Request || len(s.Owners(network.Name, punt.TargetIP)) > 0):
		case network.UnderlayGroup.IsValid():
			sendTo(site, site.Self.VTEP, network, punt.Frame, network.UnderlayGroup)
		default:
			sendToUnmanaged(site, site.Self.VTEP, network, punt.Frame)
		}
	})
	return handled
}

// forgetUntrusted deletes the hosts that were learned behind a VTEP which is no longer trusted.
func forgetUntrusted(s engine.State, tx *location.Tx) error {
	for _, change := range tx.Changes().Networks {
		if change.Old == nil || change.New == nil || len(change.Old.TrustedVTEPs) == 0 {
			continue
		}
		for _, vm := range s.UnmanagedVMs(change.New.Name) {
			if vm.Learned && !s.Trusts(change.New, vm.VTEP) {
				if err := tx.DeleteVM(vm.Name); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// followTrust rebuilds the networks that trust a VTEP which has become Locus's own, or has ceased to be.
func followTrust(u *engine.Update, changes location.Changes) {
	concerned := len(changes.Gateways) > 0
	for _, change := range changes.Switches {
		concerned = concerned || change.Old == nil || change.New == nil || change.Old.VTEP != change.New.VTEP
	}
	if !concerned {
		return
	}
	for _, network := range u.Learning() {
		if len(network.TrustedVTEPs) > 0 {
			u.TouchNetworkFlows(network)
		}
	}
}
