package lab

import (
	"cmp"
	"context"
	_ "embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

//go:embed machine.sh
var machineScript string

const (
	machineHome       = "/run/home"
	machineRepository = "/run/repository"
	managementBridge  = "management"
	managementNIC     = "mgmt0"
)

// Machine stands for a freshly installed server, with locus and a root shell. It has
// its own network, processes, host name, /run, /tmp, /var/lib and home. Unlike the lab's
// switches and hosts, nothing on it is tuned: it is for running the docs as written.
type Machine struct {
	*Namespace
	Name string

	path string
	init *Process
}

// NewMachine starts a machine whose home has links to a checkout's testbed and examples.
// Each address, such as "192.0.2.10/24", is on a network that all machines share.
func (l *Lab) NewMachine(name, checkout string, addresses ...string) (m *Machine, err error) {
	if checkout, err = filepath.Abs(checkout); err != nil {
		return nil, err
	}
	m = &Machine{Name: name, path: "/run/bin:/usr/sbin:/usr/bin:/sbin:/bin"}
	// The Open vSwitch under test may be elsewhere, even in the checkout.
	if vsctl, err := exec.LookPath("ovs-vsctl"); err == nil {
		m.path = strings.Replace(m.path, ":", ":"+strings.Replace(filepath.Dir(vsctl), checkout, machineRepository, 1)+":", 1)
	}
	if m.Namespace, err = l.NewNamespace(); err != nil {
		return nil, err
	}
	m.init, err = m.Start(name, exec.Command("unshare", "--mount", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc",
		"bash", "-ec", machineScript, "init", name, l.Binary, checkout))
	if err == nil {
		err = m.init.Await("booted")
	}
	if err != nil || len(addresses) == 0 {
		return m, err
	}
	if _, err := l.NS.Run("ip", "link", "show", managementBridge); err != nil {
		if err := l.NS.ipBatch("link add " + managementBridge + " up type bridge"); err != nil {
			return nil, err
		}
	}
	err = cmp.Or(Veth(Interface{m.Namespace, managementNIC}, Interface{l.NS, "to-" + name}, HostMTU, nil),
		l.NS.ipBatch(fmt.Sprintf("link set to-%s master %s", name, managementBridge)))
	for _, address := range addresses {
		err = errors.Join(err, m.ipBatch(fmt.Sprintf("address add %s dev %s", address, managementNIC)))
	}
	return m, err
}

// Command prepares a line for the machine's shell, which has the variables and functions that earlier lines set.
func (m *Machine) Command(line string) *exec.Cmd {
	// The shell is root's already, and the real sudo would reset PATH.
	const shell = `cd; . ./.variables; sudo() { "$@"; }; set -a; eval "$1"; { export -p; declare -f; } >~/.variables.$$; mv ~/.variables.$$ ~/.variables`
	ns := fmt.Sprintf("/proc/%d/ns/", m.init.PID())
	cmd := exec.Command("nsenter", "--mount="+ns+"mnt", "--uts="+ns+"uts", "--pid="+ns+"pid_for_children",
		"bash", "--norc", "-e", "-o", "pipefail", "-c", shell, "bash", line)
	cmd.Env = []string{"HOME=" + machineHome, "PATH=" + m.path, "LANG=C.UTF-8"}
	return cmd
}

// Shell runs a line and returns all that it printed. It gives up on one that hangs, or leaves a program running.
func (m *Machine) Shell(line string) (string, error) {
	var out strings.Builder
	cmd := m.Command(line)
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = &out, &out, Patience
	if err := m.start(cmd); err != nil {
		return "", err
	}
	defer time.AfterFunc(5*Patience, func() { _ = cmd.Process.Kill() }).Stop() // it fails only if the line has just ended
	if err := cmd.Wait(); err != nil {
		return out.String(), fmt.Errorf("on %s, %s: %w\n%s", m.Name, line, err, &out)
	}
	return out.String(), nil
}

// Daemon runs a line in the background, with a log of that name.
func (m *Machine) Daemon(name, line string) (*Process, error) {
	return m.Start(m.Name+"."+name, m.Command(line))
}

// Path is the name by which this process reaches a file of the machine. A relative one starts at the home.
func (m *Machine) Path(name string) string {
	if !filepath.IsAbs(name) {
		name = filepath.Join(machineHome, name)
	}
	return fmt.Sprintf("/proc/%d/root%s", m.init.PID(), name)
}

// WriteFile makes a file on the machine.
func (m *Machine) WriteFile(name, text string) error {
	return os.WriteFile(m.Path(name), []byte(text), 0o600)
}

// StartOVS starts Open vSwitch with the paths and settings that Debian's service gives it, and no bridge.
func (m *Machine) StartOVS() error {
	const common = " --pidfile -vsyslog:off -vconsole:info"
	db, err := m.Daemon("ovsdb-server", "ovsdb-tool create /var/lib/openvswitch/conf.db; ovsdb-server /var/lib/openvswitch/conf.db"+common+
		" --remote=punix:/run/openvswitch/db.sock --remote=db:Open_vSwitch,Open_vSwitch,manager_options"+
		" --private-key=db:Open_vSwitch,SSL,private_key --certificate=db:Open_vSwitch,SSL,certificate --bootstrap-ca-cert=db:Open_vSwitch,SSL,ca_cert")
	if err != nil {
		return err
	}
	err = Poll(context.Background(), func() error {
		_, err := m.Shell("ovs-vsctl --no-wait init -- set Open_vSwitch . external_ids:hostname=" + m.Name)
		return cmp.Or(db.Exited(), err)
	})
	if err == nil {
		_, err = m.Daemon("ovs-vswitchd", "ovs-vswitchd"+common)
	}
	return err
}

// Cable joins a new NIC of this machine to one of another. They are up, with an MTU of 1500 and every offload on.
func (m *Machine) Cable(nic string, other *Machine, otherNIC string) error {
	return Veth(Interface{m.Namespace, nic}, Interface{other.Namespace, otherNIC}, HostMTU, nil)
}

// AddVM makes a host with Linux's default settings, behind a new interface of the machine that is on no bridge yet.
func (m *Machine) AddVM(port string, spec HostSpec) (*Host, error) {
	if err := m.lab.Add(Topology{Hosts: []HostSpec{spec}}); err != nil {
		return nil, err
	}
	h := m.lab.Host(spec.Name)
	const conf = "net/ipv6/conf/" + HostInterface
	err := cmp.Or(h.SetLink(false),
		h.Sysctl(conf+"/accept_dad=1", conf+"/router_solicitations=-1", conf+"/mldv2_unsolicited_report_interval=1000"),
		h.Port.NS.ipBatch(fmt.Sprintf("link set dev %s netns %s name %s up", h.Port.Name, m.Namespace.Path(), port)), h.SetLink(true))
	h.Port.Interface = Interface{m.Namespace, port}
	return h, err
}

// Await waits until the process has printed a text.
func (p *Process) Await(text string) error {
	return Poll(context.Background(), func() error {
		if log := p.Log(); !strings.Contains(log, text) {
			return cmp.Or(p.Exited(), fmt.Errorf("%s has not printed %q:\n%s", filepath.Base(p.log), text, log[max(0, len(log)-4000):]))
		}
		return nil
	})
}
