package ofproto

import (
	"context"
	"fmt"
)

// Kinds of multipart request.
const (
	multipartDescription   = 0
	multipartFlows         = 1
	multipartGroups        = 7
	multipartMeterStats    = 9
	multipartMeters        = 10
	multipartMeterFeatures = 11
	multipartPorts         = 13

	multipartMore = 1
)

// A switch that sends more than this in reply to one request loses its connection.
const (
	maxListBytes  = 64 << 20
	maxFlowsBytes = 1 << 30
)

// Description is what a switch says of itself.
type Description struct{ Manufacturer, Hardware, Software, Serial, Datapath string }

// Role is a controller's standing with a switch.
type Role uint32

// The roles.
const (
	RoleEqual  Role = 1 + iota // full access
	RoleMaster                 // full access, and any other master becomes a slave
	RoleSlave                  // read-only, and no packet-ins
)

// DPID returns the switch's datapath ID.
func (c *Conn) DPID(ctx context.Context) (uint64, error) {
	var id uint64
	err := c.request(ctx, typeFeaturesRequest, typeFeaturesReply, nil, func(r *reader) bool {
		id = r.u64()
		return true
	})
	return id, err
}

// Barrier returns once the switch has handled all that was sent before.
func (c *Conn) Barrier(ctx context.Context) error {
	return c.request(ctx, typeBarrierRequest, typeBarrierReply, nil, func(*reader) bool { return true })
}

// SetRole changes this controller's role. The switch refuses a master or slave whose generation is older than one it has seen.
func (c *Conn) SetRole(ctx context.Context, role Role, generation uint64) error {
	body := be.AppendUint64(appendZeros(be.AppendUint32(nil, uint32(role)), 4), generation)
	return c.request(ctx, typeRoleRequest, typeRoleReply, body, func(*reader) bool { return true })
}

// PacketOut queues a frame for the switch to run actions on, as if it had come from inPort, which can be
// [PortController]. It never waits: with too much queued it returns [ErrQueueFull].
func (c *Conn) PacketOut(inPort uint32, frame []byte, actions ...Action) error {
	if err := checkActions(actions, false); err != nil {
		return fmt.Errorf("packet-out: %w", err)
	}
	buf := getBuffer()
	defer putBuffer(buf)
	b := be.AppendUint32(be.AppendUint32(appendHeader(*buf, typePacketOut), noBuffer), inPort)
	lengthAt := len(b)
	b = appendActions(appendZeros(b, 8), actions)
	be.PutUint16(b[lengthAt:], uint16(len(b)-lengthAt-8))
	if len(b)+len(frame) > maxMessage {
		return fmt.Errorf("packet-out of %d bytes: %w", len(frame), errTooLong)
	}
	*buf = setLength(append(b, frame...), 0)
	setXID(*buf, packetOutXID)
	return c.post(*buf, packetQueueLimit)
}

// Description returns what the switch says of itself.
func (c *Conn) Description(ctx context.Context) (Description, error) {
	var d Description
	err := c.multipart(ctx, multipartDescription, nil, func(r *reader, _ bool) {
		d = Description{r.text(256), r.text(256), r.text(256), r.text(32), r.text(256)}
	})
	return d, err
}

// MaxMeters returns how many meters the switch can hold, which is 0 if its datapath has none.
func (c *Conn) MaxMeters(ctx context.Context) (uint32, error) {
	var n uint32
	err := c.multipart(ctx, multipartMeterFeatures, nil, func(r *reader, _ bool) { n = r.u32() })
	return n, err
}

// Ports calls use once with every port. It does so from the reader, like a [Handler] function, so any [PortStatus]
// that follows is newer than the list. use never runs after Ports has returned.
func (c *Conn) Ports(ctx context.Context, use func([]Port)) error {
	var ports []Port
	return c.multipart(ctx, multipartPorts, nil, func(r *reader, last bool) {
		for r.more() {
			ports = append(ports, r.port())
		}
		if last {
			notify(use, ports, r)
		}
	})
}

// Flows calls use for each flow of every table as it arrives. It does so from the reader, like a [Handler] function.
// use may keep the flow, and never runs after Flows has returned.
func (c *Conn) Flows(ctx context.Context, use func(FlowStats)) error {
	return c.TableFlows(ctx, allTables, use)
}

// Groups returns every group.
func (c *Conn) Groups(ctx context.Context) ([]Group, error) {
	return list(ctx, c, multipartGroups, nil, (*reader).groupDescription)
}

// Meters returns every meter.
func (c *Conn) Meters(ctx context.Context) ([]Meter, error) {
	return list(ctx, c, multipartMeters, be.AppendUint64(nil, allMeters<<32), (*reader).meterConfig)
}

// MeterStats returns the counters of every meter.
func (c *Conn) MeterStats(ctx context.Context) ([]MeterStats, error) {
	return list(ctx, c, multipartMeterStats, be.AppendUint64(nil, allMeters<<32), (*reader).meterStats)
}

func list[T any](ctx context.Context, c *Conn, kind uint16, body []byte, read func(*reader) T) ([]T, error) {
	var all []T
	err := c.multipart(ctx, kind, body, func(r *reader, _ bool) {
		for r.more() {
			all = append(all, read(r))
		}
	})
	if err != nil {
		return nil, err
	}
	return all, nil
}

func (c *Conn) multipart(ctx context.Context, kind uint16, body []byte, read func(part *reader, last bool)) error {
	body = append(appendZeros(be.AppendUint16(nil, kind), 6), body...)
	size, limit := 0, maxListBytes
	if kind == multipartFlows {
		limit = maxFlowsBytes
	}
	return c.request(ctx, typeMultipartRequest, typeMultipartReply, body, func(r *reader) bool {
		if size += len(r.rest); size > limit {
			c.fail(fmt.Errorf("%w: a reply is longer than the limit of %d MiB", ErrMalformed, limit>>20))
			return false
		}
		if r.u16() != kind {
			r.fail()
		}
		last := r.u16()&multipartMore == 0
		r.skip(4)
		read(r, last)
		return last
	})
}
