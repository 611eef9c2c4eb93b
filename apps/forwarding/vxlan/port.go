package vxlan

import (
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
)

// wantedPort is the one tunnel port of a switch with a VTEP. Flows choose its addresses and VNI.
func wantedPort(_ engine.State, sw *location.Switch) []engine.PortSpec {
	if sw == nil || !sw.VTEP.IsValid() {
		return nil
	}
	options := map[string]string{"remote_ip": "flow", "local_ip": "flow", "key": "flow"}
	if sw.VTEP.Is6() {
		// The kernel datapath would send no UDP checksum, and a Linux VTEP drops such an IPv6 packet.
		options["csum"] = "true"
	}
	return []engine.PortSpec{{Name: location.TunnelPort, Type: "vxlan", Options: options}}
}
