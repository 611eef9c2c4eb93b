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

// tablesPerTranslation is what Open vSwitch allows, less a few for the way to a list of outlets.
const tablesPerTranslation = 4096 - 32

// StraightOutlets suits outlets that pass no hook. A tagged copy takes 20 bytes of actions. A fork has over 1,000 copies where it can,
// because Open vSwitch sends those one by one on the kernel datapath. Sent at once they would overflow the queue that all veths share.
var StraightOutlets = pipeline.Split{Inline: OutletsPerMessage, PerFork: 3 * OutletsPerMessage}

// ToOutlets returns the copies for outlets of a network. A long list skips the stage pipeline.ToVM, if the network passes no hook there.
func (s *Site) ToOutlets(network *location.Network, outlets []Outlet) pipeline.Copies {
	split, hooked := s.OutletSplit(network)
	if hooked || len(outlets) <= split.Inline {
		steps := make([][]ofproto.Action, len(outlets))
		for i, outlet := range outlets {
			steps[i] = outlet.ToVM()
		}
		return pipeline.Copies{Split: split, Steps: steps}
	}
	copies := pipeline.Copies{Split: pipeline.Split{PerFork: split.PerFork / OutletsPerMessage}}
	for chunk := range slices.Chunk(outlets, OutletsPerMessage) {
		copies.Steps = append(copies.Steps, Outputs(chunk))
	}
	return copies
}

// OutletSplit returns how many of a network's outlets a translation has room for, and whether they pass hooks.
func (s *Site) OutletSplit(network *location.Network) (_ pipeline.Split, hooked bool) {
	split := StraightOutlets
	if !s.Hooks(pipeline.ToVM, network) {
		return split, false
	}
	room := tablesPerTranslation / (2 + s.HookTables(pipeline.ToVM, network))
	return pipeline.Split{Inline: min(split.Inline, room/2), PerFork: min(split.PerFork, room)}, true
}

// Send has the switch send a frame out of outlets. Like the wire, it may lose it.
func (s *Site) Send(frame []byte, outlets ...Outlet) {
	// Straight outputs take a third of the room in the queue to the switch.
	const many = 64
	straight := map[uint32]bool{0: true}
	if len(outlets) == 0 {
		return
	}
	tables := 2 + s.HookTables(pipeline.ToVM, s.NetworkByID(outlets[0].Network))
	for chunk := range slices.Chunk(outlets, min(OutletsPerMessage, tablesPerTranslation/tables)) {
		var actions []ofproto.Action
		for _, outlet := range chunk {
			if _, known := straight[outlet.Network]; !known {
				network := s.NetworkByID(outlet.Network)
				straight[outlet.Network] = len(outlets) > many && network != nil && !s.Hooks(pipeline.ToVM, network)
			}
			if straight[outlet.Network] {
				actions = append(actions, Outputs([]Outlet{outlet})...)
			} else {
				actions = append(append(actions, pipeline.Network.Field.Set(uint64(outlet.Network))), outlet.ToVM()...)
			}
		}
		s.PacketOut(s.Self.Name, ofproto.PortController, frame, actions...)
	}
}
