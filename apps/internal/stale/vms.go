package stale

import (
	"context"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/apps/location"
	"github.com/locus-sdn/locus/controller"
	"github.com/locus-sdn/locus/ofproto"
)

const (
	// A suspect is asked this many times. Open vSwitch adds to a flow's counters twice a second.
	questions     = 6
	questionPause = 250 * time.Millisecond
	// mostAsked bounds the VMs of one switch that are asked, and so found, at a time.
	mostAsked = 256
	// installTime is how long after a port its VM's flows may come, and still count as having seen all of its traffic.
	installTime = 5 * time.Second
)

// Silent is a registered VM that is not behind its port: frames come in there,
// but none from a VM that is registered on it, and the VM does not answer.
type Silent struct {
	*location.VM
	// Replaced says that the port is a new interface, on which the VM has never been heard.
	// Without that, it may be a VM that has only been paused since its flows were last written.
	Replaced bool
}

// SilentVMs asks the connected switches, and returns their silent VMs in order of name. unchecked is the switches that failed to tell.
func SilentVMs(ctx context.Context, e *engine.Engine) (silent []Silent, unchecked []string) {
	var mu sync.Mutex
	var asking sync.WaitGroup
	e.EachConnected(func(name string) {
		suspects, err := suspectsOn(ctx, e, name)
		asking.Go(func() {
			if len(suspects) > 0 {
				suspects, err = question(ctx, e, name, suspects)
			}
			mu.Lock()
			defer mu.Unlock()
			if silent = append(silent, suspects...); err != nil {
				unchecked = append(unchecked, name)
			}
		})
	})
	asking.Wait()
	slices.SortFunc(silent, func(a, b Silent) int { return strings.Compare(a.Name, b.Name) })
	return silent, unchecked
}

// admission is what the flows that admit one VM have counted, and for how long.
type admission struct {
	frames uint64
	age    time.Duration
}

// admissions are by the VM's id.
func admissions(ctx context.Context, e *engine.Engine, name string) (map[uint32]admission, error) {
	conn, err := e.Controller.Conn(name)
	if err != nil {
		return nil, err
	}
	counted := map[uint32]admission{}
	err = conn.TableFlows(ctx, pipeline.Sender.ID, func(f ofproto.FlowStats) {
		if object, _, ours := controller.ParseCookie(f.Cookie); ours && object.Kind() == engine.VMKind {
			sum := counted[object.ID()]
			counted[object.ID()] = admission{sum.frames + f.Packets, max(sum.age, f.Duration)}
		}
	})
	return counted, err
}

// suspectsOn goes by counters alone.
func suspectsOn(ctx context.Context, e *engine.Engine, name string) (suspects []Silent, _ error) {
	conn, err := e.Controller.Conn(name)
	if err != nil {
		return nil, err
	}
	received, err := conn.Received(ctx)
	if err != nil || !slices.ContainsFunc(slices.Collect(maps.Values(received)), func(n uint64) bool { return n > 0 }) {
		return nil, err
	}
	counted, err := admissions(ctx, e, name)
	if err != nil {
		return nil, err
	}
	e.Read(func(s engine.State) {
		for port := range s.Topology.Switch(name).Ports() {
			seats := s.SeatsAt(name, port.Name)
			heard := func(seat location.Seat) bool { return !seat.VM.Learned && counted[seat.VM.ID].frames > 0 }
			if received[port.Number] == 0 || slices.ContainsFunc(seats, heard) {
				continue
			}
			for _, seat := range seats {
				vm := seat.VM
				flows, admitted := counted[vm.ID]
				replaced := !port.Appeared().IsZero() && flows.age+installTime > time.Since(port.Appeared())
				// A VM with no address may well ignore the question.
				if admitted && placed(vm) && s.Up(vm) && (replaced || len(vm.IPs) > 0) && len(suspects) < mostAsked {
					suspects = append(suspects, Silent{vm, replaced})
				}
			}
		}
	})
	return suspects, nil
}

// placed reports whether a VM is where the operator put it. Those that Locus found, it also lets go.
func placed(vm *location.VM) bool {
	return !vm.Learned && !vm.Bound && !vm.IsGateway() && vm.Destination == nil && vm.Port != ""
}

// question returns the suspects that do not answer.
func question(ctx context.Context, e *engine.Engine, name string, suspects []Silent) ([]Silent, error) {
	for range questions {
		e.Read(func(s engine.State) {
			suspects = slices.DeleteFunc(suspects, func(vm Silent) bool { return s.VM(vm.Name) != vm.VM || !s.Ask(vm.VM, netip.Addr{}) })
		})
		select {
		case <-time.After(questionPause):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		counted, err := admissions(ctx, e, name)
		suspects = slices.DeleteFunc(suspects, func(vm Silent) bool { return counted[vm.ID].frames > 0 })
		if err != nil || len(suspects) == 0 {
			return nil, err
		}
	}
	return suspects, nil
}
