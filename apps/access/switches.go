package access

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"
)

const handshakeTimeout = 30 * time.Second

// ListenSwitches listens for OpenFlow connections.
func (g *Guard) ListenSwitches(address string) (net.Listener, error) {
	if err := g.CheckSwitches(address); err != nil {
		return nil, err
	}
	listener, err := g.config.Listen("tcp", address)
	if err != nil {
		return nil, err
	}
	return g.Switches(listener), nil
}

// Switches bounds a listener's connections. With TLS it passes on only those that have shown a
// valid certificate, and each has a method MayBe(name string) error. A Unix socket has its file's permissions instead.
func (g *Guard) Switches(listener net.Listener) net.Listener {
	listener = g.limit(listener, g.config.MaxSwitches, "--max-switches", func(socket net.Conn) { socket.Close() })
	if _, tcp := listener.Addr().(*net.TCPAddr); !tcp || !g.SwitchTLS() {
		return listener
	}
	l := &verifying{Listener: listener, results: make(chan accepted)}
	l.ctx, l.cancel = context.WithCancel(context.Background())
	go l.run(g)
	return l
}

// verifying shakes hands with each peer apart, so that a silent one holds up no other.
type verifying struct {
	net.Listener
	ctx     context.Context
	cancel  func()
	results chan accepted
}

type accepted struct {
	socket net.Conn
	err    error
}

func (l *verifying) run(g *Guard) {
	logged := sometimes()
	for l.ctx.Err() == nil {
		socket, err := l.Listener.Accept()
		if err != nil {
			l.deliver(accepted{err: err})
			continue
		}
		go func() {
			secured, err := g.shakeHands(l.ctx, tls.Server(socket, g.switches))
			if err == nil && !l.deliver(accepted{socket: secured}) {
				secured.Close()
			} else if err != nil && l.ctx.Err() == nil {
				logged.Do(func() {
					g.log.WithError(err).WithField("from", socket.RemoteAddr()).Warnf(
						"TLS handshake at %s failed; a switch needs an ssl: target, and ovs-vsctl set-ssl with a certificate that --switch-ca signed", l.Addr())
				})
			}
		}()
	}
}

func (l *verifying) deliver(result accepted) bool {
	select {
	case l.results <- result:
		return true
	case <-l.ctx.Done():
		return false
	}
}

func (l *verifying) Accept() (net.Conn, error) {
	select {
	case result := <-l.results:
		return result.socket, result.err
	case <-l.ctx.Done():
		return nil, net.ErrClosed
	}
}

func (l *verifying) Close() error {
	l.cancel()
	return l.Listener.Close()
}

// Call secures a connection that Locus made to an OVSDB server, as Switches does those that it accepts.
func (g *Guard) Call(ctx context.Context, socket net.Conn) (net.Conn, error) {
	if _, tcp := socket.RemoteAddr().(*net.TCPAddr); !tcp || !g.SwitchTLS() {
		return socket, nil
	}
	return g.shakeHands(ctx, tls.Client(socket, &tls.Config{
		MinVersion:           g.switches.MinVersion,
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &g.switches.Certificates[0], nil },
		// A switch's certificate names the switch and not its address, so only the chain is verified.
		InsecureSkipVerify: true,
		VerifyConnection:   g.verifyChain,
	}))
}

func (g *Guard) verifyChain(state tls.ConnectionState) error {
	if len(state.PeerCertificates) == 0 {
		return errors.New("the server showed no certificate")
	}
	options := x509.VerifyOptions{
		Roots: g.switches.RootCAs, Intermediates: x509.NewCertPool(),
		KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	for _, certificate := range state.PeerCertificates[1:] {
		options.Intermediates.AddCert(certificate)
	}
	_, err := state.PeerCertificates[0].Verify(options)
	return err
}

func (g *Guard) shakeHands(ctx context.Context, socket *tls.Conn) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	if err := socket.HandshakeContext(ctx); err != nil {
		socket.Close()
		return nil, err
	}
	return &certified{socket, g.config.Tie, namesIn(socket.ConnectionState().PeerCertificates[0])}, nil
}

// namesIn returns a certificate's common name and DNS names, without the " id:..." that ovs-pki appends.
func namesIn(certificate *x509.Certificate) (names []string) {
	for _, name := range append([]string{certificate.Subject.CommonName}, certificate.DNSNames...) {
		if name, _, _ = strings.Cut(name, " id:"); name != "" && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names
}

// certified is the connection of a peer whose certificate is valid.
type certified struct {
	*tls.Conn
	tied  bool
	names []string
}

// MayBe says why the peer cannot be the switch of that name.
func (c *certified) MayBe(name string) error {
	if c.tied && !slices.Contains(c.names, name) {
		return fmt.Errorf("its certificate is for %q and not for switch %q; give the switch that name, or its server a certificate with this one", c.names, name)
	}
	return nil
}

// Close does not wait for a stalled peer to take TLS's farewell.
func (c *certified) Close() error {
	go c.Conn.Close()
	return nil
}
