package bench

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

// plain stands for forwarding by one flow a bridge, with no header and no checks.
const plain lab.Format = "plain"

// BenchmarkThroughput sends bulk TCP over five bridges, in each format by turns.
func BenchmarkThroughput(b *testing.B) {
	const spell = 500 * time.Millisecond
	rounds := sized(15, 3)
	formats, path := append([]lab.Format{plain}, lab.Formats...), []string{"hv1", "tor1", "core1", "tor2", "hv2"}

	l := labtest.New(b, lab.Options{Binary: labtest.Binary(b)})
	ctl, err := l.StartController(lab.ControllerSpec{})
	check(b, err)
	topology := lab.LeafSpine(1, 2, 1)
	for _, format := range formats {
		for i := 1; i <= 2; i++ {
			topology.Hosts = append(topology.Hosts, lab.HostSpec{
				Name: fmt.Sprint(format, "-", i), Switch: fmt.Sprint("hv", i), Addresses: []string{fmt.Sprintf("10.0.0.%d/24", i)},
			})
		}
	}
	check(b, ctl.Adopt(b.Context(), topology))
	ends := func(format lab.Format) (client, server *lab.Host) {
		return l.Host(string(format) + "-1"), l.Host(string(format) + "-2")
	}
	for _, format := range lab.Formats {
		client, server := ends(format)
		check(b, ctl.Put("/v1/networks/"+string(format), format.Network()))
		check(b, ctl.Register(client.VM(string(format)), server.VM(string(format))))
	}
	client, server := ends(plain)
	forwardPlainly(b, l, client, server, path)
	slices.Reverse(path)
	forwardPlainly(b, l, server, client, path)

	rates, shares := map[lab.Format][]float64{}, map[lab.Format][]float64{}
	for round := range rounds {
		for _, format := range formats {
			client, server := ends(format)
			rate := gigabits(b, client, server, spell)
			rates[format] = append(rates[format], rate)
			shares[format] = append(shares[format], 100*rate/rates[plain][round])
		}
	}

	middle := func(samples []float64) float64 { return slices.Sorted(slices.Values(samples))[len(samples)/2] }
	rows := [][]string{row("format", "Gbit/s", "of plain", "target"), row("plain forwarding", text("%.2f", middle(rates[plain])), "", "")}
	for _, format := range lab.Formats {
		share := middle(shares[format])
		rows = append(rows, row("`"+string(format)+"`", text("%.2f", middle(rates[format])), text("%.0f%%", share), verdict("90%", share >= 90)))
	}
	printTable(b, text("One TCP stream over %d bridges on the `%s` datapath, median of %d rounds:", len(path), l.Datapath, rounds), rows...)
}

// forwardPlainly sends a host's frames along a path, by flows that Locus leaves alone.
func forwardPlainly(b *testing.B, l *lab.Lab, from, to *lab.Host, path []string) {
	for i, name := range path {
		port := to.Port.Name
		if i+1 < len(path) {
			port = l.Link(name, path[i+1]).A.Name
		}
		_, err := l.Switch(name).Ofctl("add-flow", fmt.Sprintf("cookie=1,priority=60000,dl_src=%s,actions=output:%s", from.MAC, port))
		check(b, err)
	}
}

// gigabits returns how fast the server receives for a spell.
func gigabits(b *testing.B, client, server *lab.Host, spell time.Duration) float64 {
	stream, err := client.Connect(server, server.IPs[0])
	check(b, err)
	go func() {
		data := make([]byte, 1<<17)
		for err := error(nil); err == nil; {
			_, err = stream.Client.Write(data)
		}
	}()
	defer stream.Close()
	check(b, stream.Server.SetReadDeadline(time.Now().Add(spell)))
	received, err := io.Copy(io.Discard, stream.Server)
	if !errors.Is(err, os.ErrDeadlineExceeded) || received == 0 {
		b.Fatal(cmp.Or(err, io.EOF), " after ", received, " bytes from ", client.Name)
	}
	return float64(received) * 8 / spell.Seconds() / 1e9
}
