package lab

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// Each controller has a client port of its own on every member, so that a filter can tell them apart.
const (
	etcdHosts      = 3
	etcdClientPort = 23790
	etcdPeerPort   = 2380
)

// EtcdMember is a member in a namespace of its own, which the lab's namespace routes to.
type EtcdMember struct {
	*Process
	ns       *Namespace
	name, ip string
	args     []string
}

// EtcdCluster is three etcd members, and three controllers that each know all of them.
type EtcdCluster struct {
	Members     []*EtcdMember
	Controllers []*Controller
	lab         *Lab
}

// Address is the member's IP.
func (m *EtcdMember) Address() string { return m.ip }

func (m *EtcdMember) url(port int) string { return fmt.Sprint("http://", m.ip, ":", port) }

func (m *EtcdMember) start() (err error) {
	m.Process, err = m.ns.Start(m.name, exec.Command("etcd", m.args...))
	return err
}

// StartEtcdCluster runs the members with etcdFlags, and then the controllers. The first leads, and has the default addresses.
func (l *Lab) StartEtcdCluster(etcdFlags ...string) (*EtcdCluster, error) {
	c := &EtcdCluster{lab: l}
	var peers []string
	for i := range etcdHosts {
		m, err := l.newEtcdHost(i)
		if err != nil {
			return nil, err
		}
		c.Members, peers = append(c.Members, m), append(peers, m.name+"="+m.url(etcdPeerPort))
	}
	for _, m := range c.Members {
		var clients []string
		for i := range etcdHosts {
			clients = append(clients, m.url(etcdClientPort+i))
		}
		m.args = append([]string{"--name", m.name, "--data-dir", filepath.Join(l.Dir, m.name), "--logger", "zap",
			"--listen-client-urls", strings.Join(clients, ","), "--advertise-client-urls", clients[0], "--initial-cluster", strings.Join(peers, ","),
			"--listen-peer-urls", m.url(etcdPeerPort), "--initial-advertise-peer-urls", m.url(etcdPeerPort)}, etcdFlags...)
		if err := m.start(); err != nil {
			return nil, err
		}
	}
	if _, _, err := c.Roles(); err != nil {
		return nil, err
	}
	const firstAPIPort, firstOpenFlowPort = 8080, 6653
	for i := range etcdHosts {
		controller, err := l.StartController(ControllerSpec{
			Name: fmt.Sprint("locus", i), Flags: []string{"--etcd", c.endpoints(i)},
			API: fmt.Sprint("127.0.0.1:", firstAPIPort+i), OpenFlow: fmt.Sprint("127.0.0.1:", firstOpenFlowPort+i),
		})
		if err != nil {
			return nil, err
		}
		c.Controllers = append(c.Controllers, controller)
	}
	return c, nil
}

func (l *Lab) newEtcdHost(i int) (*EtcdMember, error) {
	ns, err := l.NewNamespace()
	if err != nil {
		return nil, err
	}
	m, router := &EtcdMember{ns: ns, name: fmt.Sprint("etcd", i), ip: fmt.Sprintf("10.99.%d.2", i)}, fmt.Sprintf("10.99.%d.1", i)
	if err := errors.Join(Veth(Interface{l.NS, m.name}, Interface{ns, "eth0"}, HostMTU, nil), l.NS.Sysctl("net/ipv4/ip_forward=1")); err != nil {
		return nil, err
	}
	_, near := l.NS.Run("sh", "-c", fmt.Sprintf("ip address add %s/24 dev %s", router, m.name))
	_, far := ns.Run("sh", "-c", fmt.Sprintf("ip address add %s/24 dev eth0 && ip route add default via %s", m.ip, router))
	return m, errors.Join(near, far)
}

func (c *EtcdCluster) endpoints(controller int) string {
	var urls []string
	for _, m := range c.Members {
		urls = append(urls, m.url(etcdClientPort+controller))
	}
	return strings.Join(urls, ",")
}

// Etcdctl returns that command for all members.
func (c *EtcdCluster) Etcdctl(args ...string) *exec.Cmd {
	return exec.Command("etcdctl", append([]string{"--endpoints", c.endpoints(0)}, args...)...)
}

// Roles waits until all members agree on their leader, and returns that and another one.
func (c *EtcdCluster) Roles() (leader, follower *EtcdMember, err error) {
	err = Poll(context.Background(), func() error {
		out, err := c.lab.NS.Output(c.Etcdctl("endpoint", "status", "--write-out", "json"))
		if err != nil {
			return err
		}
		var members []struct {
			Status struct {
				Leader uint64
				Header struct {
					ID uint64 `json:"member_id"`
				}
			}
		}
		if err := json.Unmarshal([]byte(out), &members); err != nil {
			return err
		}
		for i, m := range members {
			if m.Status.Leader == 0 || m.Status.Leader != members[0].Status.Leader {
				return fmt.Errorf("etcd's members do not agree on a leader: %s", out)
			}
			if m.Status.Leader == m.Status.Header.ID {
				leader, follower = c.Members[i], c.Members[(i+1)%len(c.Members)]
			}
		}
		return nil
	})
	return leader, follower, err
}

// Leader waits until just one controller leads, and returns it and another one.
func (c *EtcdCluster) Leader() (leader, other *Controller, err error) {
	err = Poll(context.Background(), func() error {
		i := slices.IndexFunc(c.Controllers, (*Controller).Leads)
		if i < 0 || slices.ContainsFunc(c.Controllers[i+1:], (*Controller).Leads) {
			return errors.New("no controller leads, or several do")
		}
		leader, other = c.Controllers[i], c.Controllers[(i+1)%len(c.Controllers)]
		return nil
	})
	return leader, other, err
}

// EtcdFault is what may befall a host.
type EtcdFault string

// The faults. A member that is cut off loses its peers, and still takes connections from every controller.
const (
	Killed EtcdFault = "killed"
	Hung   EtcdFault = "hung"
	CutOff EtcdFault = "cut-off"
)

// EtcdFaults lists every EtcdFault.
var EtcdFaults = []EtcdFault{Killed, Hung, CutOff}

// Fail brings a fault on a member, and on a controller too unless that is nil. A controller that is cut off reaches only that member.
func (c *EtcdCluster) Fail(fault EtcdFault, m *EtcdMember, with *Controller) (repair func() error, err error) {
	signal := func(sig syscall.Signal) error {
		if m.Signal(sig); with != nil {
			with.Signal(sig)
		}
		return nil
	}
	switch fault {
	case Killed:
		_ = signal(syscall.SIGKILL)
		return func() error {
			m.Kill()
			if err := m.start(); err != nil || with == nil {
				return err
			}
			with.Kill()
			return with.Start()
		}, nil
	case Hung:
		return func() error { return signal(syscall.SIGCONT) }, signal(syscall.SIGSTOP)
	}
	rules := fmt.Sprintf("add table ip cut; add chain ip cut peers { type filter hook forward priority 0; }; "+
		"add rule ip cut peers ip saddr %s drop; add rule ip cut peers ip daddr %[1]s drop", m.ip)
	if with != nil {
		rules += fmt.Sprintf("; add chain ip cut clients { type filter hook input priority 0; }; add rule ip cut clients ip saddr != %s tcp sport %d drop"+
			"; add chain ip cut requests { type filter hook postrouting priority 0; }; add rule ip cut requests ip daddr != %[1]s tcp dport %[2]d drop",
			m.ip, etcdClientPort+slices.Index(c.Controllers, with))
	}
	_, err = c.lab.NS.Run("nft", rules)
	return func() error { _, err := c.lab.NS.Run("nft", "delete table ip cut"); return err }, err
}
