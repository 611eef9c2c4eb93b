package portsec

import (
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

const (
	typeLACP = 0x8809
	typeCFM  = 0x8902
	// Open vSwitch sends its continuity checks to the first, or with cfm_extended to the second.
	cfmGroup         = 0x0180c2000030
	cfmExtendedGroup = 0x012320000030
)

// refuseLinkProtocols drops what Open vSwitch would take for a link's own. A frame
// goes from a ToR to a hypervisor with only a VLAN tag, and LACP and CFM ignore that.
func refuseLinkProtocols(out *controller.Output) {
	for _, protocol := range []ofproto.Match{
		When(ofproto.EthType.Is(typeLACP)),
		When(ofproto.EthType.Is(typeCFM), ofproto.EthDst.Is(cfmGroup)),
		When(ofproto.EthType.Is(typeCFM), ofproto.EthDst.Is(cfmExtendedGroup)),
	} {
		out.Add(Inspect.Flow(controller.High, protocol, LinkProtocol.Drop()...))
	}
}
