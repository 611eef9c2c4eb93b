package emulator

// AddWire adds a port that is up, and whose frames go to send. That must not wait for the switch.
func (s *Switch) AddWire(name string, send func(frame []byte)) { s.addPort(name, send) }
