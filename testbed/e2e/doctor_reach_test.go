package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// reason waits until `locus vm show` gives a reason with the text, or for "" none.
func (f *fabric) reason(t *testing.T, vm, text string) {
	t.Helper()
	eventually(t, func() error {
		out, err := f.ctl.CLI("vm", "show", vm)
		if err == nil && (!strings.Contains(out, text) || strings.Contains(strings.ToLower(out), "reason") != (text != "")) {
			err = fmt.Errorf("want the reason %q in:\n%s", text, out)
		}
		return err
	})
}

// portOn returns the name of a switch's port to another.
func (f *fabric) portOn(t *testing.T, near, far string) string {
	t.Helper()
	links, err := lab.List[api.Link](f.ctl, "/v1/links")
	check(t, err)
	for _, link := range links {
		for _, ends := range [][2]api.LinkEnd{{link.A, link.B}, {link.B, link.A}} {
			if ends[0].Switch == near && ends[1].Switch == far {
				return ends[0].Port
			}
		}
	}
	t.Fatalf("no link joins %s and %s: %v", near, far, links)
	return ""
}

func TestDoctorNamesWhatIsCutOff(t *testing.T) {
	t.Parallel()
	topology := lab.LeafSpine(1, 2, 1)
	topology.Hosts = []lab.HostSpec{host("a", "hv1", 1), host("b", "hv2", 2)}
	f := newFabric(t, lab.MPLS, topology)
	hosts := f.join(t, "blue", "a", "b")
	ovs := f.Switch("hv1").OVS
	f.healthy(t)
	for i, c := range []struct{ near, far, cutOff, reason string }{
		{"hv2", "tor2", "hv2", "no working link"},
		{"tor2", "hv2", "hv2", "no working link"},
		{"tor2", "core1", "tor2", "no path"},
		{"core1", "tor2", "tor2", "no path"},
	} {
		port := f.portOn(t, c.near, c.far)
		vsctl(t, ovs, "del-port "+port)
		f.reason(t, "b", c.reason)
		f.reason(t, "a", "")
		if i == 0 {
			check(t, f.ctl.Stop())
			check(t, f.ctl.Start())
			f.synced(t)
		}
		finding := f.finding(t, "switch "+c.cutOff, port+" of "+c.near+" has gone")
		if finding.Severity != api.SeverityError {
			t.Errorf("got %+v", finding)
		}
		f.applyFix(t, ovs, finding)
		f.healthy(t)
		f.reason(t, "b", "")
		eventually(t, func() error { return hosts[0].Ping(hosts[1].IPv4(), time.Second) })
	}
	check(t, f.Link("tor2", "core1").Cut())
	f.finding(t, "switch tor2", "is down")
	check(t, hosts[1].Unplug())
	f.reason(t, "b", "has no port")
}

func TestDoctorFindsAReinstalledServer(t *testing.T) {
	t.Parallel()
	topology := lab.LeafSpine(0, 1, 2)
	topology.Hosts = []lab.HostSpec{host("a", "hv1", 1), host("b", "hv2", 2)}
	f := newFabric(t, lab.MPLS, topology)
	ovs := f.Switch("hv1").OVS
	dpidOf := func(name string) string {
		var sw api.Switch
		check(t, f.ctl.Get("/v1/switches/"+name, &sw))
		return sw.DPID
	}
	// One switch has its bridge's name, and is refused. The other's bridge joins as a stranger.
	check(t, f.ctl.Put("/v1/switches/hv1", lab.Object{"role": "hypervisor", "dpid": dpidOf("hv1")}))
	check(t, f.ctl.Put("/v1/switches/server", lab.Object{"role": "hypervisor", "dpid": dpidOf("hv2")}))
	eventually(t, func() error { return f.ctl.InSync("server") })
	check(t, f.ctl.Delete("/v1/switches/hv2"))
	f.network(t, "blue")
	a, b := f.Host("a").VM("blue"), f.Host("b").VM("blue")
	b.Switch = "server"
	check(t, f.ctl.Register(a, b))
	for i, c := range [][2]string{{"hv1", "hv1"}, {"hv2", "server"}} {
		eventually(t, func() error { return f.Host("a").Ping(f.Host("b").IPv4(), time.Second) })
		vsctl(t, ovs, fmt.Sprintf("set bridge %s other-config:datapath-id=00000000000000a%d", c[0], i))
		f.applyFix(t, ovs, f.finding(t, "switch "+c[1], "new dpid"))
		f.healthy(t)
	}
	eventually(t, func() error { return f.Host("a").Ping(f.Host("b").IPv4(), time.Second) })
}

func TestAMeterThatDropsIsReported(t *testing.T) {
	t.Parallel()
	topology := lab.LeafSpine(0, 1, 0)
	topology.Hosts = []lab.HostSpec{host("a", "tor1", 1)}
	f := newFabric(t, lab.MPLS, topology, "--port-rate", "20")
	a := f.join(t, "blue", "a")[0]
	wire, question := tapHost(t, a), whoHas(a, ip("10.1.0.77"))
	stop, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for wire.Send(question) == nil {
			select {
			case <-stop:
				return
			case <-time.After(10 * time.Millisecond):
			}
		}
	}()
	finding := f.finding(t, "tor1", "the meter of port "+a.Port.Name+" is dropping")
	if finding.Severity != api.SeverityError || !strings.HasSuffix(finding.Fix, "--port-rate 200") {
		t.Errorf("got %+v", finding)
	}
	f.metric(t, `locus_meter_drops_total\{port="`+a.Port.Name+`",switch="tor1"\} [1-9]`)
	f.restartOn(t, f.ctl.Data, strings.Fields(finding.Fix[strings.LastIndex(finding.Fix, "--port-rate"):])...)
	f.synced(t)
	f.healthy(t)
	f.restartOn(t, f.ctl.Data, "--port-rate", "20")
	f.finding(t, "tor1", "is dropping")
	close(stop)
	<-stopped
	f.finding(t, "tor1", "has stopped")
	f.healthy(t)
}
