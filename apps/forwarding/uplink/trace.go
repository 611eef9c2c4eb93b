package uplink

import (
	"fmt"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

// carries follows a frame over the segment, as far as the last probes say that it works.
func carries(s engine.State, name string, port *controller.Port, packet engine.Traced) *engine.Passage {
	if !s.IsUplink(name, port.Name) {
		return nil
	}
	destination := ofproto.MACFrom(packet.Read(ofproto.EthDst.All()).Lo)
	own, far := s.Switch(name).Uplink, locationsOf(s).speakers[location.PrefixOf(destination)]
	switch {
	case destination == keepaliveGroup:
		return &engine.Passage{Aside: true}
	case !own.Works():
		return &engine.Passage{Loss: fmt.Sprintf("its uplink %s is %s", own.Name, own.State)}
	case far == nil || activePort(s, far.Name, far.Uplink) == nil:
		return &engine.Passage{Loss: fmt.Sprintf("no working uplink leads to %s", destination)}
	case far.Uplink.Segment != own.Segment:
		return &engine.Passage{Loss: fmt.Sprintf("no probe crosses between its uplink %s and the uplink %s of %s", own.Name, far.Uplink.Name, far.Name)}
	}
	return &engine.Passage{To: controller.End{Switch: far.Name, Port: activePort(s, far.Name, far.Uplink).Number}}
}
