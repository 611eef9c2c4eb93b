package uplink

import (
	"context"
	"encoding/binary"
	"slices"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/frame"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/internal/gauge"
	"github.com/locus-sdn/locus/ofproto"
)

// One switch, the witness, sends probes to the others, whose flows return them. So a lost control connection is no fault.

// typeProbe is IEEE 802's second local ethertype.
const typeProbe = 0x88b6

var isProbe = ofproto.EthType.Is(typeProbe)

// Probes use two addresses that the segment has to know anyway, for migration.
func prober(p location.Prefix) ofproto.MAC { return p.Delegate(location.RedirectSuffix) }
func probed(p location.Prefix) ofproto.MAC { return p.Delegate(location.CopySuffix) }

// calling is the destination for a switch whose address the segment may have forgotten, or may have at another uplink.
func calling(sw *location.Switch) ofproto.MAC { return ofproto.MACFrom(ownGroups | uint64(sw.ID)) }

const (
	shortestPayload = 46
	tokenBytes      = 8
)

// probeFrame returns a frame that needs a given MTU, or the shortest one.
func probeFrame(to, from ofproto.MAC, token uint64, mtu int) []byte {
	data := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint16(slices.Concat(to[:], from[:]), typeProbe), token)
	return append(data, make([]byte, max(mtu, shortestPayload)-tokenBytes)...)
}

// probe is a short frame, and the padded ones that go just ahead of it.
type probe struct {
	from *location.Switch
	to   ofproto.MAC
	// target is the switch that it is for, and heardAt the one that hands it to Locus.
	target, heardAt *location.Switch
	// The survey's lock guards try until answered is closed.
	try      gauge.Try
	answered chan struct{}
}

// roundTrip returns a probe that its target's flows send back.
func roundTrip(from, target *location.Switch, to ofproto.MAC) *probe {
	return &probe{from: from, to: to, target: target, heardAt: from, answered: make(chan struct{})}
}

// oneWay returns a probe that ends at its target. A padded one must: if it were too large
// to go back, the userspace datapath would lose the other frames of its batch with it.
func oneWay(from, target *location.Switch, try gauge.Try) *probe {
	return &probe{from: from, to: prober(target.Prefix), target: target, heardAt: target, try: try, answered: make(chan struct{})}
}

func (p *probe) isAnswered() bool {
	select {
	case <-p.answered:
		return true
	default:
		return false
	}
}

func (v *survey) heard(_ *engine.Engine, punt *engine.Punt) {
	if len(punt.Frame) < frame.HeaderBytes+tokenBytes {
		return
	}
	token := binary.BigEndian.Uint64(punt.Frame[frame.HeaderBytes:])
	v.mu.Lock()
	defer v.mu.Unlock()
	p := v.waiting[token]
	if p == nil || punt.At.Switch != p.heardAt.Name {
		return
	}
	if mtu := len(punt.Frame) - frame.HeaderBytes; mtu > gauge.LeastMTU {
		p.try.Arrived(mtu)
		return
	}
	delete(v.waiting, token)
	close(p.answered)
}

func (v *survey) forgetProbes() {
	v.mu.Lock()
	defer v.mu.Unlock()
	clear(v.waiting)
}

const (
	// framesAtOnce leaves room in the controller's queue for the witness's port.
	framesAtOnce = controller.MaxQueuedPerPort / 2
	// burstTime is the longest wait for so many answers before more probes go, and answerTime that for the last.
	burstTime, answerTime = 20 * time.Millisecond, 500 * time.Millisecond
)

// exchange sends probes, and returns once they are answered or have had their time.
func (v *survey) exchange(ctx context.Context, e *engine.Engine, probes []*probe) {
	var first, frames int
	for i, p := range probes {
		v.mu.Lock()
		v.token++
		token, sizes := v.token, p.try.Sizes
		v.waiting[token] = p
		v.mu.Unlock()
		e.Read(func(s engine.State) {
			for _, mtu := range slices.Concat(sizes, []int{0}) {
				send(s, p.from, probeFrame(p.to, prober(p.from.Prefix), token, mtu))
			}
		})
		if frames += len(sizes) + 1; frames >= framesAtOnce {
			await(ctx, probes[first:i+1], burstTime)
			first, frames = i+1, 0
		}
	}
	await(ctx, probes, answerTime)
}

func await(ctx context.Context, probes []*probe, patience time.Duration) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for _, p := range probes {
		select {
		case <-p.answered:
		case <-ctx.Done():
			return
		}
	}
}
