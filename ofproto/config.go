package ofproto

import "context"

const (
	typeGetConfigRequest = 7
	typeGetConfigReply   = 8

	fragmentMode = 3 // the bits of a switch's flags that say how it treats IP fragments
	// matchFirstFragment is Open vSwitch's mode nx-match. In the default mode a first fragment has no ports or ICMP type to match.
	matchFirstFragment = 3
)

func setConfig() []byte {
	return newMessage(typeSetConfig, be.AppendUint16(be.AppendUint16(nil, matchFirstFragment), wholeFrame))
}

// RestoreConfig puts back the fragment mode that [Open] set, and reports whether someone had changed it.
func (c *Conn) RestoreConfig(ctx context.Context) (changed bool, err error) {
	err = c.request(ctx, typeGetConfigRequest, typeGetConfigReply, nil, func(r *reader) bool {
		changed = r.u16()&fragmentMode != matchFirstFragment
		return true
	})
	if err != nil || !changed {
		return false, err
	}
	return true, c.send(ctx, setConfig())
}

// Received returns how many frames each port has received, by port number. It leaves out a port that does not count them.
func (c *Conn) Received(ctx context.Context) (map[uint32]uint64, error) {
	const otherCounters, unknown = 96, 1<<64 - 1
	frames := map[uint32]uint64{}
	err := c.multipart(ctx, multipartPortStats, be.AppendUint64(nil, PortAny<<32), func(r *reader, _ bool) {
		for r.more() {
			if port, n := uint32(r.u64()>>32), r.u64(); n != unknown {
				frames[port] = n
			}
			r.skip(otherCounters)
		}
	})
	return frames, err
}
