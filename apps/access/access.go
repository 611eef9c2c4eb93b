// Package access decides who may connect to Locus and what they may ask. It owns
// the listeners' TLS and their limits, the tokens, and the checks that each API
// request passes first. What a tenant may do with an object is for apps/rest to say.
//
// It may import the API's types, and nothing else of Locus.
package access

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/sirupsen/logrus"
)

// The defaults of Config.MaxSwitches and Config.MaxClients.
const (
	DefaultMaxSwitches = 20_000
	DefaultMaxClients  = 2_000
)

// Config is the settings of a Guard. The zero value serves loopback only, to anyone there.
type Config struct {
	// Switches turns on TLS for OpenFlow and OVSDB. Its CA signs the switches' certificates.
	Switches Files
	// Tie lets a certificate stand only for the switches that it names.
	Tie bool
	// API turns on HTTPS. Its CA, which is optional, signs the certificates of the cluster's other servers.
	API Files
	// Tokens is the file of bearer tokens.
	Tokens string
	// Hosts are further names by which clients reach an API that has no tokens.
	Hosts []string
	// TakeOver lets in the switches that another store has programmed, or a newer one, and so replaces their flows.
	TakeOver bool
	// Insecure permits listening beyond loopback without TLS or tokens.
	Insecure bool
	// MaxSwitches bounds the connections for OpenFlow and again for OVSDB, and MaxClients those of the API.
	MaxSwitches, MaxClients int
	// Quotas limit what each tenant's tokens can take.
	Quotas Quotas
	// Listen opens the listeners for OpenFlow and the API, in place of [net.Listen]. Their Addr must be a [*net.TCPAddr].
	Listen func(network, address string) (net.Listener, error)
}

// Files are the paths of a certificate, its key and an authority, in PEM.
type Files struct{ Cert, Key, CA string }

// Guard applies a Config to listeners and requests.
type Guard struct {
	config Config
	log    logrus.FieldLogger
	// switches and api are nil without TLS.
	switches, api *tls.Config
	tokens        []token
	bodies        bodies
	replies       replies
	pace          pace
	grace         time.Duration
}

// New reads the files that config names.
func New(config Config, log logrus.FieldLogger) (g *Guard, err error) {
	config.MaxSwitches = cmp.Or(config.MaxSwitches, DefaultMaxSwitches)
	config.MaxClients = cmp.Or(config.MaxClients, DefaultMaxClients)
	if config.Listen == nil {
		config.Listen = net.Listen
	}
	config.Quotas = config.Quotas.WithDefaults()
	g = &Guard{config: config, log: log, pace: pace{bodyPause, bodyTime}, grace: idleGrace}
	g.bodies.byTenant, g.replies.all, g.replies.logged = map[string]int64{}, map[*heldReply]bool{}, sometimes()
	if g.switches, err = config.Switches.load("--switch"); err != nil {
		return nil, err
	}
	switch {
	case g.switches != nil && g.switches.RootCAs == nil:
		return nil, errors.New("--switch-cert needs --switch-ca, the authority that signs the switches' certificates")
	case g.switches != nil:
		g.switches.ClientCAs, g.switches.ClientAuth = g.switches.RootCAs, tls.RequireAndVerifyClientCert
		g.switches.SessionTicketsDisabled = true
	case config.Tie:
		return nil, errors.New("--tie-certificates needs --switch-cert, --switch-key and --switch-ca")
	}
	if g.api, err = config.API.load("--api"); err != nil {
		return nil, err
	}
	if config.Tokens != "" {
		if g.tokens, err = readTokens(config.Tokens); err != nil {
			return nil, fmt.Errorf("--tokens: %w", err)
		}
		if info, err := os.Stat(config.Tokens); err == nil && info.Mode().Perm()&0o004 != 0 {
			log.Warnf("every user of this machine can read the tokens; run: chmod o-r %s", config.Tokens)
		}
	}
	return g, nil
}

// load returns nil if there are no files. The flags that name them begin with prefix.
func (f Files) load(prefix string) (*tls.Config, error) {
	if f == (Files{}) {
		return nil, nil
	}
	if f.Cert == "" || f.Key == "" {
		return nil, fmt.Errorf("TLS needs both %[1]s-cert and %[1]s-key", prefix)
	}
	pair, err := tls.LoadX509KeyPair(f.Cert, f.Key)
	if err != nil {
		return nil, fmt.Errorf("%[1]s-cert %[2]s and %[1]s-key %[3]s: %[4]w", prefix, f.Cert, f.Key, err)
	}
	config := &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS12}
	if f.CA != "" {
		if config.RootCAs, err = ReadAuthority(f.CA); err != nil {
			return nil, fmt.Errorf("%s-ca: %w", prefix, err)
		}
	}
	return config, nil
}

// ReadAuthority reads the certificates of a PEM file.
func ReadAuthority(path string) (*x509.CertPool, error) {
	text, err := readText(path)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM([]byte(text)) {
		return nil, fmt.Errorf("%s holds no certificate in PEM form", path)
	}
	return pool, nil
}

// SwitchTLS reports whether OpenFlow and OVSDB run over TLS.
func (g *Guard) SwitchTLS() bool { return g.switches != nil }

// CheckSwitches refuses an address at which anyone on the network could pose as a switch.
func (g *Guard) CheckSwitches(address string) error {
	return g.check(address, g.SwitchTLS(), "--switch-cert, --switch-key and --switch-ca")
}

func (g *Guard) check(address string, protected bool, flags string) error {
	resolved, err := net.ResolveTCPAddr("tcp", address)
	switch {
	case err != nil || protected || resolved.IP.IsLoopback():
		return err
	case !g.config.Insecure:
		return fmt.Errorf("%s is open to other machines, so it needs %s; on a network that you trust, --insecure serves without them", address, flags)
	}
	g.log.Warnf("--insecure: %s is open to other machines without all of %s", address, flags)
	return nil
}
