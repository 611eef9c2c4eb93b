package controller

import (
	"bytes"
	"testing"

	"github.com/locus-sdn/locus/ofproto"
)

func TestPacketInsAreBoundedAndTakeTurns(t *testing.T) {
	var in inbox
	flood := func(port uint64) {
		for range 10 * MaxQueuedPerPort {
			in.put(ofproto.PacketIn{Match: ofproto.Match{ofproto.InPort.Is(port)}})
		}
	}
	if flood(1); in.queued != MaxQueuedPerPort {
		t.Errorf("one port has %d frames queued", in.queued)
	}
	const full, ports = MaxQueuedPerSwitch / MaxQueuedPerPort, 100
	for port := range uint64(ports) {
		flood(port + 1)
	}
	if want := MaxQueuedPerSwitch + ports - full; in.queued != want {
		t.Errorf("the switch has %d frames queued, want %d: its limit, and one of each further port", in.queued, want)
	}
	for port := range uint32(ports) {
		if p, _ := in.take(); InPort(p) != port+1 {
			t.Fatalf("turn %d went to port %d", port+1, InPort(p))
		}
	}
}

func FuzzProbe(f *testing.F) {
	f.Add(probeFrame(1, ofproto.Port{Name: "p1"}, token{1}, 0))
	f.Fuzz(func(t *testing.T, frame []byte) {
		if !isLLDP(frame) {
			return
		}
		if secret, ok := tokenIn(frame); ok && !bytes.Contains(frame, append([]byte(tokenPrefix), secret[:]...)) {
			t.Errorf("the token %x is not in the frame", secret)
		}
	})
}
