package lab

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"
)

// StartPacedPing pings until stop is called, with a pause between each reply and the next request. Unlike StartPing
// it cannot overflow the queue of a switch that gets no CPU, so it shows whether any packet is lost, and not how many.
// Stop returns the number of replies, and an error if one was missing or came twice.
func (h *Host) StartPacedPing(to netip.Addr, pause time.Duration) (stop func() (int, error), err error) {
	p, err := h.newPinger(to, smallPacket)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	replies, ended := 0, make(chan error, 1)
	go func() {
		defer p.Close()
		for ; ctx.Err() == nil; replies++ {
			got, err := uint16(0), errors.Join(p.SetDeadline(time.Now().Add(Patience)), p.send(uint16(replies)))
			if err == nil {
				got, err = p.receive()
			}
			if err == nil && got != uint16(replies) {
				err = fmt.Errorf("another reply to request %d", got)
			}
			if err != nil {
				ended <- fmt.Errorf("request %d from %s to %s: %w", replies, h.Name, to, err)
				return
			}
			time.Sleep(pause)
		}
		ended <- nil
	}()
	return func() (int, error) {
		cancel()
		err := <-ended
		return replies, err
	}, h.lab.onClose(cancel)
}
