package engine

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
)

var plainWord = regexp.MustCompile(`^[\w.:/@%+=,][\w.:/@%+=,-]*$`)

// ShellWord quotes a name for a command that an operator may paste into a shell.
func ShellWord(name string) string {
	if plainWord.MatchString(name) {
		return name
	}
	return "'" + strings.ReplaceAll(name, "'", `'\''`) + "'"
}

// WhyNotUp says what a VM that is pending or down is waiting for.
func (s State) WhyNotUp(vm *location.VM) string {
	bridge := s.Topology.Switch(vm.Switch)
	switch port := bridge.PortNamed(vm.Port); {
	case vm.Port == "":
		return "it has no port, and no interface names it"
	case bridge == nil:
		return fmt.Sprintf("switch %q has never connected", vm.Switch)
	case port == nil && longer(bridge, vm.Port) != "":
		return fmt.Sprintf("switch %q has no port %q, only one whose name starts so: %q", vm.Switch, vm.Port, longer(bridge, vm.Port))
	case port == nil:
		return fmt.Sprintf("switch %q has no port %q", vm.Switch, vm.Port)
	case port.Linked():
		return fmt.Sprintf("port %q of switch %q is a link", vm.Port, vm.Switch)
	case !port.Down && s.dead(vm.Switch):
		return fmt.Sprintf("switch %q has lost its connection and all its links", vm.Switch)
	}
	return fmt.Sprintf("port %q of switch %q is down", vm.Port, vm.Switch)
}

// longer returns the first of a switch's ports that OpenFlow calls name, because it cuts the rest off.
func longer(bridge *controller.Switch, name string) (first string) {
	if len(name) != location.MaxPortBytes {
		return ""
	}
	for port := range bridge.Ports() {
		if strings.HasPrefix(port.Name, name) && (first == "" || port.Name < first) {
			first = port.Name
		}
	}
	return first
}
