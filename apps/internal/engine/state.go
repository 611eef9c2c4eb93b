package engine

import (
	"fmt"

	"github.com/sirupsen/logrus"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

// State is the directory and the topology, under the lock.
type State struct {
	*location.Directory
	Topology *controller.Topology
	engine   *Engine
	outbox   *outbox
}

// Log returns the engine's log.
func (s State) Log() logrus.FieldLogger { return s.engine.Log }

// The states of a VM.
const (
	Pending = "pending"
	Active  = "active"
	Down    = "down"
)

// PortOf returns the port of an attachment, or nil while it does not exist. A link's port is no VM's.
func (s State) PortOf(at *location.Attachment) *controller.Port {
	if port := s.Topology.Switch(at.Switch).PortNamed(at.Port); !port.Linked() {
		return port
	}
	return nil
}

// VMState returns Pending, Active or Down.
func (s State) VMState(vm *location.VM) string {
	switch port := s.PortOf(&vm.Attachment); {
	case vm.Unmanaged() || vm.Virtual():
		return Active
	case port == nil:
		return Pending
	case port.Down || s.dead(vm.Switch):
		return Down
	}
	return Active
}

// Up reports whether a VM's port exists and is up. An unmanaged or a virtual one always is.
func (s State) Up(vm *location.VM) bool { return s.VMState(vm) == Active }

// Role returns the role that a switch acts in, or "" if there is no such switch.
func (s State) Role(name string) location.Role {
	if sw := s.Switch(name); sw != nil {
		return sw.ActsAs()
	}
	return ""
}

// Status is how a switch is doing.
type Status struct {
	Connected, Synced bool
	DPID              uint64
	Host, Software    string
	Flows             int
	PacketIns         uint64
	// Repairs counts what audits have put right since the switch connected.
	Repairs uint64
	// Lacks names the features that its datapath does not have.
	Lacks []string
	// Warnings say what is wrong, and how to fix it.
	Warnings []string
}

func (s State) connectionStatus(name string) Status {
	bridge := s.Topology.Switch(name)
	if bridge == nil {
		return Status{}
	}
	health := bridge.Health()
	status := Status{
		Connected: bridge.Connected(), Synced: health.Synced, DPID: bridge.DPID, Host: bridge.Host, Software: bridge.Software,
		Flows: health.Flows, PacketIns: health.PacketIns, Repairs: health.Repairs,
	}
	s.noteLacks(bridge, &status)
	if health.Rejected != nil {
		status.Warnings = append(status.Warnings, fmt.Sprintf("the switch rejected a flow: %v", health.Rejected))
	}
	if health.FailedOpen {
		status.Warnings = append(status.Warnings, controller.StandaloneWarning(bridge.Bridge))
	}
	for _, warn := range s.engine.apps.warnings {
		s.engine.guard(warn.app, "listing a switch's warnings", func() { status.Warnings = append(status.Warnings, warn.call(s, bridge)...) })
	}
	return status
}

// IsTransit reports whether frames may cross a switch on their way between others.
func (s State) IsTransit(name string) bool { return program{s.engine}.Transit(name) }
