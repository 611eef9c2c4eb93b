package adopt

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/locus-sdn/locus/apps/access"
	"github.com/locus-sdn/locus/ovsdb"
)

// Check says what Open would refuse in the settings, without listening.
func (c Config) Check() error {
	_, err := c.manager()
	return err
}

// Open checks config and starts to listen. openflow is where switches are accepted.
func Open(config Config, openflow netip.AddrPort) (*Manager, error) {
	m, err := config.manager()
	if err != nil {
		return nil, err
	}
	if m.openflow = openflow; config.Listen == "" {
		return m, nil
	}
	listener, err := m.listen.Listen()
	if err != nil {
		return nil, fmt.Errorf("--ovsdb: %w", err)
	}
	m.listener = m.guard.Switches(listener)
	return m, nil
}

func (c Config) manager() (m *Manager, err error) {
	m = &Manager{guard: c.Guard, bfd: c.BFD, started: time.Now(), bridges: map[string]*bridge{}, binder: newBinder()}
	if m.guard == nil {
		if m.guard, err = access.New(access.Config{}, logrus.StandardLogger()); err != nil {
			return nil, err
		}
	}
	if m.bfd < 0 || m.bfd > maxBFD || m.bfd%time.Millisecond != 0 {
		return nil, fmt.Errorf("--bfd: %s is not a whole number of milliseconds between 0 and %s", m.bfd, maxBFD)
	}
	for _, text := range c.Dial {
		address, err := m.parse(text, "tcp:", "ssl:", ovsdb.ParseActive)
		if err != nil {
			return nil, fmt.Errorf("--ovsdb-dial: %w", err)
		}
		m.dial = append(m.dial, address)
	}
	for _, text := range c.Controllers {
		address, err := netip.ParseAddrPort(text)
		if err != nil || address.Addr().IsUnspecified() || address.Port() == 0 {
			return nil, fmt.Errorf("--advertise: %q is not an IP:PORT that a switch can connect to", text)
		}
		m.targets = append(m.targets, m.target(address))
	}
	if c.Listen == "" {
		return m, nil
	}
	if m.listen, err = m.parse(c.Listen, "ptcp:", "pssl:", ovsdb.ParsePassive); err == nil && m.listen.Network == "tcp" {
		err = m.guard.CheckSwitches(m.listen.Address)
	}
	if err != nil {
		return nil, fmt.Errorf("--ovsdb: %w", err)
	}
	return m, nil
}

// parse reads an address whose method, if it has one, must agree with whether TLS is on.
func (m *Manager) parse(text, plain, secure string, parse func(string) (ovsdb.Address, error)) (ovsdb.Address, error) {
	rest, wantsTLS := strings.CutPrefix(text, secure)
	switch {
	case wantsTLS && !m.guard.SwitchTLS():
		return ovsdb.Address{}, fmt.Errorf("%s needs --switch-cert, --switch-key and --switch-ca", secure)
	case wantsTLS:
		return parse(plain + rest)
	case strings.HasPrefix(text, plain) && m.guard.SwitchTLS():
		return ovsdb.Address{}, fmt.Errorf("with --switch-cert every connection has TLS, so write %s in place of %s", secure, plain)
	}
	return parse(text)
}

func (m *Manager) caller(address ovsdb.Address) func(context.Context) (net.Conn, error) {
	return func(ctx context.Context) (net.Conn, error) {
		socket, err := address.Dial(ctx)
		if err != nil {
			return nil, err
		}
		return m.guard.Call(ctx, socket)
	}
}
