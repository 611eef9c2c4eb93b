// Package lab builds a real fabric on one machine: private Open vSwitch
// daemons, veth links, network namespaces as hosts, and the locus binary as
// controller. The demo, the end-to-end tests and the benchmarks share it.
//
// Everything lives in unnamed namespaces and one temporary directory, so labs
// never meet each other or the machine's own OVS, and a lab whose process is
// killed leaves nothing behind.
//
// The lab sees Locus as a user does. It imports no other Locus package.
package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"sync"
	"syscall"
	"time"
)

// Datapath is an OVS datapath type.
type Datapath string

// The datapaths that a lab can run on.
const (
	Userspace Datapath = "netdev"
	Kernel    Datapath = "system"
	// Dummy carries no traffic. It is for runs with thousands of ports.
	Dummy Datapath = "dummy"
)

// DatapathVariable names the environment variable that replaces the default datapath.
const DatapathVariable = "LOCUS_TEST_DATAPATH"

// Patience bounds every wait for something that ought to happen. It is
// generous because labs run side by side on loaded machines.
const Patience = 40 * time.Second

// Options configure a lab.
type Options struct {
	// Datapath defaults to $LOCUS_TEST_DATAPATH, and then to Userspace.
	Datapath Datapath
	// Binary is the locus executable. Only StartController needs it.
	Binary string
	// OneNamespace puts every OVS instance in the controller's namespace, so
	// that no relay adds to a measured time. It is for the dummy datapath.
	OneNamespace bool
}

// Lab is one fabric. Its methods may be called from several goroutines.
type Lab struct {
	Options
	// Dir holds sockets, logs and the controller's data, until Close.
	Dir string
	// NS holds the controller and the default OVS instance.
	NS *Namespace

	building sync.Mutex // serializes Add

	mu        sync.Mutex
	closed    bool
	cleanups  []func()
	instances map[string]*OVS
	switches  []*Switch
	links     []*Link
	hosts     map[string]*Host
}

var errClosed = errors.New("the lab is closed")

// New starts an empty lab. It needs root and Open vSwitch's programs.
func New(opts Options) (*Lab, error) {
	if opts.Datapath == "" {
		opts.Datapath = Datapath(os.Getenv(DatapathVariable))
	}
	switch opts.Datapath {
	case "":
		opts.Datapath = Userspace
	case Userspace, Kernel, Dummy:
	default:
		return nil, fmt.Errorf("unknown datapath %q: use netdev, system or dummy", opts.Datapath)
	}
	if os.Geteuid() != 0 {
		return nil, errors.New("the lab makes network namespaces, which needs root: run it with sudo")
	}
	for _, program := range []string{"ovsdb-tool", "ovsdb-server", "ovs-vswitchd", "ovs-vsctl", "ovs-ofctl", "ovs-appctl"} {
		if _, err := exec.LookPath(program); err != nil {
			return nil, fmt.Errorf("%s is not on PATH: install Open vSwitch (on Debian, openvswitch-switch)", program)
		}
	}

	l := &Lab{Options: opts, instances: map[string]*OVS{}, hosts: map[string]*Host{}}
	var remove func()
	var err error
	if l.Dir, remove, err = TempDir(); err != nil {
		return nil, err
	}
	l.cleanups = append(l.cleanups, remove)
	if l.NS, err = l.newSwitchNamespace(); err != nil {
		l.Close()
		return nil, err
	}
	return l, nil
}

// Close ends every process of the lab and removes all that it made. It may be
// called more than once, and while other calls are under way: those then fail.
func (l *Lab) Close() {
	l.mu.Lock()
	cleanups := l.cleanups
	l.closed, l.cleanups = true, nil
	l.mu.Unlock()
	for _, cleanup := range slices.Backward(cleanups) {
		cleanup()
	}
}

// onClose has Close run cleanup. If Close came first, it runs cleanup now and fails.
func (l *Lab) onClose(cleanup func()) error {
	l.mu.Lock()
	closed := l.closed
	if !closed {
		l.cleanups = append(l.cleanups, cleanup)
	}
	l.mu.Unlock()
	if closed {
		cleanup()
		return errClosed
	}
	return nil
}

// TempDir makes a directory that goes when remove is called or this process
// ends, even by SIGKILL: a shell waits for the end of a pipe and then deletes it.
func TempDir() (dir string, remove func(), err error) {
	if dir, err = os.MkdirTemp("", "locus-lab-"); err != nil {
		return "", nil, err
	}
	// The second try is for a daemon that wrote a file as it died.
	janitor := exec.Command("sh", "-c", `read -r _; rm -rf -- "$1" || { sleep 1; rm -rf -- "$1"; }`, "janitor", dir)
	janitor.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	var pipe io.Closer
	if pipe, err = janitor.StdinPipe(); err == nil {
		err = janitor.Start()
	}
	if err != nil {
		return "", nil, errors.Join(err, os.Remove(dir))
	}
	return dir, func() {
		pipe.Close()
		_ = janitor.Wait()
	}, nil
}

// Poll calls try until it succeeds. When ctx ends or Patience runs out, it returns the last error.
func Poll(ctx context.Context, try func() error) error {
	ctx, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	for pause := 2 * time.Millisecond; ; pause = min(2*pause, 200*time.Millisecond) {
		err := try()
		if err == nil || errors.Is(err, errClosed) || errors.Is(err, errExited) {
			return err
		}
		select {
		case <-ctx.Done():
			return err
		case <-time.After(pause):
		}
	}
}
