package doctor

import (
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// checkDatapaths gives one notice for all the switches with the same limit, because on the kernel datapath that is each of them.
func (r *report) checkDatapaths(s engine.State) {
	var noResponder, wrapping []string
	for sw := range s.Switches() {
		bridge := s.Topology.Switch(sw.Name)
		if sw.Role == location.Core || !bridge.Connected() {
			continue
		}
		if !bridge.Supports(pipeline.NDResponder) {
			noResponder = append(noResponder, sw.Name)
		}
		if onKernel(s, sw.Name) && wrapsUnicast(s, sw.Name) {
			wrapping = append(wrapping, sw.Name)
		}
	}
	if len(noResponder) > 0 {
		r.Add(api.SeverityNotice, engine.SomeSwitches(noResponder),
			"the datapath cannot build a neighbor advertisement, so an IPv6 solicitation goes to its owner as unicast, or for a gateway to the controller",
			"none is needed, and this is usual on the kernel datapath; to see what a switch lacks, run: locus switch show %s", slices.Min(noResponder))
	}
	if len(wrapping) > 0 {
		r.Add(api.SeverityNotice, engine.SomeSwitches(wrapping),
			"the kernel datapath cannot segment TCP under a mac-in-mac header, so a VM with segmentation offload loses its large frames at any link but a veth",
			"use mode mat or vxlan, or in each VM run: ethtool -K INTERFACE tso off")
	}
}

// onKernel goes by OVSDB. OpenFlow does not name the datapath, so there the missing ND responder has to tell.
func onKernel(s engine.State, name string) bool {
	if managed := s.Managed(name); managed != nil {
		return managed.Datapath == "system"
	}
	return !s.Topology.Switch(name).Supports(pipeline.NDResponder)
}

func wrapsUnicast(s engine.State, name string) bool {
	for network := range s.NetworksOn(name) {
		if s.Network(network).Mode == location.MACInMAC {
			return true
		}
	}
	return false
}
