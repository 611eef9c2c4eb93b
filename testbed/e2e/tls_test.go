package e2e

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// keys is a directory of keys and certificates.
type keys struct {
	*testing.T
	dir string
}

func (k keys) path(name string) string { return filepath.Join(k.dir, name) }

func (k keys) run(program, line string) {
	k.Helper()
	cmd := exec.Command(program, strings.Fields(line)...)
	cmd.Dir = k.dir
	if out, err := cmd.CombinedOutput(); err != nil {
		k.Fatalf("%s %s: %v\n%s", program, line, err, out)
	}
}

func (k keys) pki(line string) {
	k.Helper()
	k.run("ovs-pki", "--batch --dir="+k.path("pki")+" --log="+k.path("pki.log")+" "+line)
}

// setSSL gives an Open vSwitch the certificate of a name.
func (k keys) setSSL(name string) string {
	return fmt.Sprint("set-ssl ", k.path(name+"-privkey.pem"), " ", k.path(name+"-cert.pem"), " ", k.path("pki/controllerca/cacert.pem"))
}

// awaitLog waits for a line that has all the texts.
func awaitLog(t *testing.T, c *lab.Controller, texts ...string) {
	t.Helper()
	eventually(t, func() error {
		for line := range strings.Lines(c.Log()) {
			found := true
			for _, text := range texts {
				found = found && strings.Contains(line, text)
			}
			if found {
				return nil
			}
		}
		return fmt.Errorf("no line of the log has %q", texts)
	})
}

// TestSwitchTLS has a ToR that Locus calls, a server that calls Locus, and one that tries to be what it is not.
func TestSwitchTLS(t *testing.T) {
	t.Parallel()
	k := keys{t, t.TempDir()}
	k.pki("init")
	for _, holder := range []string{"locus controller", "tor switch", "hv1 switch", "hv2 switch"} {
		k.pki("req+sign " + holder)
	}
	const torAddress = "127.0.0.1:6641"
	f := newFabric(t, lab.MPLS, lab.Topology{}, "--tie-certificates", "--bfd", "0", "--ovsdb", "pssl:6640:127.0.0.1", "--ovsdb-dial", "ssl:"+torAddress,
		"--switch-cert", k.path("locus-cert.pem"), "--switch-key", k.path("locus-privkey.pem"), "--switch-ca", k.path("pki/switchca/cacert.pem"))
	check(t, f.Add(lab.Topology{
		Switches: []lab.SwitchSpec{
			{Name: "tor", Unmanaged: true, Settings: []string{"external_ids:locus=true"}},
			{Name: "hv1", Bridge: "br-int", Instance: "a", Unmanaged: true, Settings: []string{"external_ids:locus-role=hypervisor"}},
			{Name: "rogue", Instance: "b", DPID: 0xbad},
		},
		Links: []lab.LinkSpec{{A: "hv1", B: "tor"}},
		Hosts: []lab.HostSpec{host("web", "hv1", 1), host("db", "tor", 2)},
	}))
	tor, hv1, rogue := f.Switch("tor").OVS, f.Switch("hv1").OVS, f.Switch("rogue").OVS
	for _, o := range []*lab.OVS{hv1, rogue} {
		_, err := o.Relay(managerAddress)
		check(t, err)
	}
	vsctl(t, tor, k.setSSL("tor")+" -- set-manager pssl:6641:127.0.0.1")
	vsctl(t, hv1, k.setSSL("hv1")+" -- set Open_vSwitch . external_ids:hostname=hv1 -- set-manager ssl:"+managerAddress)
	for _, name := range []string{"tor", "hv1"} {
		eventually(t, func() error { return f.ctl.InSync(name) })
	}
	awaitVsctl(t, hv1, "get-controller br-int", "ssl:"+lab.OpenFlowAddress)
	f.awaitLinkState(t, f.Link("hv1", "tor"), true)
	hosts := []*lab.Host{f.Host("web"), f.Host("db")}
	f.network(t, "blue")
	for _, h := range hosts {
		vm := h.VM("blue")
		vm.Switch, vm.Port = h.Port.Switch.Name, h.Port.Name
		f.register(t, vm)
	}
	reaches(t, hosts[0], hosts[1].IPs...)

	keptOut := func(texts ...string) {
		t.Helper()
		awaitLog(t, f.ctl, texts...)
		switches, err := lab.List[struct {
			Name      string
			Connected bool
		}](f.ctl, "/v1/switches")
		if got := fmt.Sprint(switches); err != nil || got != "[{hv1 true} {spare false} {tor true}]" {
			t.Errorf("after %q the switches are %s: %v", texts, got, err)
		}
	}
	check(t, f.ctl.Put("/v1/switches/spare", lab.Object{"dpid": "5"}))
	keptOut("TLS handshake at "+lab.OpenFlowAddress, "does not look like a TLS handshake")

	// The controllers' authority signed this one.
	vsctl(t, rogue, k.setSSL("locus")+" -- set Controller rogue target=\"ssl:"+lab.OpenFlowAddress+"\" -- set-manager ssl:"+managerAddress)
	keptOut("TLS handshake at "+lab.OpenFlowAddress, "unknown authority")
	keptOut("TLS handshake at "+managerAddress, "unknown authority")

	vsctl(t, rogue, k.setSSL("hv2")+" -- set Bridge rogue external_ids:locus=true -- set Manager ssl:"+managerAddress+" max_backoff=1000")
	keptOut("switch refused", `not for switch \"rogue\"`)
	keptOut("is not adopted", `not for switch \"rogue\"`)

	vsctl(t, rogue, "set Bridge rogue other_config:datapath-id=0000000000000005")
	keptOut("switch refused", `not for switch \"spare\"`)
	keptOut("is ignored", `not for switch \"spare\"`)

	vsctl(t, rogue, "set Bridge rogue other_config:datapath-id=0000000000000bad external_ids:locus-name=hv2")
	eventually(t, func() error { return f.ctl.InSync("hv2") })
	reaches(t, hosts[0], hosts[1].IPs...)
}
