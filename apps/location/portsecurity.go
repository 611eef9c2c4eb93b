package location

// isOff reads a port_security setting, which is on unless it is given as false.
func isOff(setting *bool) bool { return setting != nil && !*setting }

// settingOf is the inverse of isOff. It leaves the default out.
func settingOf(off bool) *bool {
	if off {
		return new(bool)
	}
	return nil
}

// followPortSecurity sets Open. A VM that becomes open gives up the IPs that were
// learned from its frames, because one with several interfaces may have shown them on the wrong one.
func (vm *VM) followPortSecurity(old *VM, network *Network) {
	open := (vm.NoPortSecurity || network.NoPortSecurity) && !vm.IsGateway()
	if open && old != nil && !old.Open && (vm.Learned || vm.LearnedIPs) {
		vm.IPs, vm.LearnedIPs = nil, false
	}
	vm.Open = open
}
