package e2e

import (
	"cmp"
	"flag"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

// release is the commit that users have.
const release = "f5e8159"

var upgradeFrom = flag.String("upgrade.from", "", "a locus binary for TestUpgrade to start with, in place of the release")

// releasedFormats are those that the release has, each with the ethertype of its IPv4 frames on a link.
var releasedFormats = map[lab.Format]layers.EthernetType{
	lab.MPLS: layers.EthernetTypeMPLSUnicast, lab.PBB: typePBB, lab.MAT: layers.EthernetTypeIPv4, lab.VXLAN: layers.EthernetTypeIPv4,
}

func releaseBinary(t *testing.T) string {
	t.Helper()
	if *upgradeFrom != "" {
		return *upgradeFrom
	}
	var complaints strings.Builder
	build := exec.CommandContext(t.Context(), filepath.Join(repositoryRoot, "testbed", "build-release.sh"), release)
	build.Stderr = &complaints
	path, err := build.Output()
	if err != nil {
		t.Fatalf("building the release: %v\n%s", err, &complaints)
	}
	return strings.TrimSpace(string(path))
}

// liveNetwork is named after its host near, which is on hv1, under a pair. far is in the other rack.
type liveNetwork struct {
	format    lab.Format
	near, far *lab.Host
	// targets are far, a host on a routed hop, and what lies beyond the gateway.
	targets []netip.Addr
}

// liveFabric has two cores, a pair, a routed hop, an underlay, a gateway of two members, and a network in each format.
type liveFabric struct {
	*edgeFabric
	networks []liveNetwork
}

func newLiveFabric(t *testing.T, binary string, formats ...lab.Format) *liveFabric {
	t.Helper()
	// The controller runs a link, which replace points elsewhere as a package manager would.
	installed := filepath.Join(t.TempDir(), "locus")
	check(t, os.Symlink(binary, installed))
	l := labtest.New(t, lab.Options{Binary: installed})
	ctl, err := l.StartController(lab.ControllerSpec{})
	check(t, err)
	edge, err := ctl.BuildEdge(t.Context(), lab.MPLS, lab.VXLAN)
	check(t, err)
	f := &liveFabric{edgeFabric: &edgeFabric{&fabric{Lab: l, ctl: ctl}, edge, l.Host("acme-web"), l.Host("acme-db"), l.Host("acme-out")}}

	check(t, ctl.Adopt(t.Context(), lab.Topology{
		Switches: []lab.SwitchSpec{{Name: "core2", Role: lab.Core}, {Name: "tor3", Role: lab.ToR}, {Name: "hv3", Role: lab.Hypervisor}},
		Links: []lab.LinkSpec{
			{A: "tor1", B: "core2"}, {A: "tor2", B: "core2"}, {A: "tor3", B: "core1"}, {A: "tor3", B: "core2"},
			{A: "hv1", B: "tor3"}, {A: "hv3", B: "tor2"},
		},
	}))
	check(t, ctl.Pair("tor1", "tor3"))
	check(t, ctl.Amend("hv3", lab.Object{"forwarding": "routed"}))
	for i, format := range formats {
		f.addNetwork(t, format, 3+i)
	}
	check(t, edge.Declare(t.Context()))
	for _, n := range f.networks {
		reaches(t, n.near, n.targets...)
	}
	atRouter := tapHost(t, f.out)
	defer atRouter.Close()
	for _, m := range f.gateway(t).Status {
		for _, far := range lab.FarAway {
			f.awaitRouted(t, m, far, atRouter)
		}
	}
	f.synced(t)
	return f
}

func (f *liveFabric) addNetwork(t *testing.T, format lab.Format, subnet int) {
	t.Helper()
	name := func(place string) string { return fmt.Sprint(place, subnet) }
	hosts := []lab.HostSpec{lab.OnSubnet(name("near"), "hv1", subnet, 10), lab.OnSubnet(name("far"), "hv2", subnet, 11)}
	if format != lab.VXLAN {
		hosts = append(hosts, lab.OnSubnet(name("routed"), "hv3", subnet, 12))
	}
	check(t, f.Add(lab.Topology{Hosts: hosts}))
	n := liveNetwork{format, f.Host(name("near")), f.Host(name("far")), slices.Clone(lab.FarAway)}
	check(t, f.edge.AddNetwork("acme", format, subnet, n.near))
	for _, spec := range hosts[1:] {
		f.register(t, f.Host(spec.Name).VM(n.near.Name))
		n.targets = append(n.targets, f.Host(spec.Name).IPs...)
	}
	f.networks = append(f.networks, n)
}

// replace installs a binary and restarts the controller, under pings and with connections open. None may suffer.
func (f *liveFabric) replace(t *testing.T, binary string) {
	t.Helper()
	const pause, connections = 20 * time.Millisecond, 8
	var streams lab.Streams
	for _, n := range f.networks {
		more, err := n.near.ConnectMany(n.far, n.far.IPs, connections)
		check(t, err)
		streams = append(streams, more...)
	}
	defer streams.Close()
	stops := map[string]func() (int, error){}
	for _, n := range f.networks {
		for _, target := range n.targets {
			stop, err := n.near.StartPacedPing(target, pause)
			check(t, err)
			stops[fmt.Sprintf("from %s to %s in %s", n.near.Name, target, cmp.Or(n.format, "the default format"))] = stop
		}
	}

	check(t, os.Symlink(binary, f.Binary+".new"))
	check(t, os.Rename(f.Binary+".new", f.Binary))
	check(t, f.ctl.Stop())
	check(t, f.ctl.Start())
	check(t, f.ctl.WaitReady(t.Context()))
	for _, member := range lab.EdgeMembers {
		check(t, f.edge.AwaitMember(t.Context(), member, "active"))
	}
	check(t, streams.Exchange())
	f.synced(t)

	total := 0
	for ping, stop := range stops {
		replies, err := stop()
		if total += replies; err != nil || replies == 0 {
			t.Errorf("the ping %s suffered after %d replies: %v", ping, replies, err)
		}
	}
	t.Logf("%d pings had %d replies", len(stops), total)
}

// keepsHeaders checks each network's format, in the API and on hv1's cables.
func (f *liveFabric) keepsHeaders(t *testing.T) {
	t.Helper()
	for _, n := range f.networks {
		f.format = cmp.Or(n.format, lab.MPLS)
		var network lab.Object
		check(t, f.ctl.Get("/v1/networks/"+n.near.Name, &network))
		for field, want := range f.format.Network() {
			if network[field] != want {
				t.Errorf("the %s of %s is %v, want %v", field, n.near.Name, network[field], want)
			}
		}
		cables := []wire{f.tapLink(t, "hv1", "tor1"), f.tapLink(t, "hv1", "tor3")}
		if n.format == lab.VXLAN {
			cables = []wire{tap(t, "the underlay", f.edge.VTEPs["hv1"].Wire)}
		}
		mark, at := newMark(), tapHost(t, n.far)
		check(t, tapHost(t, n.near).Send(craft.Datagram(peer(n.near, (*lab.Host).IPv4), f.toward(t, n.far, (*lab.Host).IPv4), mark)))
		arrives(t, mark, at)
		if frames := marked(mark, cables...); len(frames) != 1 || frames[0].Type() != releasedFormats[f.format] {
			t.Errorf("%s sent %v, want one frame of type %#x", n.near.Name, frames, uint16(releasedFormats[f.format]))
		}
	}
}

// selfLearned matches the flows in which a gateway's member keeps its neighbors. They come and go without the controller.
var selfLearned = regexp.MustCompile(`(?m)^ *cookie=0x67[0-9a-f]{14},.*`)

// installed is the state that the controller gave the switches.
func (f *liveFabric) installed(t *testing.T) map[string][]string {
	t.Helper()
	state := f.state(t)
	for name, lines := range state {
		state[name] = slices.DeleteFunc(lines, selfLearned.MatchString)
	}
	return state
}

// obeys shows that the new process is in charge.
func (f *liveFabric) obeys(t *testing.T) {
	t.Helper()
	n := f.networks[0]
	check(t, f.ctl.Delete("/v1/vms/"+n.far.Name))
	f.synced(t)
	reachesOnly(t, n.near, f.out.IPv4(), n.far.IPv4())
}

func TestUpgrade(t *testing.T) {
	t.Parallel()
	t.Run("from the release", func(t *testing.T) {
		t.Parallel()
		// The first network names no header, and so has the release's default.
		f := newLiveFabric(t, releaseBinary(t), "", lab.MPLS, lab.PBB, lab.MAT, lab.VXLAN)
		f.keepsHeaders(t)
		f.replace(t, labtest.Binary(t))
		f.keepsHeaders(t)

		check(t, f.ctl.Put("/v1/networks/"+f.networks[0].near.Name, lab.Object{"tenant": "acme", "subnets": lab.Subnets(3)}))
		check(t, f.Settle())
		f.keepsHeaders(t)
		f.obeys(t)
	})
	t.Run("to the same binary", func(t *testing.T) {
		t.Parallel()
		f := newLiveFabric(t, labtest.Binary(t), append([]lab.Format{lab.VXLAN}, lab.Formats...)...)
		before, replaced := f.installed(t), time.Now()
		f.replace(t, labtest.Binary(t))
		check(t, unchanged(before, f.installed(t)))
		f.noFlowIsNewer(t, replaced)
		f.obeys(t)
	})
}
