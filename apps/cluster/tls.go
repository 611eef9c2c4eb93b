package cluster

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"time"
)

// tlsFault says why no TLS connection to a member comes about, or returns nil. etcd's client reports that as a timeout.
func (c Config) tlsFault(ctx context.Context) error {
	const patience = 2 * time.Second
	for _, endpoint := range c.Endpoints {
		address, err := url.Parse(endpoint)
		if err != nil || address.Scheme != "https" {
			continue
		}
		dialer := tls.Dialer{NetDialer: &net.Dialer{Timeout: patience}, Config: c.TLS}
		conn, err := dialer.DialContext(ctx, "tcp", address.Host)
		if err == nil {
			// In TLS 1.3 a server refuses a client's certificate after the handshake.
			_ = conn.SetReadDeadline(time.Now().Add(patience))
			_, err = conn.Read(make([]byte, 1))
			conn.Close()
		}
		if _, is := errors.AsType[*tls.CertificateVerificationError](err); is {
			return fmt.Errorf("%s: %w; see --etcd-ca", endpoint, err)
		}
		if alert, is := errors.AsType[*net.OpError](err); is && alert.Op == "remote error" {
			return fmt.Errorf("%s refuses this client: %w; see --etcd-cert and --etcd-key", endpoint, err)
		}
	}
	return nil
}
