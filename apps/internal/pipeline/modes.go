package pipeline

import "github.com/locus-sdn/locus/apps/location"

// CrossesLinks reports whether a network's frames go by the fabric's links, and its VMs are located at their ToRs.
// If not, they go from first hop to first hop over an underlay.
func CrossesLinks(network *location.Network) bool { return network.Mode != location.VXLAN }

// UsesDelegates reports whether a network's VMs know each other by delegates, not by their own MACs.
func UsesDelegates(network *location.Network) bool { return network.Mode == location.MAT }
