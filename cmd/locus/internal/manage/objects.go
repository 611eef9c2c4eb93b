package manage

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/cmd/locus/internal/manifest"
)

// Switches is the switch commands.
var Switches = Kind[api.Switch, location.SwitchSpec]{
	Noun:       "switch",
	collection: (*api.Client).Switches,
	header:     []string{"NAME", "ROLE", "STATE", "DPID", "PREFIX", "TORS", "FLOWS", "WARNINGS"},
	row: func(s api.Switch) []string {
		state := "disconnected"
		if s.Connected && s.Synced {
			state = "connected"
		} else if s.Connected {
			state = "syncing"
		}
		return []string{s.Name, s.Role, state, s.DPID, s.Prefix, strings.Join(s.ToRs, ","), strconv.Itoa(s.Flows), number(len(s.Warnings))}
	},
}

// Networks is the network commands.
var Networks = Kind[api.Network, location.NetworkSpec]{
	Noun:       "network",
	collection: (*api.Client).Networks,
	header:     []string{"NAME", "TENANT", "MODE", "HEADER", "BROADCAST", "LEARN", "SUBNETS"},
	row: func(n api.Network) []string {
		return []string{n.Name, n.Tenant, n.Mode, n.Header, n.Broadcast, strconv.FormatBool(n.Learn), strings.Join(n.Subnets, ",")}
	},
}

// VMs is the vm commands.
var VMs = Kind[api.VM, location.VMSpec]{
	Noun:       "VM",
	collection: (*api.Client).VMs,
	csvHeader:  manifest.Header(),
	csvRow:     manifest.Row,
	header:     []string{"NAME", "NETWORK", "MAC", "IPS", "SWITCH", "PORT", "VLAN", "STATE", "LOCATION"},
	row: func(vm api.VM) []string {
		return []string{vm.Name, vm.Network, vm.MAC, strings.Join(vm.IPs, ","), vm.Switch, vm.Port, number(vm.VLAN), vm.State, vm.Location}
	},
}

// number leaves zero out.
func number(n int) string {
	if n == 0 {
		return ""
	}
	return strconv.Itoa(n)
}

// Move prepares a VM's migration, or carries it out.
func (s Session) Move(ctx context.Context, name string, move api.Move) error {
	vm, err := s.Client.Move(ctx, name, move)
	if err != nil {
		return err
	}
	return s.Out.Result(vm, func() {
		outcome := fmt.Sprintf("is on %s port %s", vm.Switch, vm.Port)
		if to := vm.Destination; to != nil {
			outcome = fmt.Sprintf("moves to %s port %s when it announces itself there", to.Switch, to.Port)
		}
		s.Out.Linef("VM %s %s", name, outcome)
	})
}
