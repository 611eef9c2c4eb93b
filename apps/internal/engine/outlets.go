package engine

import (
	"cmp"
	"slices"

	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/ofproto"
)

// Outlet is one VLAN of one port.
type Outlet struct {
	Port uint32
	VLAN uint16
	// Network is the id of the network whose VMs are there, or 0 if the port is no VM's.
	Network uint32
}

// OutletOf returns where a VM is on its switch. Its port must exist.
func (s State) OutletOf(vm *location.VM) Outlet {
	return Outlet{s.PortOf(&vm.Attachment).Number, vm.VLAN, s.Network(vm.Network).ID}
}

// ToVM returns the actions that take a frame of the outlet's network through the stage pipeline.ToVM.
func (o Outlet) ToVM() []ofproto.Action {
	return []ofproto.Action{pipeline.NextHop.Set(uint64(o.VLAN)<<pipeline.OutVLAN.Offset | uint64(o.Port)), pipeline.ToPort.Call()}
}

// Outlets returns where a network's VMs on the switch are, for those that keep
// accepts, or all if it is nil. Untagged outlets come first, and none repeats.
func (s *Site) Outlets(network string, keep func(*location.VM) bool) []Outlet {
	var outlets []Outlet
	for _, seat := range s.SeatsIn(s.Self.Name, network) {
		if port := s.PortOf(seat.At()); port != nil && !seat.Arriving && (keep == nil || keep(seat.VM)) {
			outlets = append(outlets, Outlet{port.Number, seat.VM.VLAN, s.Network(network).ID})
		}
	}
	slices.SortFunc(outlets, func(a, b Outlet) int { return cmp.Or(cmp.Compare(a.VLAN, b.VLAN), cmp.Compare(a.Port, b.Port)) })
	return slices.Compact(outlets)
}

// OutletsPerMessage keeps a list of outputs within OpenFlow's message size.
const OutletsPerMessage = 500

// Outputs returns the actions that send an untagged frame straight to each outlet, and leave it untagged.
func Outputs(outlets []Outlet) []ofproto.Action {
	var actions []ofproto.Action
	var vlan uint16
	for _, outlet := range outlets {
		switch {
		case outlet.VLAN == vlan:
		case outlet.VLAN == 0:
			actions = append(actions, ofproto.PopVLAN{})
		case vlan == 0:
			actions = append(actions, ofproto.PushVLAN{})
			fallthrough
		default:
			actions = append(actions, ofproto.VLANVID.Set(uint64(outlet.VLAN)))
		}
		vlan = outlet.VLAN
		actions = append(actions, ofproto.Output{Port: outlet.Port})
	}
	if vlan != 0 {
		actions = append(actions, ofproto.PopVLAN{})
	}
	return actions
}

// Send has the switch send a frame out of outlets. Like the wire, it may lose it.
func (s *Site) Send(frame []byte, outlets ...Outlet) {
	for chunk := range slices.Chunk(outlets, OutletsPerMessage) {
		var actions []ofproto.Action
		for _, outlet := range chunk {
			if outlet.Network == 0 {
				actions = append(actions, Outputs([]Outlet{outlet})...)
			} else {
				actions = append(append(actions, pipeline.Network.Field.Set(uint64(outlet.Network))), outlet.ToVM()...)
			}
		}
		s.PacketOut(s.Self.Name, ofproto.PortController, frame, actions...)
	}
}
