package bench

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

// BenchmarkImport times `locus vm import`, from the file until the VMs are on
// the controller's disk. The switches are declared, and not connected.
func BenchmarkImport(b *testing.B) {
	const perNetwork, switches, target = 100, 200, 10 * time.Second
	vms := sized(100_000, 5_000)
	save := func(name string, content []byte) string {
		path := filepath.Join(b.TempDir(), name)
		check(b, os.WriteFile(path, content, 0o600))
		return path
	}
	var fabric []byte
	for i := range switches {
		fabric = fmt.Appendf(fabric, "---\nswitches: [{name: tor%d}]\n", i)
	}
	for i := range vms / perNetwork {
		fabric = fmt.Appendf(fabric, "---\nnetworks: [{name: net%d}]\n", i)
	}

	rows := [][]string{row("format", "time", "the command's CPU", "the controller's CPU", "target")}
	for _, format := range []struct{ name, header, row string }{
		{"CSV", "name,network,mac,ip,switch,port\n", "vm%d,net%d,0200%08x,10.1.0.%d,tor%d,p%d\n"},
		{"JSON", "", `{"name":"vm%d","network":"net%d","mac":"0200%08x","ips":["10.1.0.%d"],"switch":"tor%d","port":"p%d"}` + "\n"},
		{"YAML", "", "- {name: vm%d, network: net%d, mac: 0200%08x, ips: [10.1.0.%d], switch: tor%d, port: p%d}\n"},
	} {
		content := []byte(format.header)
		for i := range vms {
			content = fmt.Appendf(content, format.row, i, i/perNetwork, i, 1+i%perNetwork, i%switches, i/switches)
		}
		path := save("vms."+format.name, content)

		d := deploy(b)
		_, err := d.CLI("apply", "-f", save("fabric.yaml", fabric))
		check(b, err)
		var out string
		before := childrenCPU(b)
		took := d.stopwatch().measure(func() { out, err = d.CLI("vm", "import", path) })
		command := childrenCPU(b) - before
		if err != nil || !strings.HasPrefix(out, fmt.Sprint(vms, " created")) {
			b.Fatal(out, err)
		}
		d.lab.Close()
		rows = append(rows, row(format.name, text("%.1f s", took.wall.Seconds()), text("%.1f s", command.Seconds()),
			text("%.1f s", took.control.Seconds()), verdict(text("%.0f s", target.Seconds()), took.wall <= target)))
	}
	printTable(b, text("Importing %d VMs of %d networks, on %d ToRs:", vms, vms/perNetwork, switches), rows...)
}

// childrenCPU returns the processor time of the child processes that have ended.
func childrenCPU(b *testing.B) time.Duration {
	var usage syscall.Rusage
	check(b, syscall.Getrusage(syscall.RUSAGE_CHILDREN, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
