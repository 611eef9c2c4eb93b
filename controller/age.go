package controller

import "time"

// Away returns how long the switch has been without a connection, at most since the controller started. It is 0 with one.
func (s *Switch) Away() time.Duration {
	if s.Connected() {
		return 0
	}
	return time.Since(s.left)
}

// Appeared returns when the port's interface was first seen, or the zero time if that was before the controller started.
func (p *Port) Appeared() time.Time { return p.appeared }
