package lab

import (
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
)

// StartEtcd runs an etcd cluster in the lab's namespace, and returns its client URLs once each member serves.
func (l *Lab) StartEtcd(members int) (urls []string, err error) {
	const firstClientPort, firstPeerPort = 23790, 23800
	peerURL := func(i int) string { return fmt.Sprint("http://127.0.0.1:", firstPeerPort+i) }
	var peers []string
	for i := range members {
		urls = append(urls, fmt.Sprint("http://127.0.0.1:", firstClientPort+i))
		peers = append(peers, fmt.Sprint("etcd", i, "=", peerURL(i)))
	}
	var processes []*Process
	for i, url := range urls {
		name := fmt.Sprint("etcd", i)
		p, err := l.NS.Start(name, exec.Command("etcd", "--name", name, "--data-dir", filepath.Join(l.Dir, name),
			"--listen-client-urls", url, "--advertise-client-urls", url, "--listen-peer-urls", peerURL(i),
			"--initial-advertise-peer-urls", peerURL(i), "--initial-cluster", strings.Join(peers, ","), "--logger", "zap"))
		if err != nil {
			return nil, err
		}
		processes = append(processes, p)
	}
	for _, p := range processes {
		err := Poll(context.Background(), func() error {
			if !strings.Contains(p.Log(), "serving client traffic") {
				return fmt.Errorf("etcd does not serve yet:\n%s", p.Log())
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return urls, nil
}

// StartCluster runs three etcd members and some controllers on them. The first
// leads, and has the default addresses. Each reaches etcd at the URLs that via
// gives for it, or directly if via is nil.
func (l *Lab) StartCluster(controllers int, via func(i int, urls []string) []string, flags ...string) (cluster []*Controller, err error) {
	const members, firstAPIPort, firstOpenFlowPort = 3, 8080, 6653
	direct, err := l.StartEtcd(members)
	for i := 0; err == nil && i < controllers; i++ {
		urls := direct
		if via != nil {
			urls = via(i, direct)
		}
		var c *Controller
		c, err = l.StartController(ControllerSpec{
			Name: fmt.Sprint("locus", i), Flags: append([]string{"--etcd", strings.Join(urls, ",")}, flags...),
			API: fmt.Sprint("127.0.0.1:", firstAPIPort+i), OpenFlow: fmt.Sprint("127.0.0.1:", firstOpenFlowPort+i),
		})
		cluster = append(cluster, c)
	}
	return cluster, err
}

// Follow gives each switch further controllers, beside the one at OpenFlowAddress.
func (l *Lab) Follow(controllers ...*Controller) error {
	b := batch{}
	targets := []string{"tcp:" + OpenFlowAddress}
	for _, c := range controllers {
		targets = append(targets, "tcp:"+c.OpenFlow)
	}
	for _, s := range l.Switches() {
		b.add(s.OVS, append([]string{"set-controller", s.Bridge}, targets...)...)
	}
	return b.commit()
}

// Leads reports whether the last word in a clustered controller's log is that it leads.
func (c *Controller) Leads() bool {
	log := c.Log()
	return c.Exited() == nil && strings.LastIndex(log, "msg=leading") > max(strings.LastIndex(log, `msg="not leading"`), strings.LastIndex(log, "msg=serving"))
}
