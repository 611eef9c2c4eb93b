package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

func TestFragmentsAreMatchedLikeWholePackets(t *testing.T) {
	inEveryFormat(t, func(t *testing.T, format lab.Format) {
		f := newEdgeFabric(t, "sal-push", format)
		_, err := f.web.Run("ip", "link", "set", lab.HostInterface, "mtu", "1400")
		check(t, err)
		for _, router := range webRouter {
			prints(t, f.web, fmt.Sprint("ping -c1 -W1 -s4000 ", router), "4008 bytes from")
		}

		atDB := tapHost(t, f.db)
		for to, clientPort := range map[string]int{f.db.IPv4().String(): 68, f.db.IPv6().String(): 546} {
			reaches(t, f.web, ip(to))
			rogue, sentinel := newMark(), newMark()
			send := func(mark string, port int) {
				_, err := f.web.Run("bash", "-c", `dd bs=2000 count=1 iflag=fullblock status=none <<<"$0" >"/dev/udp/$1/$2"`,
					mark+strings.Repeat("x", 2000), to, fmt.Sprint(port))
				check(t, err)
			}
			send(rogue, clientPort)
			send(sentinel, 4000)
			arrives(t, sentinel, atDB)
			noneArrived(t, rogue, atDB)
		}
	})
}
