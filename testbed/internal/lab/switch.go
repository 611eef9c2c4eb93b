package lab

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// SwitchSpec describes a bridge.
type SwitchSpec struct {
	Name string
	// Role is what Controller.Adopt declares. Empty leaves the switch undeclared.
	Role Role
	// Instance names the OVS instance that holds the bridge: see Lab.OVS.
	Instance string
	// Bridge is the name that OVS knows, such as br-int. It defaults to Name.
	Bridge string
	// DPID defaults to one that no other switch of the lab has.
	DPID uint64
	// Unmanaged makes an ordinary learning switch with no controller. Its links
	// are trunks and its hosts are on access ports, so it can tag hosts' frames,
	// or put several hosts behind one port.
	Unmanaged bool
	// Settings are further ovs-vsctl column assignments, such as "fail_mode=standalone".
	Settings []string
}

// Switch is a bridge in a lab.
type Switch struct {
	SwitchSpec
	OVS *OVS
}

const firstDPID = 0x1001

func (l *Lab) addSwitch(b batch, spec SwitchSpec) error {
	if l.Switch(spec.Name) != nil {
		return errors.New("the name is taken")
	}
	o, err := l.instance(spec.Instance)
	if err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	spec.Bridge = cmp.Or(spec.Bridge, spec.Name)
	spec.DPID = cmp.Or(spec.DPID, firstDPID+uint64(len(l.switches)))
	settings := []string{
		"set", "Bridge", spec.Bridge, "datapath_type=" + string(l.Datapath),
		fmt.Sprintf("other_config:datapath-id=%016x", spec.DPID),
	}
	b.add(o, "add-br", spec.Bridge)
	b.add(o, "set", "Interface", spec.Bridge, "external_ids:lab=present")
	if !spec.Unmanaged {
		// The docs' command for joining a bridge, and nothing that a user would lack.
		settings = append(settings, "fail_mode=secure", "other_config:disable-in-band=true")
		b.add(o, "set-controller", spec.Bridge, "tcp:"+OpenFlowAddress)
	}
	b.add(o, append(settings, spec.Settings...)...)
	l.switches = append(l.switches, &Switch{SwitchSpec: spec, OVS: o})
	return nil
}

// plug adds an interface that exists, or on the dummy datapath one that OVS makes up.
func (s *Switch) plug(b batch, name string, settings ...string) {
	b.add(s.OVS, append([]string{"add-port", s.Bridge, name}, settings...)...)
	b.add(s.OVS, "set", "Interface", name, "external_ids:lab=present")
}

// AddIdlePorts adds ports that are up and count what they send, with nothing
// behind them. They are veths, except on the dummy datapath.
func (s *Switch) AddIdlePorts(names ...string) error {
	kind := "dummy"
	if ns := s.OVS.NS; ns.lab.Datapath != Dummy {
		kind = "system"
		for _, name := range names {
			if err := Veth(Interface{ns, name}, Interface{ns, name + "-o"}, FabricMTU, nil); err != nil {
				return err
			}
		}
	}
	// add-port searches all ports each time. Creating the rows does not.
	b := batch{}
	attach := []string{"add", "Bridge", s.Bridge, "ports"}
	for i, name := range names {
		iface, port := fmt.Sprint("@i", i), fmt.Sprint("@p", i)
		b.add(s.OVS, "--id="+iface, "create", "Interface", "name="+name, "type="+kind)
		b.add(s.OVS, "--id="+port, "create", "Port", "name="+name, "interfaces="+iface)
		attach = append(attach, port)
	}
	b.add(s.OVS, attach...)
	return b.commit()
}

// Ofctl runs `ovs-ofctl COMMAND BRIDGE ARGS` with OpenFlow 1.3.
func (s *Switch) Ofctl(command string, args ...string) (string, error) {
	return s.OVS.Run("ovs-ofctl", append([]string{timeoutFlag, "-OOpenFlow13", command, s.Bridge}, args...)...)
}

// Flows lists the flows as sorted ovs-ofctl lines, without counters. Ports are
// numbers: with --names, ovs-ofctl would first fetch every table's features.
func (s *Switch) Flows() ([]string, error) {
	out, err := s.Ofctl("dump-flows", "--no-stats", "--no-names")
	return entries(out, "actions="), err
}

// Groups lists the groups as sorted ovs-ofctl lines.
func (s *Switch) Groups() ([]string, error) {
	out, err := s.Ofctl("dump-groups", "--no-names")
	return entries(out, "group_id="), err
}

// Meters lists the meters, sorted, each on one line.
func (s *Switch) Meters() ([]string, error) {
	out, err := s.Ofctl("dump-meters", "--no-names")
	return entries(strings.ReplaceAll(out, "\ntype=", " type="), "meter="), err
}

// State lists the flows, then the groups, then the meters.
func (s *Switch) State() ([]string, error) {
	flows, flowErr := s.Flows()
	groups, groupErr := s.Groups()
	meters, meterErr := s.Meters()
	return slices.Concat(flows, groups, meters), cmp.Or(flowErr, groupErr, meterErr)
}

func entries(text, mark string) []string {
	var lines []string
	for line := range strings.Lines(text) {
		if strings.Contains(line, mark) {
			lines = append(lines, strings.TrimSpace(line))
		}
	}
	slices.Sort(lines)
	return lines
}

var portCounters = regexp.MustCompile(`port +"?([^":\s]+)"?: rx pkts=\d+.*\n\s+tx pkts=(\d+)`)

// Sent tells how many frames each port has sent.
func (s *Switch) Sent() (map[string]int, error) {
	out, err := s.Ofctl("dump-ports", "--names")
	sent := map[string]int{}
	for _, m := range portCounters.FindAllStringSubmatch(out, -1) {
		sent[m[1]], _ = strconv.Atoi(m[2]) // the pattern admits digits only
	}
	return sent, err
}
