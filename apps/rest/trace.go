package rest

import (
	"context"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/apps/trace"
)

type traceQuery struct {
	From string `query:"from" required:"true" doc:"The sender: a VM's name, IP, MAC or port, as PORT or SWITCH:PORT"`
	To   string `query:"to" required:"true" doc:"A VM's name, MAC or port, or any IP"`
	ARP  bool   `query:"arp" doc:"Follow the ARP request or neighbor solicitation, not an echo request"`
	TCP  int    `query:"tcp" minimum:"1" maximum:"65535" doc:"Follow a TCP SYN to this port"`
	IPv6 bool   `query:"ipv6" doc:"Prefer IPv6 where both ends have both versions"`
	Size int    `query:"size" minimum:"1" maximum:"65535" doc:"The size of the IP packet, which may not be fragmented"`
}

func (s *server) traceRoutes() {
	get(s, "/v1/trace", "trace", "Follow a frame through the flows that the switches really hold",
		func(ctx context.Context, in *traceQuery) (api.Trace, error) {
			if in.ARP && in.TCP != 0 {
				return api.Trace{}, location.Refuse(location.Invalid, "tcp", "cannot be given with arp")
			}
			ctx, cancel := context.WithTimeout(ctx, dumpTimeout)
			defer cancel()
			return trace.Run(ctx, s.engine, trace.Query{From: in.From, To: in.To, ARP: in.ARP, TCP: uint16(in.TCP), IPv6: in.IPv6, Size: in.Size})
		})
}
