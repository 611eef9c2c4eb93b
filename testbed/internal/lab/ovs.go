package lab

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// OVS is one ovsdb-server and one ovs-vswitchd, with a namespace and a run directory of their own.
type OVS struct {
	NS  *Namespace
	Dir string
	// Vswitchd is the latest run of ovs-vswitchd. Kill it to kill all its switches.
	Vswitchd *Process

	name string
}

// OVS returns the instance of that name, and starts it if it is new.
// The name "" is the default instance, which shares the controller's namespace.
func (l *Lab) OVS(name string) (*OVS, error) {
	l.building.Lock()
	defer l.building.Unlock()
	return l.instance(name)
}

func (l *Lab) instance(name string) (*OVS, error) {
	if o := l.instances[name]; o != nil {
		return o, nil
	}
	o := &OVS{NS: l.NS, name: strings.TrimSuffix("ovs-"+name, "-")}
	o.Dir = filepath.Join(l.Dir, o.name)
	if name != "" && !l.OneNamespace {
		var err error
		if o.NS, err = l.newSwitchNamespace(); err != nil {
			return nil, err
		}
		if _, err := o.Relay(OpenFlowAddress); err != nil {
			return nil, err
		}
	}
	if err := o.start(); err != nil {
		return nil, err
	}
	l.instances[name] = o
	return o, nil
}

func (o *OVS) start() error {
	if err := os.Mkdir(o.Dir, 0o700); err != nil {
		return err
	}
	if _, err := o.Run("ovsdb-tool", "create"); err != nil {
		return err
	}
	db, err := o.daemon("ovsdb-server", "--remote=punix:"+o.DBSocket(), "--remote=db:Open_vSwitch,Open_vSwitch,manager_options",
		"--private-key=db:Open_vSwitch,SSL,private_key", "--certificate=db:Open_vSwitch,SSL,certificate", "--ca-cert=db:Open_vSwitch,SSL,ca_cert")
	if err != nil {
		return err
	}
	err = Poll(context.Background(), func() error {
		_, err := o.Vsctl("--no-wait", "init")
		return cmp.Or(db.Exited(), err)
	})
	if err != nil {
		return err
	}
	return o.startVswitchd()
}

func (o *OVS) startVswitchd() (err error) {
	var args []string
	switch o.NS.lab.Datapath {
	case Dummy:
		args = []string{"--enable-dummy=override", "--disable-system", "--disable-system-route"}
	case Userspace:
		args = []string{"--disable-system"}
	}
	o.Vswitchd, err = o.daemon("ovs-vswitchd", args...)
	return err
}

func (o *OVS) daemon(program string, args ...string) (*Process, error) {
	args = append(args, "--pidfile", "-vsyslog:off", "-vconsole:info")
	return o.NS.Start(o.name+"."+program, o.Command(program, args...))
}

// Restart kills ovs-vswitchd, if it runs, and starts it again. Its flows, groups and meters are lost.
func (o *OVS) Restart() error {
	o.Vswitchd.Kill()
	if err := o.startVswitchd(); err != nil {
		return err
	}
	// ovs-vsctl returns once ovs-vswitchd has applied the whole database.
	_, err := o.Vsctl("set", "Open_vSwitch", ".", fmt.Sprintf("external_ids:lab-pid=%d", o.Vswitchd.PID()))
	return err
}

// DBSocket is the path of ovsdb-server's socket.
func (o *OVS) DBSocket() string { return filepath.Join(o.Dir, "db.sock") }

// Command prepares an OVS program so that it finds this instance and no other.
func (o *OVS) Command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Env = append(os.Environ(), "OVS_SYSLOG_METHOD=null")
	for _, kind := range []string{"RUN", "LOG", "DB", "SYSCONF"} {
		cmd.Env = append(cmd.Env, "OVS_"+kind+"DIR="+o.Dir)
	}
	return cmd
}

// Run runs an OVS program against this instance.
func (o *OVS) Run(program string, args ...string) (string, error) {
	return o.NS.Output(o.Command(program, args...))
}

var timeoutFlag = fmt.Sprintf("--timeout=%.0f", 3*Patience.Seconds())

// Vsctl runs ovs-vsctl.
func (o *OVS) Vsctl(args ...string) (string, error) {
	return o.Run("ovs-vsctl", append([]string{timeoutFlag}, args...)...)
}

// Appctl runs ovs-appctl against ovs-vswitchd.
func (o *OVS) Appctl(args ...string) (string, error) {
	return o.Run("ovs-appctl", append([]string{timeoutFlag}, args...)...)
}

// Settle empties the datapath's cache. OVS confirms a flow change a moment
// before its cache follows, and adds to flow counters later still.
func (o *OVS) Settle() error {
	_, err := o.Appctl("revalidator/purge")
	return err
}

// Relay makes a loopback address of the controller's namespace reachable at the
// same address in this instance's, until stop is called. It stands for the
// management network, and is already in place for OpenFlowAddress.
func (o *OVS) Relay(address string) (stop func(), err error) {
	listener, err := o.NS.Listen(address)
	if err != nil {
		return nil, err
	}
	return o.NS.lab.forward(listener, address)
}
