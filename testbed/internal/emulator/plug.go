package emulator

import "slices"

// Plug gives a switch that is running a port that is up, unless it has it, and tells the controller.
func (s *Switch) Plug(name string) {
	s.mu.Lock()
	if !slices.ContainsFunc(s.ports, func(p port) bool { return p.name == name }) {
		s.ports = append(s.ports, port{name: name, state: Absent})
	}
	s.mu.Unlock()
	s.SetPort(name, Up)
}
