package engine

import "context"

// MeterDrops reads how many frames a switch's meters have dropped, by the name of their port.
// The meters that are no port's, such as a gateway's, count under "".
func (e *Engine) MeterDrops(ctx context.Context, name string) (map[string]uint64, error) {
	var last uint32
	e.Read(func(s State) {
		if bridge := s.Topology.Switch(name); bridge != nil {
			last = bridge.MaxMeter
		}
	})
	conn, err := e.Controller.Conn(name)
	if err != nil || last == 0 {
		return nil, err
	}
	meters, err := conn.MeterStats(ctx)
	drops := map[string]uint64{}
	e.Read(func(s State) {
		for _, meter := range meters {
			if meter.Dropped == 0 || meter.ID > last {
				continue
			}
			if port := s.Topology.Switch(name).Port(meter.ID); port != nil {
				drops[port.Name] += meter.Dropped
			} else {
				drops[""] += meter.Dropped
			}
		}
	})
	return drops, err
}

// PortRate returns how many frames a second a meter lets pass.
func (e *Engine) PortRate() int { return e.config.PortRate }
