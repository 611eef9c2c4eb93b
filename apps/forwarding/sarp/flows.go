package sarp

import (
	"slices"

	"github.com/locus-sdn/locus/apps/internal/engine"
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

func (a *app) objects(view *engine.Site, yield func(controller.Object)) {
	if b := a.borderAt(view); b != nil {
		yield(siteObject)
		for _, object := range a.blocks(b.site) {
			yield(object)
		}
	}
}

// A host that moved has an entry above the summary that still covers it.
var precedence = map[string]controller.Priority{
	summaryEntry: controller.Low,
	remoteEntry:  controller.Normal,
	localEntry:   controller.High,
}

func (a *app) build(view *engine.Site, object controller.Object, out *controller.Output) {
	switch b := a.borderAt(view); {
	case b == nil:
	case object == siteObject:
		b.portFlows(out)
		b.vlanFlows(out)
		b.neighborFlows(out)
		b.heartbeatFlows(out)
	default:
		for _, e := range a.entries(view.State, b.BorderSettings, object) {
			out.Add(cache.Flow(precedence[e.Kind], When(InVLAN.Is(uint64(e.VLAN)), AddressIn(e.Prefix)),
				Target.Set(e.MAC.Uint64()|Known.Bit(true)|TargetRouter.Bit(e.Router)|targetRemote.Bit(e.Kind != localEntry))))
		}
	}
}

func from(port uint32) ofproto.Match { return When(ofproto.InPort.Is(uint64(port))) }

func (b *border) portFlows(out *controller.Output) {
	for _, port := range b.ports(b.SitePort) {
		out.Add(
			Classify.Flow(controller.Normal, from(port), admit.Goto()),
			output.Flow(controller.High, When(fromInterconnect.On()), ofproto.Output{Port: port}),
		)
	}
	var everywhere []ofproto.Action
	for _, port := range b.ports(b.Interconnect...) {
		everywhere = append(everywhere, ofproto.Output{Port: port})
		out.Add(Classify.Flow(controller.Normal, from(port), fromInterconnect.Set(), admit.Goto()))
	}
	out.Add(
		output.Flow(controller.Normal, When(fromInterconnect.Off(), OutPort.Is(0)), everywhere...),
		output.Flow(controller.Low, When(fromInterconnect.Off()), ofproto.OutputField{Src: OutPort}),
	)
}

// vlanFlows are all that a backup lacks, so a takeover costs one flow for each VLAN.
func (b *border) vlanFlows(out *controller.Output) {
	for _, vlan := range b.VLANs {
		if b.site.Duties[vlan].Carrier != b.Self.Name {
			continue
		}
		actions := Do(findBorder(ofproto.EthSrc), siteMAC.Load(b.standsAs(vlan).Uint64()))
		if vlan == 0 {
			out.Add(admit.Flow(controller.Normal, When(IsUntagged), Do(actions, look.Goto())...))
		} else {
			out.Add(admit.Flow(controller.Normal, When(HasVLAN(vlan)), Do(actions, InVLAN.Load(uint64(vlan)), ofproto.PopVLAN{}, look.Goto())...))
		}
	}
}

// standsAs returns the site's MAC in one of the border's VLANs.
func (b *border) standsAs(vlan uint16) ofproto.MAC { return master(b.State, b.site.name, vlan).MAC }

// toward returns the interconnect ports that lead to a MAC: all of them, until it is heard on one.
func (b *border) toward(mac ofproto.MAC) []uint32 {
	if n := b.site.Neighbors[mac]; n != nil && slices.Contains(b.Interconnect, n.Ports[b.Self.Name]) {
		if port := b.Bridge.PortNamed(n.Ports[b.Self.Name]); usable(port) {
			return []uint32{port.Number}
		}
	}
	return b.ports(b.Interconnect...)
}

func usable(port *controller.Port) bool { return port != nil && !port.Down && port.Live }

func (b *border) neighborFlows(out *controller.Output) {
	own := map[ofproto.MAC]bool{}
	for mac := range b.site.Neighbors {
		own[mac] = false
	}
	for name := range b.BorderSites() {
		for _, sw := range b.Borders(name) {
			own[sw.Border.MAC] = name == b.site.name
		}
	}
	for mac, ours := range own {
		found := thisSite.Bit(ours) | otherSite.Bit(!ours)
		if ports := b.toward(mac); !ours && len(ports) == 1 {
			found |= uint64(ports[0]) << OutPort.Offset
		}
		out.Add(neighbors.Flow(controller.Normal, When(Subject.Is(mac.Uint64())), NextHop.Set(found)))
	}
}
