package e2e

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// Each site has two borders: the first is master of the untagged hosts, and the second of VLAN 20.
// The hosts of both VLANs have the same addresses.
func TestBorderPair(t *testing.T) {
	t.Parallel()
	s := newSites(t, map[string][]lab.HostSpec{"west": {host("w", "", 1)}, "east": {host("e", "", 2)}})
	second := s.secondController(t)
	for n, site := range []string{"west", "east"} {
		ctl, tagged := []*lab.Controller{s.ctl, second}[n], host(site[:1]+"20", site+"-tags", n+1)
		first := s.border(site, site, lab.Object{"vlans": []int{0, 20}, "master": []int{0}})
		other := s.border(site+"2", site, lab.Object{"vlans": []int{0, 20}, "master": []int{20}})
		first.Peer, other.Peer, tagged.VLAN = other.Name, first.Name, 20
		if site == "west" {
			first.Instance = "mortal"
		}
		s.add(t, ctl, first)
		s.add(t, ctl, other)
		check(t, s.Add(lab.Topology{Switches: []lab.SwitchSpec{{Name: tagged.Switch, Unmanaged: true}}, Hosts: []lab.HostSpec{tagged}}))
		check(t, s.site[site].Cable(s.Switch(tagged.Switch), site+"-trunk"))
	}
	trusting(t, s.Hosts()...)
	w, e, w20, e20, master := s.Host("w"), s.Host("e"), s.Host("w20"), s.Host("e20"), s.Switch("west")

	type duty struct{ Carrier string }
	carries := func(border string, want ...duty) error {
		got, err := lab.List[duty](s.boss[border], "/v1/switches/"+border+"/vlans")
		if err == nil && !slices.Equal(got, want) {
			err = fmt.Errorf("the carriers of VLANs 0 and 20 are %v, want %v", got, want)
		}
		return err
	}
	// untaggedBy waits until a border carries the untagged hosts, under the master's MAC, and nothing is duplicated.
	untaggedBy := func(t *testing.T, border string) {
		t.Helper()
		eventually(t, func() error { return carries("west2", duty{border}, duty{"west2"}) })
		learned(t, s.interconnect, borderMACs["west"], border+"-out")
		learned(t, s.site["west"], borderMACs["east"], border+"-site")
		reaches(t, e, w.IPs...)
		reaches(t, w, e.IPs...)
		resolvesTo(t, e, w.IPv4(), borderMACs["west"])
		hosts, mark := tapHosts(t, w, e), newMark()
		check(t, hosts[0].Send(craft.Datagram(peer(w, (*lab.Host).IPv4), craft.Broadcast, mark)))
		delivered(t, mark, hosts[1:], hosts[0])
	}
	// outlasts waits for three times as many heartbeats as make a border dead.
	outlasts := func(t *testing.T) {
		t.Helper()
		beats := tap(t, "from west2", s.site["west"].Wire("west2-site"))
		eventually(t, func() error {
			toMaster := slices.DeleteFunc(beats.Received(), func(f lab.Frame) bool { return f.Dst().String() != borderMACs["west"] })
			if len(toMaster) < 30 {
				return fmt.Errorf("%d heartbeats", len(toMaster))
			}
			return nil
		})
	}
	eventually(t, func() error { return carries("east", duty{"east"}, duty{"east2"}) })
	eventually(t, func() error { return carries("west", duty{"west"}, duty{"west2"}) })
	reaches(t, w, e.IPs...)
	reaches(t, w20, e20.IPs...)
	untaggedBy(t, "west")
	resolvesTo(t, e20, w20.IPv4(), borderMACs["west2"])
	s.holds(t, "west2", "10.1.0.1", cached("10.1.0.1", "local", w.MAC), "20 10.1.0.1 local "+w20.MAC.String())
	s.steady(t)
	stopOther, err := w20.StartPing(e20.IPv4(), 20*time.Millisecond)
	check(t, err)

	t.Run("losing only the control connection is no failure", func(t *testing.T) {
		stop, err := w.StartPing(e.IPv4(), 20*time.Millisecond)
		check(t, err)
		check(t, master.SetController("127.0.0.1:1"))
		outlasts(t)
		if status, err := s.ctl.Switch("west"); err != nil || status.Connected {
			t.Fatalf("the master should be disconnected: %+v, %v", status, err)
		}
		check(t, carries("west2", duty{"west"}, duty{"west2"}))
		if stats := stop(lab.Patience / 8); stats.Lost+stats.Duplicates > 0 {
			t.Errorf("pings: %+v", stats)
		}
	})
	t.Run("a master with no controller loses the interconnect, and gets it back", func(t *testing.T) {
		check(t, s.interconnect.SetUp("west-out", false))
		untaggedBy(t, "west2")
		check(t, s.interconnect.SetUp("west-out", true))
		eventually(t, func() error { return carries("west2", duty{"west"}, duty{"west2"}) })
		check(t, master.SetController(lab.OpenFlowAddress))
		s.steady(t)
		untaggedBy(t, "west")
	})
	t.Run("the master's site port goes down and up", func(t *testing.T) {
		check(t, s.site["west"].SetUp("west-site", false))
		untaggedBy(t, "west2")
		check(t, s.site["west"].SetUp("west-site", true))
		untaggedBy(t, "west")
	})
	t.Run("the master is killed, the controller restarts, and the master returns", func(t *testing.T) {
		master.OVS.Vswitchd.Kill()
		untaggedBy(t, "west2")
		stop, err := w.StartPing(e.IPv6(), 20*time.Millisecond)
		check(t, err)
		s.ctl.Kill()
		check(t, s.ctl.Start())
		eventually(t, func() error { return s.ctl.InSync("west2") })
		if stats := stop(lab.Patience / 8); stats.Lost+stats.Duplicates > 0 {
			t.Errorf("pings during the restart: %+v", stats)
		}
		stop, err = w.StartPing(e.IPv4(), 5*time.Millisecond)
		check(t, err)
		check(t, master.OVS.Restart())
		untaggedBy(t, "west")
		if stats := stop(quiet); stats.Duplicates > 0 {
			t.Errorf("pings during the handover: %+v", stats)
		}
	})
	if stats := stopOther(lab.Patience / 8); stats.Lost+stats.Duplicates > 0 {
		t.Errorf("VLAN 20 should have noticed nothing: %+v", stats)
	}
	learned(t, s.interconnect, borderMACs["west2"], "west2-out")
	learnedOnly(t, s.interconnect)
	s.steady(t)
}
