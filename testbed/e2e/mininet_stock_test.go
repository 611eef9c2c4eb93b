package e2e

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// TestStockMininetCarriesTCP runs the page's iperf test, and looks at the network before Mininet takes it down.
func TestStockMininetCarriesTCP(t *testing.T) {
	t.Parallel()
	for links, prepare := range map[string]string{
		"as they come": "",
		// A veth passes on a frame of many segments whole, and so hides whether the kernel can cut it up.
		"that segment": "sh for port in s1-eth1 s1-eth2 s2-eth3 s3-eth3; do ethtool -K $port tx off; done\n",
	} {
		t.Run("links "+links, func(t *testing.T) {
			t.Parallel()
			p := newManual(t, mininetPage)
			m := p.server(t, "laptop")
			if p.Datapath == lab.Userspace {
				prepare += "h1 ethtool -K h1-eth0 tx off\nh4 ethtool -K h4-eth0 tx off\n"
			}
			check(t, errors.Join(m.WriteFile("before", prepare), m.WriteFile("after", "sh sh inspect\nh1 ethtool -k h1-eth0 >offloads\n"), m.WriteFile("inspect", inspection)))
			p.run(t, m, "locus serve")
			out := p.run(t, m, "--test iperf", "--test iperf", "--test iperf --pre before --post after")
			if !iperfResult.MatchString(out) {
				t.Fatalf("iperf carried nothing:\n%s", out)
			}
			t.Log(iperfResult.FindString(out))
			file := func(name string) string {
				text, err := os.ReadFile(m.Path(name))
				check(t, err)
				return string(text)
			}

			if p.Datapath == lab.Kernel && !strings.Contains(file("offloads"), "tcp-segmentation-offload: on") {
				t.Errorf("h1 does not offload:\n%s", file("offloads"))
			}
			if counters := file("unsent"); !regexp.MustCompile(`^(.*:0\n){16}$`).MatchString(counters) {
				t.Errorf("some of the 8 ports could not send frames:\n%s", counters)
			}
			// The kernel also cuts a frame up to pass it to ovs-vswitchd.
			if datapath := file("datapath"); p.Datapath == lab.Kernel && !strings.Contains(datapath, " lost:0\n") {
				t.Errorf("the datapath lost frames:\n%s", datapath)
			}
			for _, name := range []string{"s1", "s2", "s3"} {
				dump := file(name + ".flows")
				if count := fmt.Sprintf("flow_count=%d\n", strings.Count(dump, " actions=")); strings.Contains(dump, "error") || !strings.Contains(file(name+".count"), count) {
					t.Errorf("ovs-ofctl dump-flows %s printed %s of %s%s", name, count, file(name+".count"), dump)
				}
			}
		})
	}
}

// inspection saves what the switches counted. A learned host may add flows at any time, so they are counted before and after the dump.
const inspection = `
grep . /sys/class/net/s?-eth?/statistics/tx_dropped /sys/class/net/s?-eth?/statistics/tx_errors >unsent
ovs-appctl dpctl/show >datapath
for s in s1 s2 s3; do
	ovs-ofctl -O OpenFlow13 dump-aggregate $s >$s.count
	ovs-ofctl dump-flows $s >$s.flows 2>&1
	ovs-ofctl -O OpenFlow13 dump-aggregate $s >>$s.count
done`
