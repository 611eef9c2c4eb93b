package ofproto

import "time"

// Meter drops the packets beyond Rate a second, after a burst of Burst packets. A zero Burst leaves it to the switch.
//
// A switch's meter of any other kind, such as one that counts bits, is reported with zero Rate and Burst.
type Meter struct{ ID, Rate, Burst uint32 }

// MeterStats counts what has entered a meter.
type MeterStats struct {
	ID             uint32
	Flows          uint32 // that use the meter
	Duration       time.Duration
	Packets, Bytes uint64
	Dropped        uint64 // packets
}

const (
	meterPackets = 1 << 1
	meterBurst   = 1 << 2
	meterCounts  = 1 << 3

	bandDrop  = 1
	bandSize  = 16
	allMeters = 0xffffffff
)

func (m Meter) appendMod(b []byte, command uint16) []byte {
	start := len(b)
	flags := uint16(meterPackets | meterCounts)
	if m.Burst != 0 {
		flags |= meterBurst
	}
	b = be.AppendUint16(be.AppendUint16(appendHeader(b, typeMeterMod), command), flags)
	b = be.AppendUint32(b, m.ID)
	if command != commandDelete {
		b = be.AppendUint16(be.AppendUint16(b, bandDrop), bandSize)
		b = appendZeros(be.AppendUint32(be.AppendUint32(b, m.Rate), m.Burst), 4)
	}
	return setLength(b, start)
}

func (r *reader) meterConfig() Meter {
	body := r.record(0)
	body.skip(2)
	m := body.meter()
	r.join(body)
	return m
}

// meter reads to the end of r.
func (r *reader) meter() Meter {
	flags, m := r.u16(), Meter{ID: r.u32()}
	if flags&meterPackets == 0 || len(r.rest) != bandSize || r.u16() != bandDrop {
		return m
	}
	r.skip(2)
	m.Rate = r.u32()
	if flags&meterBurst != 0 {
		m.Burst = r.u32()
	}
	return m
}

func (r *reader) meterStats() MeterStats {
	body := r.record(4)
	s := MeterStats{ID: body.u32()}
	body.skip(8)
	s.Flows, s.Packets, s.Bytes, s.Duration = body.u32(), body.u64(), body.u64(), body.duration()
	for body.more() {
		s.Dropped += body.u64()
		body.skip(8)
	}
	r.join(body)
	return s
}
