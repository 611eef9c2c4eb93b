package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/craft"
	"github.com/locus-sdn/locus/testbed/internal/lab"
)

func TestAddressResolution(t *testing.T) {
	eachFormat(t, func(t *testing.T, format lab.Format) {
		f := newFabric(t, format, twoRacks(host("target", "hv1", 1), host("beside", "hv1", 2), host("far", "hv3", 3), host("metal", "tor2", 4)))
		hosts := f.join(t, "blue", "target", "beside", "far", "metal")
		target, askers := hosts[0], hosts[1:]
		duplicateCheck := func(from *lab.Host, of family) []byte {
			return craft.Ask(craft.Peer{MAC: from.MAC, IP: unspecified(of(target))}, craft.Peer{IP: of(target)})
		}
		resolves := func(t *testing.T, from *lab.Host, request []byte, of family) {
			t.Helper()
			if got, want := answered(t, from, request, of(target)).mac, f.answerFor(t, target); !bytes.Equal(got, want) {
				t.Errorf("%s was told %s, want %s", from.Name, got, want)
			}
		}

		eachFamily(t, "own address", func(t *testing.T, of family) {
			ignored(t, target, askers[1], of(target), duplicateCheck(target, of), craft.Announce(peer(target, of)), whoHas(target, of(target)))
		})

		eachFamily(t, "another's duplicate check", func(t *testing.T, of family) {
			for _, asker := range askers {
				resolves(t, asker, duplicateCheck(asker, of), of)
			}
		})

		eachFamily(t, "unicast liveness check", func(t *testing.T, of family) {
			for _, asker := range askers {
				owner, mark := tapHost(t, target), newMark()
				answered(t, asker, craft.Mark(craft.Ask(peer(asker, of), f.toward(t, target, of)), mark), of(target))
				if format != lab.MAT { // there the asker holds a delegate, for which the first hop answers
					arrives(t, mark, owner)
				}
			}
		})

		t.Run("unknown address", func(t *testing.T) {
			listeners, before, mark := append(f.tapCores(t), tapHosts(t, askers...)...), f.packetIns(t), newMark()
			for _, unknown := range []string{"10.1.0.77", "fd00:1::77"} {
				ignored(t, target, askers[1], ip(unknown), craft.Mark(whoHas(target, ip(unknown)), mark))
			}
			noneArrived(t, mark, listeners...)
			eventually(t, func() error {
				if n := f.packetIns(t) - before; n < 4 {
					return fmt.Errorf("%d of 2 requests and 2 sentinels reached the controller", n)
				}
				return nil
			})
		})

		t.Run("Linux's duplicate detection", func(t *testing.T) {
			far := f.Host("far")
			check(t, far.Sysctl("net/ipv6/conf/eth0/accept_dad=1", "net/ipv6/neigh/eth0/retrans_time_ms=300", "net/ipv6/conf/eth0/router_solicitation_delay=0"))
			check(t, far.RemoveAddress("fd00:1::3/64"))
			runIP(t, far, "address add fd00:1::3/64 dev eth0")
			eventually(t, func() error {
				out, err := far.Run("ip", "-6", "address", "show", "scope", "global")
				if strings.Contains(out, "tentative") {
					return errors.New(out)
				}
				return err
			})
		})

		t.Run("port down", func(t *testing.T) {
			check(t, target.SetLink(false))
			f.awaitState(t, "target", "down")
			f.synced(t)
			for i, asker := range askers {
				for _, address := range target.IPs {
					ignored(t, asker, askers[(i+1)%len(askers)], address, whoHas(asker, address))
				}
			}
			check(t, target.SetLink(true))
			f.awaitState(t, "target", "active")
			f.synced(t)
			for _, asker := range askers {
				reaches(t, asker, target.IPs...)
				resolves(t, asker, whoHas(asker, target.IPv4()), (*lab.Host).IPv4)
				resolves(t, asker, whoHas(asker, target.IPv6()), (*lab.Host).IPv6)
			}
		})
	})
}
