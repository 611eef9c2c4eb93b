package apps

import "github.com/locus-sdn/locus/apps/forwarding/learning"

// unclaimed returns the network that learns on the ports which have no VM, or "".
func (c Config) unclaimed() string {
	if c.Learning.Unclaimed {
		return learning.DefaultNetwork
	}
	return ""
}
