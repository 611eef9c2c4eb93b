package api

import "github.com/locus-sdn/locus/apps/location"

// Gateway is a group of switches that route.
type Gateway struct {
	Name string `json:"name" readOnly:"true"`
	location.GatewaySpec
	Labels   map[string]string `json:"labels,omitempty" doc:"Text by key, which lists and pruning can select by"`
	Virtual  GatewayAddresses  `json:"virtual" readOnly:"true" doc:"The virtual addresses in use"`
	Status   []GatewayMember   `json:"status" readOnly:"true" doc:"Each member's state and real addresses"`
	Warnings []string          `json:"warnings" readOnly:"true"`
}

// GatewayAddresses is the virtual addresses of a gateway, or the real ones of a member.
type GatewayAddresses struct {
	MAC  string              `json:"mac"`
	VTEP string              `json:"vtep,omitempty"`
	IPs  map[string][]string `json:"ips" doc:"By network"`
}

// GatewayMember is how one member is doing.
type GatewayMember struct {
	Switch string `json:"switch"`
	State  string `json:"state" enum:"pending,active,down"`
	Reason string `json:"reason,omitempty" doc:"Why it is not active"`
	// SilentNextHops has each as its address and its link.
	SilentNextHops []string `json:"silent_next_hops,omitempty" doc:"The next hops outside that do not answer it"`
	GatewayAddresses
}

// Gateways returns the collection of gateways.
func (c *Client) Gateways() Collection[Gateway, location.GatewaySpec] {
	return Collection[Gateway, location.GatewaySpec]{c, "/v1/gateways"}
}
