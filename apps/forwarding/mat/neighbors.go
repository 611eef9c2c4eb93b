package mat

import (
	. "github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

var (
	substitute = declared.Table(233, "substitute", "puts a delegate in a neighbor discovery option")

	substituted = declared.Flag("substituted", Origin, 59, "the delegate is substituted")
)

// neighbors keeps delegates in the neighbor caches of a switch with no ND
// responder, whose VMs hear each other's own solicitations and advertisements.
// It acts on delivery, because a frame that is replayed on its way must still pass port security.
func neighbors(out *controller.Output) {
	rewrite := func(kind ofproto.Match, claimed, option ofproto.Field) {
		// Locate chooses among a shared IP's owners by the source MAC, and here the client is the destination.
		asReceiver := []ofproto.Action{ofproto.EthSrc.All().CopyTo(Subject), ofproto.EthDst.All().CopyTo(ofproto.EthSrc.All())}
		locate := Do(Do(asReceiver, LoadAddress(claimed)...), Locate.Call(), Subject.CopyTo(ofproto.EthSrc.All()))
		out.Add(
			Deliver.Flow(controller.Top, And(kind, substituted.Off()), Do(locate, substitute.Call(), substituted.Set(), Deliver.Call())...),
			substitute.Flow(controller.Normal, And(kind, TargetTranslated.On()), TargetDelegate.CopyTo(option.All())),
		)
	}
	rewrite(IsND(NeighborSolicitation), ofproto.IPv6Src, ofproto.NDSLL)
	rewrite(IsND(NeighborAdvertisement), ofproto.NDTarget, ofproto.NDTLL)
}
