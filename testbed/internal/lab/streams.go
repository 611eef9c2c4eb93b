package lab

import (
	"errors"
	"net/netip"
)

// Streams is many connections between two hosts.
type Streams []*Stream

// ConnectMany opens n connections to a server, taking its addresses in turn.
func (h *Host) ConnectMany(server *Host, ips []netip.Addr, n int) (streams Streams, _ error) {
	for i := range n {
		stream, err := h.Connect(server, ips[i%len(ips)])
		if err != nil {
			streams.Close()
			return nil, err
		}
		streams = append(streams, stream)
	}
	return streams, nil
}

// Exchange sends a little each way on every connection.
func (streams Streams) Exchange() error {
	for _, stream := range streams {
		if err := stream.Exchange(smallPacket); err != nil {
			return err
		}
	}
	return nil
}

// Close closes them all.
func (streams Streams) Close() {
	for _, stream := range streams {
		stream.Close()
	}
}

// Shares returns how many packets each of EdgeMembers takes from VMs during talk.
func (e *Edge) Shares(talk func() error) (packets [2]int, err error) {
	count := func(sign int) (err error) {
		for i, member := range EdgeMembers {
			n, failure := e.Carried(member)
			packets[i], err = packets[i]+sign*n, errors.Join(err, failure)
		}
		return err
	}
	err = errors.Join(count(-1), talk(), count(1))
	return packets, err
}
