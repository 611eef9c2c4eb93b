package walk

import (
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/locus-sdn/locus/apps/distribution/policy"
	"github.com/locus-sdn/locus/testbed/internal/craft"
)

func init() {
	moves = append(moves, moves[0])
	moves[len(moves)-1].weight, moves[len(moves)-1].make = 8, (*walk).reportMembership
	landmarks = append(landmarks, "a group's member")
}

var loadsReason = regexp.MustCompile(`^set_field:(0x[0-9a-f]+|\d+)/0xff->reg15`)

// reasonIn reads a code that the store gave out: the reason that a switch's flow of a table loads, if its actions have some text. It is 0 with no such flow.
func (w *walk) reasonIn(name, table, text string) reason {
	if w.node(name).socket == nil {
		return 0
	}
	for _, flow := range list[struct{ Actions string }](w.world, "/v1/switches/"+name+"/flows?table="+table) {
		if found := loadsReason.FindStringSubmatch(flow.Actions); found != nil && strings.Contains(flow.Actions, text) {
			code, err := strconv.ParseUint(found[1], 0, 8)
			w.check(err)
			return reason(code)
		}
	}
	return 0
}

func (w *walk) report(v vm, kind byte, group netip.Addr, sources ...netip.Addr) {
	from := peer(v.MAC, "0.0.0.0")
	if group.Is6() {
		from = peer(v.MAC, "::")
	}
	if why := w.reasonIn(v.Switch, "multicast", "->xreg3"); why != 0 {
		w.punt("a report", v.place, v.Network, why, craft.Report(from, kind, group, sources...))
		pass(0)
	}
}

func (w *walk) groupsOf(name string) []string {
	return get[struct {
		Groups []string `json:"multicast_groups"`
	}](w.world, "/v1/vms/"+url.PathEscape(name)).Groups
}

// reportMembership has a network snoop, and some VMs change their groups.
func (w *walk) reportMembership() {
	w.call(http.MethodPatch, fmt.Sprint("/v1/networks/net", w.IntN(networks)), object{"multicast": "snoop"})
	for range 4 {
		v, found := w.someVM(nil)
		if !found {
			return
		}
		group, prefix := "239.1.1.", "10.0.0."
		if w.IntN(3) == 0 {
			group, prefix = "ff35::", "fd00::"
		}
		var sources []netip.Addr
		for range w.IntN(3) {
			sources = append(sources, netip.MustParseAddr(fmt.Sprint(prefix, 1+w.IntN(3))))
		}
		w.report(v, byte(craft.IsInclude+w.IntN(craft.BlockSources)), netip.MustParseAddr(fmt.Sprint(group, 1+w.IntN(2))), sources...)
		if len(w.groupsOf(v.Name)) > 0 {
			w.reached["a group's member"]++
		}
	}
}

func TestMembershipLastsWhileItIsReported(t *testing.T) {
	t.Parallel()
	plain(t, policy.SALPush, 0, func(w *walk) {
		const almost, group = 255 * time.Second, "239.1.1.1"
		w.must(http.MethodPatch, "/v1/networks/blue", object{"multicast": "snoop", "learn": false})
		watcher := get[vm](w.world, "/v1/vms/watcher")
		expect := func(when string, want ...string) {
			w.Helper()
			if got := w.groupsOf(watcher.Name); !slices.Equal(got, want) {
				w.Fatalf("%s the groups are %v, want %v", when, got, want)
			}
			w.verify()
		}
		w.report(watcher, craft.ToExclude, netip.MustParseAddr(group))
		w.restartServer()
		expect("after a restart", group)

		// With few switches connected, minutes are cheap.
		for _, n := range w.switches {
			w.disconnect(n)
		}
		pass(2 * almost)
		expect("while the switch is cut off", group)
		w.connect(w.node("hv3"))
		pass(almost)
		expect("before the time is up", group)
		pass(10 * time.Second)
		expect("after it")
	})
}
