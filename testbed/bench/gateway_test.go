package bench

import (
	"errors"
	"flag"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

const (
	gatewayConnections = 100
	gatewayTarget      = 200 * time.Millisecond
	// handBack lets a member that has returned take the outside addresses again, and the other stop taking packets for them.
	handBack = 8 * time.Second
	// echoInterval is the time between a connection's datagrams, and so the error of a measured outage.
	echoInterval = 20 * time.Millisecond
)

var gatewayKills = flag.Int("gateway.kills", 10, "how often BenchmarkGatewayFailover kills a member, for each row")

var gatewaySlowdown = flag.Int("gateway.slowdown", 1, "multiplies the BFD intervals of BenchmarkGatewayFailover, for a machine that misses the real ones")

// echoed is a UDP connection whose datagrams come back. TCP would add its retransmission timer to an outage.
type echoed struct {
	net.Conn
	mu      sync.Mutex
	last    time.Time
	longest time.Duration
}

func (c *echoed) listen() {
	for reply := make([]byte, 1); ; {
		_, err := c.Read(reply)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if now := time.Now(); err == nil {
			c.mu.Lock()
			c.last, c.longest = now, max(c.longest, now.Sub(c.last))
			c.mu.Unlock()
		}
	}
}

// silence waits for a reply, and returns the longest time between two since the previous call.
func (c *echoed) silence(b *testing.B, after time.Time) (longest time.Duration) {
	labtest.Eventually(b, func() error {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.last.Before(after) {
			return errors.New("a connection gets no replies")
		}
		longest, c.longest = c.longest, 0
		return nil
	})
	return longest
}

// echo returns each datagram for an address of a host, until the benchmark ends.
func echo(b *testing.B, server *lab.Host, at netip.AddrPort) {
	var socket *net.UDPConn
	check(b, server.Do(func() (err error) {
		socket, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(at))
		return err
	}))
	b.Cleanup(func() { socket.Close() })
	go func() {
		for data := make([]byte, 1); ; {
			_, from, err := socket.ReadFromUDPAddrPort(data)
			if err != nil {
				return
			}
			_, _ = socket.WriteToUDPAddrPort(data, from) // what cannot be sent counts as lost
		}
	}()
}

// startEchoes keeps connections busy until the benchmark ends, half of them in IPv6. Each
// has a server address of its own, since the datapath leaves UDP ports out of the hash that picks a member.
func startEchoes(b *testing.B, client, server *lab.Host) (connections []*echoed) {
	const port = 7
	ips := slices.Clone(lab.FarAway)
	for i := range gatewayConnections {
		ip := ips[i%len(ips)].Next()
		ips[i%len(ips)] = ip
		check(b, server.AddAddress(netip.PrefixFrom(ip, ip.BitLen()).String()))
		at := netip.AddrPortFrom(ip, port)
		echo(b, server, at)
		conn, err := client.Dial(b.Context(), "udp", at.String())
		check(b, err)
		b.Cleanup(func() { conn.Close() })
		connections = append(connections, &echoed{Conn: conn, last: time.Now()})
		go connections[i].listen()
	}
	go func() {
		for tick := time.Tick(echoInterval); b.Context().Err() == nil; <-tick {
			for _, c := range connections {
				_, _ = c.Write([]byte{0}) // as above
			}
		}
	}()
	return connections
}

// gatewaySetup says whether the switches have the gateway's BFD ports, and whether Locus is killed before each member is.
type gatewaySetup struct {
	name         string
	bfd, stopped bool
}

// BenchmarkGatewayFailover kills each member in turn, under 100 connections from a VM to the outside.
func BenchmarkGatewayFailover(b *testing.B) {
	rows := [][]string{row("format", "Locus", "the member's share", "median", "worst", "target")}
	for _, format := range []lab.Format{lab.MPLS, lab.MAT, lab.VXLAN} {
		for _, setup := range []gatewaySetup{{"running, no BFD ports", false, false}, {"running", true, false}, {"stopped", true, true}} {
			b.Run(string(format)+"/"+setup.name, func(b *testing.B) { rows = append(rows, killMembers(b, format, setup)) })
		}
	}
	printTable(b, text("The longest time without a reply on any of %d connections, each with a datagram every %v, in %d kills of a gateway's member:",
		gatewayConnections, echoInterval, *gatewayKills), rows...)
}

func killMembers(b *testing.B, format lab.Format, setup gatewaySetup) []string {
	l := labtest.New(b, lab.Options{Binary: labtest.Binary(b)})
	ctl, err := l.StartController(lab.ControllerSpec{})
	check(b, err)
	edge, err := ctl.BuildEdge(b.Context(), format)
	check(b, err)
	check(b, edge.Declare(b.Context()))
	if setup.bfd {
		check(b, edge.AddSessions(b.Context(), *gatewaySlowdown))
		time.Sleep(handBack)
	}
	vm := l.Host("acme-web")
	connections := startEchoes(b, vm, l.Host("acme-out"))
	outage := func() (longest time.Duration) {
		now := time.Now()
		for _, c := range connections {
			longest = max(longest, c.silence(b, now))
		}
		return longest
	}
	routers := func() (macs []string) {
		for _, router := range []string{"10.1.0.1", "fd00:1::1"} {
			mac, err := vm.Neighbor(netip.MustParseAddr(router))
			check(b, err)
			macs = append(macs, mac.String())
		}
		return macs
	}

	var outages []time.Duration
	var shares []int
	for b.Loop() {
		for i := range *gatewayKills {
			victim := i % len(lab.EdgeMembers)
			packets, err := edge.Shares(func() error { time.Sleep(aftermath); return nil })
			check(b, err)
			shares = append(shares, 100*packets[victim]/max(1, packets[0]+packets[1]))
			if setup.stopped {
				ctl.Kill()
			}
			time.Sleep(aftermath) // counting has emptied the datapaths' caches
			outage()
			before := routers()
			revive, err := edge.KillMember(lab.EdgeMembers[victim])
			check(b, err)
			time.Sleep(aftermath)
			outages = append(outages, outage())
			b.Logf("%s: %v", lab.EdgeMembers[victim], outages[i])
			if after := routers(); !slices.Equal(after, before) {
				b.Fatalf("the VM's routers went from %v to %v", before, after)
			}
			if check(b, revive()); setup.stopped {
				check(b, ctl.Start())
			}
			check(b, errors.Join(ctl.WaitReady(b.Context()), edge.Declare(b.Context())))
			if setup.bfd {
				check(b, edge.AwaitSessions(b.Context()))
				time.Sleep(handBack)
			}
		}
	}
	worst := slices.Max(outages)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(milliseconds(outages, median), "outage-median-ms")
	b.ReportMetric(float64(worst.Milliseconds()), "outage-max-ms")
	return row(string(format), setup.name, text("%d to %d%%", slices.Min(shares), slices.Max(shares)),
		text("%.0f ms", milliseconds(outages, median)), text("%d ms", worst.Milliseconds()), verdict(gatewayTarget.String(), worst <= gatewayTarget))
}
