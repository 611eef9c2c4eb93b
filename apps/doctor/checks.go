package doctor

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/apps/rest/api"
)

// connectFix takes a bridge and the controller's address.
const connectFix = "on its server, run: ovs-vsctl set bridge %[1]s fail_mode=secure other_config:disable-in-band=true -- set-controller %[1]s %[2]s"

// reconnectFix takes the bridge's host too, first.
const reconnectFix = "see that Open vSwitch runs at %s, and there run: " +
	"ovs-vsctl set bridge %[2]s fail_mode=secure other_config:disable-in-band=true -- set-controller %[2]s %[3]s"

// mostListed is how many VMs with one problem get a finding each.
const mostListed = 20

func (r *report) checkSwitch(s engine.State, sw *location.Switch, target string) {
	subject, status, bridge := "switch "+sw.Name, s.Status(sw.Name), s.Topology.Switch(sw.Name)
	switch {
	case bridge == nil:
		r.Add(api.SeverityError, subject, "it is declared, but has never connected", connectFix, sw.Name, target)
	case !status.Connected:
		r.Add(api.SeverityError, subject, "it is disconnected, so it forwards as it last did and gets no changes",
			reconnectFix, bridge.Host, bridge.Bridge, target)
	}
	for _, warning := range status.Warnings {
		r.addAdvice(api.SeverityError, subject, warning, "see what it lacks: locus flows --diff "+engine.ShellWord(sw.Name))
	}
	if sw.Peer != "" && s.PeerOf(sw) == nil && sw.Role == location.ToR {
		fix := "run: locus switch set %s --peer %s"
		if s.Switch(sw.Peer) == nil {
			fix = "run: locus switch add %s --peer %s"
		}
		r.Add(api.SeverityWarning, subject, fmt.Sprintf("it names %s as its peer, which does not name it back", sw.Peer), fix, sw.Peer, sw.Name)
	}

	wrapped := wrappedNetwork(s, sw)
	if wrapped == nil || !status.Connected {
		return
	}
	if tooOld(status.Software) {
		r.Add(api.SeverityError, subject, fmt.Sprintf("Open vSwitch %s cannot build the header of %s network %s, which needs %d.%d",
			status.Software, wrapped.Mode, wrapped.Name, oldestMajor, oldestMinor), "upgrade it: apt-get install openvswitch-switch")
	}
}

// wrappedNetwork returns a network for which the switch builds MAC-in-MAC headers, or nil.
func wrappedNetwork(s engine.State, sw *location.Switch) *location.Network {
	if sw.Role == location.Boundary {
		for _, member := range s.InDistrict(sw.District) {
			if member.Role == location.ToR {
				if network := wrappedNetwork(s, member); network != nil {
					return network
				}
			}
		}
	}
	for _, firstHop := range append([]string{sw.Name}, s.Hypervisors(sw.Name)...) {
		for name := range s.NetworksOn(firstHop) {
			if network := s.Network(name); network.Mode != location.VXLAN {
				return network
			}
		}
	}
	return nil
}

// Open vSwitch has encap(mpls) from this version on.
const oldestMajor, oldestMinor = 2, 17

func tooOld(version string) bool {
	var major, minor int
	_, err := fmt.Sscanf(version, "%d.%d", &major, &minor)
	return err == nil && (major < oldestMajor || major == oldestMajor && minor < oldestMinor)
}

func (r *report) checkLinks(s engine.State) {
	for _, link := range s.Topology.Links() {
		if !link.Up && !r.gone[link.A.Switch] {
			r.Add(api.SeverityWarning, fmt.Sprintf("link %s:%s - %s:%s", link.A.Switch, link.A.Port, link.B.Switch, link.B.Port), "it is down",
				cableFix, link.A.Switch, link.B.Switch, link.A.Port, link.B.Port)
		}
	}
}

func (r *report) checkVMs(s engine.State, target string) {
	var waiting []*location.VM
	for vm := range s.VMs() {
		if !s.Up(vm) && !vm.Learned && !r.gone[vm.Switch] {
			waiting = append(waiting, vm)
		}
	}
	slices.SortFunc(waiting, func(a, b *location.VM) int { return strings.Compare(a.Name, b.Name) })
	for _, vm := range waiting[:min(len(waiting), mostListed)] {
		subject, problem := "vm "+vm.Name, fmt.Sprintf("it is %s: %s", s.VMState(vm), s.WhyNotUp(vm))
		switch bridge := s.Topology.Switch(vm.Switch); {
		case s.VMState(vm) == engine.Down:
			r.Add(api.SeverityWarning, subject, problem, "start the VM, or on %s run: ip link set dev %s up", vm.Switch, vm.Port)
		case bridge == nil && vm.Port != "":
			r.Add(api.SeverityWarning, subject, problem, connectFix, vm.Switch, target)
		case bridge != nil && vm.Port != "" && bridge.PortNamed(vm.Port) == nil:
			r.Add(api.SeverityWarning, subject, problem, "start the VM, or at %s run: ovs-vsctl add-port %s %s", bridge.Host, bridge.Bridge, vm.Port)
		default:
			r.Add(api.SeverityWarning, subject, problem, "say where it is: locus vm move %s --now --switch SWITCH --port PORT", vm.Name)
		}
	}
	if more := len(waiting) - mostListed; more > 0 {
		r.Add(api.SeverityWarning, "vms", fmt.Sprintf("%d more are pending or down", more), "list them: locus vm list --state pending")
	}
}

// checkDrift looks twice, because a change on its way looks like drift once.
func (r *report) checkDrift(ctx context.Context, e *engine.Engine, name string) error {
	first, err := e.Drift(ctx, name)
	if err != nil || len(first.Missing)+len(first.Unexpected) == 0 {
		return err
	}
	awaitSynced(ctx, e, name)
	second, err := e.Drift(ctx, name)
	missing, unexpected := inBoth(first.Missing, second.Missing), inBoth(first.Unexpected, second.Unexpected)
	if err == nil && missing+unexpected > 0 {
		r.Add(api.SeverityError, "switch "+name, fmt.Sprintf("its flows have drifted: %d missing, %d unexpected", missing, unexpected),
			"wait a minute for the audit, or run: locus flows --repair %s", name)
	}
	return err
}

func inBoth(a, sorted []string) (n int) {
	for _, entry := range a {
		if _, found := slices.BinarySearch(sorted, entry); found {
			n++
		}
	}
	return n
}

// permits says how to allow what port security drops, if it is wanted after all.
var permits = map[pipeline.Reason]string{
	pipeline.UnknownSource: "compare the VMs' real MACs, ports and VLANs with: locus vm list --switch %s",
	pipeline.ForgedIP:      "add the address with --ip or --allowed, to the right VM of: locus vm list --switch %s",
	pipeline.ForgedMAC:     "add the MAC with --allowed, to the right VM of: locus vm list --switch %s",
	pipeline.RogueServer:   "add --dhcp-server or --router, to the right VM of: locus vm list --switch %s",
	pipeline.LinkProtocol:  "stop those frames in the guest, which is one of: locus vm list --switch %s",
	pipeline.FabricHeader:  "stop those frames in the guest, which is one of: locus vm list --switch %s",
}

func (r *report) checkDrops(ctx context.Context, e *engine.Engine, name string) error {
	drops, err := e.Drops(ctx, name)
	if err != nil {
		return err
	}
	for reason, fix := range permits {
		if n := drops[reason]; n > 0 {
			r.Add(api.SeverityNotice, "switch "+name, fmt.Sprintf("it has dropped %d frames; %s", n, reason.Text), fix, name)
		}
	}
	return nil
}
