package ovsdb

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"strconv"
	"strings"
	"syscall"
)

const defaultPort = "6640"

// Address is where to listen or dial, in the terms of package net.
type Address struct{ Network, Address string }

func (a Address) String() string { return a.Network + ":" + a.Address }

// ParsePassive reads an address to listen at: HOST:PORT, ptcp:[PORT][:HOST] or punix:PATH.
func ParsePassive(text string) (Address, error) {
	const forms = "HOST:PORT, ptcp:[PORT][:HOST] or punix:PATH"
	switch method, rest, _ := strings.Cut(text, ":"); method {
	case "punix":
		return unixAddress(text, rest, forms)
	case "ptcp":
		port, host, _ := strings.Cut(rest, ":")
		return tcpAddress(text, net.JoinHostPort(strings.Trim(host, "[]"), cmp.Or(port, defaultPort)), forms)
	case "tcp", "unix", "ssl", "pssl":
		return Address{}, notAnAddress(text, forms)
	}
	return tcpAddress(text, text, forms)
}

// ParseActive reads an address to dial: HOST:PORT, tcp:HOST[:PORT] or unix:PATH.
func ParseActive(text string) (Address, error) {
	const forms = "HOST:PORT, tcp:HOST[:PORT] or unix:PATH"
	method, hostPort, _ := strings.Cut(text, ":")
	switch method {
	case "unix":
		return unixAddress(text, hostPort, forms)
	case "tcp":
		if strings.HasSuffix(hostPort, "]") || !strings.Contains(hostPort, ":") {
			hostPort += ":" + defaultPort
		}
	case "ptcp", "punix", "ssl", "pssl":
		return Address{}, notAnAddress(text, forms)
	default:
		hostPort = text
	}
	if strings.HasPrefix(hostPort, ":") {
		return Address{}, notAnAddress(text, forms)
	}
	return tcpAddress(text, hostPort, forms)
}

func notAnAddress(text, forms string) error { return fmt.Errorf("%q is not %s", text, forms) }

func unixAddress(text, path, forms string) (Address, error) {
	if path == "" {
		return Address{}, notAnAddress(text, forms)
	}
	return Address{"unix", path}, nil
}

func tcpAddress(text, hostPort, forms string) (Address, error) {
	_, port, err := net.SplitHostPort(hostPort)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return Address{}, notAnAddress(text, forms)
	}
	return Address{"tcp", hostPort}, nil
}

// Dial connects to the address.
func (a Address) Dial(ctx context.Context) (net.Conn, error) {
	return (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, a.Network, a.Address)
}

// Listen listens at the address. It replaces a Unix socket that a killed process left behind.
func (a Address) Listen() (net.Listener, error) {
	listener, err := net.Listen(a.Network, a.Address)
	if a.Network == "unix" && errors.Is(err, syscall.EADDRINUSE) && a.abandoned() && os.Remove(a.Address) == nil {
		return net.Listen(a.Network, a.Address)
	}
	return listener, err
}

func (a Address) abandoned() bool {
	if info, err := os.Lstat(a.Address); err != nil || info.Mode().Type() != fs.ModeSocket {
		return false
	}
	socket, err := a.Dial(context.Background())
	if err == nil {
		socket.Close()
	}
	return errors.Is(err, syscall.ECONNREFUSED)
}
