package access

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"io"
	"log"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/locus-sdn/locus/apps/rest/api"
)

const (
	headerTimeout  = 10 * time.Second
	idleTimeout    = 2 * time.Minute
	maxHeaderBytes = 64 << 10
	// A client must take replyChunk bytes of a reply in replyPause.
	replyChunk = 256 << 10
	replyPause = time.Minute
	// Of the clients beyond the limit, this many at a time are told so, each within refusalTime.
	maxRefusing = 64
	refusalTime = 5 * time.Second
	// A client that has kept Locus waiting this long gives way to one beyond the limit.
	idleGrace = time.Second
	// socketBytes bounds what the kernel holds of a reply, which would else grow to megabytes.
	socketBytes = 256 << 10
)

// Scheme returns that of the API's URL.
func (g *Guard) Scheme() string {
	if g.api != nil {
		return "https"
	}
	return "http"
}

// ListenAPI listens for clients. It offers HTTP/1.1 only, so the bound on connections is one on requests too.
func (g *Guard) ListenAPI(address string) (net.Listener, error) {
	if err := g.check(address, g.api != nil && g.tokens != nil, "--api-cert, --api-key and --tokens"); err != nil {
		return nil, err
	}
	listener, err := g.config.Listen("tcp", address)
	if err != nil {
		return nil, err
	}
	refusing := make(chan struct{}, maxRefusing)
	return clients{g, g.limit(listener, g.config.MaxClients, "--max-clients", func(socket net.Conn) {
		select {
		case refusing <- struct{}{}:
			go func() {
				g.turnAway(g.secure(socket))
				<-refusing
			}()
		default:
			socket.Close()
		}
	})}, nil
}

func (g *Guard) secure(socket net.Conn) net.Conn {
	if g.api == nil {
		return socket
	}
	return tls.Server(socket, g.api)
}

// turnAway answers one request with 503. Any error means that the client has left or stalls.
func (g *Guard) turnAway(socket net.Conn) {
	defer socket.Close()
	_ = socket.SetDeadline(time.Now().Add(refusalTime))
	in := bufio.NewReader(io.LimitReader(socket, maxHeaderBytes+smallBody))
	if _, err := http.ReadRequest(in); err != nil {
		return
	}
	problem := api.NewProblem(http.StatusServiceUnavailable, "the API has its limit of %d connections; try again, or raise --max-clients", g.config.MaxClients)
	reply := http.Response{StatusCode: problem.Status, ProtoMajor: 1, ProtoMinor: 1, Close: true, Header: http.Header{}}
	body := describe(reply.Header, problem)
	reply.Body, reply.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
	if reply.Write(socket) == nil {
		_, _ = io.Copy(io.Discard, in)
	}
}

type clients struct {
	guard *Guard
	net.Listener
}

func (l clients) Accept() (net.Conn, error) {
	socket, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	client := socket.(*counted)
	if tcp, ok := client.Conn.(*net.TCPConn); ok {
		_ = tcp.SetWriteBuffer(socketBytes) // It only saves memory.
	}
	return l.guard.secure(impatient{client}), nil
}

type clientKey struct{}

// clientOf returns the connection of a request, or nil if that did not come by ListenAPI.
func clientOf(ctx context.Context) *counted {
	client, _ := ctx.Value(clientKey{}).(*counted)
	return client
}

func underneath(socket net.Conn) *counted {
	if secure, ok := socket.(*tls.Conn); ok {
		socket = secure.NetConn()
	}
	client, _ := socket.(impatient)
	return client.counted
}

func noteState(socket net.Conn, state http.ConnState) {
	switch client := underneath(socket); {
	case client == nil:
	case state == http.StateNew || state == http.StateIdle:
		client.await()
	default:
		client.waiting.Store(nil)
	}
}

// impatient gives up on a client that stops reading, however long a reply or a stream lasts.
type impatient struct{ *counted }

func (c impatient) Write(data []byte) (written int, err error) {
	defer c.waiting.Store(c.waiting.Load())
	for n := 0; written < len(data) && err == nil; written += n {
		c.await()
		_ = c.SetWriteDeadline(time.Now().Add(replyPause)) // Write reports a closed socket better.
		n, err = c.counted.Write(data[written:min(len(data), written+replyChunk)])
	}
	return written, err
}

// Server returns a server for the listener of ListenAPI. Only the requests that pass every check reach handler.
func (g *Guard) Server(handler http.Handler) *http.Server {
	logged := sometimes()
	return &http.Server{
		Handler: g.protect(handler), ReadHeaderTimeout: headerTimeout, IdleTimeout: idleTimeout, MaxHeaderBytes: maxHeaderBytes,
		ConnState: noteState,
		ConnContext: func(ctx context.Context, socket net.Conn) context.Context {
			return context.WithValue(ctx, clientKey{}, underneath(socket))
		},
		ErrorLog: log.New(lineWriter(func(line string) { logged.Do(func() { g.log.Warn(line) }) }), "", 0),
	}
}

type lineWriter func(string)

func (write lineWriter) Write(line []byte) (int, error) {
	write(strings.TrimSpace(string(line)))
	return len(line), nil
}

// Peers returns the transport to the cluster's other servers. Without an
// authority for the API it trusts the system's, and this server's own certificate.
func (g *Guard) Peers() http.RoundTripper {
	transport := &http.Transport{IdleConnTimeout: idleTimeout / 2, TLSHandshakeTimeout: handshakeTimeout}
	if g.api == nil {
		return transport
	}
	roots := g.api.RootCAs
	if roots == nil {
		if roots, _ = x509.SystemCertPool(); roots == nil {
			roots = x509.NewCertPool()
		}
		roots.AddCert(g.api.Certificates[0].Leaf)
	}
	transport.TLSClientConfig = &tls.Config{RootCAs: roots, MinVersion: g.api.MinVersion}
	return transport
}
