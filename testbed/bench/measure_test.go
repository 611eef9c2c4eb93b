package bench

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"
	"golang.org/x/text/language"
	"golang.org/x/text/message"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

// processes are measured together.
type processes []*lab.Process

// cpu returns the processor time that they have used.
func (ps processes) cpu(b *testing.B) (used time.Duration) {
	const schedulerClock = 2
	for _, p := range ps {
		check(b, p.Exited())
		var now unix.Timespec
		check(b, unix.ClockGettime(int32(^p.PID()<<3|schedulerClock), &now)) // as clock_getcpuclockid does
		used += time.Duration(now.Nano())
	}
	return used
}

// The memory figures of /proc/PID/status.
const (
	resident = "VmRSS"
	peak     = "VmHWM"
)

// mebibytes returns the sum of one memory figure.
func (ps processes) mebibytes(b *testing.B, figure string) (sum float64) {
	for _, p := range ps {
		kibibytes, err := strconv.ParseFloat(strings.TrimSuffix(procField(fmt.Sprintf("/proc/%d/status", p.PID()), figure), " kB"), 64)
		check(b, err)
		sum += kibibytes / 1024
	}
	return sum
}

// settle returns after the first window in which the processes were all but idle.
func (ps processes) settle(b *testing.B, window time.Duration) {
	for busy := true; busy; {
		before := ps.cpu(b)
		time.Sleep(window)
		busy = ps.cpu(b)-before > window/5
	}
}

func procField(path, name string) string {
	text, _ := os.ReadFile(path) // a missing file has no fields
	if found := regexp.MustCompile(`(?m)^` + name + `\s*:\s*(.*)`).FindSubmatch(text); found != nil {
		return string(found[1])
	}
	return "unknown"
}

// vswitchds returns the ovs-vswitchd of each switch, once.
func vswitchds(switches []*lab.Switch) (ps processes) {
	seen := map[*lab.OVS]bool{}
	for _, s := range switches {
		if !seen[s.OVS] {
			seen[s.OVS], ps = true, append(ps, s.OVS.Vswitchd)
		}
	}
	return ps
}

// cost is what an operation took: on the clock, and of the control plane's and the switches' processor time.
type cost struct{ wall, control, switches time.Duration }

// stopwatch measures operations on one fabric.
type stopwatch struct {
	b                 *testing.B
	control, switches processes
}

func (w stopwatch) measure(operation func()) cost {
	control, switches, start := w.control.cpu(w.b), w.switches.cpu(w.b), time.Now()
	operation()
	return cost{time.Since(start), w.control.cpu(w.b) - control, w.switches.cpu(w.b) - switches}
}

// series is the costs of many operations of one kind.
type series []cost

func (s series) percentile(p int, of func(cost) time.Duration) float64 {
	var samples []time.Duration
	for _, c := range s {
		samples = append(samples, of(c))
	}
	return milliseconds(samples, p)
}

// wall, control and switches are in milliseconds. The last two are medians.
func (s series) wall(p int) float64 {
	return s.percentile(p, func(c cost) time.Duration { return c.wall })
}

func (s series) control() float64 {
	return s.percentile(median, func(c cost) time.Duration { return c.control })
}

func (s series) switches() float64 {
	return s.percentile(median, func(c cost) time.Duration { return c.switches })
}

const median = 50

// longestWait bounds what takes minutes.
const longestWait = 15 * time.Minute

// await is lab.Poll for what takes minutes.
func await(b *testing.B, try func() error) {
	b.Helper()
	const pause = 250 * time.Millisecond
	for start := time.Now(); ; time.Sleep(pause) {
		err := try()
		if err == nil {
			return
		}
		if time.Since(start) > longestWait {
			b.Fatal(err)
		}
	}
}

// text formats with separators between thousands.
func text(format string, args ...any) string {
	return message.NewPrinter(language.English).Sprintf(format, args...)
}

// verdict says whether a target was met.
func verdict(target string, met bool) string {
	if met {
		return target + ": met"
	}
	return target + ": **missed**"
}

// printTable prints a Markdown table under a line that says what was measured. The first row is its head.
func printTable(b *testing.B, caption string, rows ...[]string) {
	describeMachine()
	b.ReportMetric(0, "ns/op")
	fmt.Printf("\n%s\n\n", caption)
	for i, row := range rows {
		fmt.Printf("| %s |\n", strings.Join(row, " | "))
		if i == 0 {
			fmt.Printf("|%s\n", strings.Repeat(" --- |", len(row)))
		}
	}
	fmt.Println()
}

func row(cells ...string) []string { return cells }

var describeMachine = sync.OnceFunc(func() {
	kibibytes, _ := strconv.ParseFloat(strings.TrimSuffix(procField("/proc/meminfo", "MemTotal"), " kB"), 64) // 0 if unknown
	fmt.Printf("\nMachine: %d cores of %s, %.0f GiB, Linux %s, Open vSwitch %s, %s.\n", runtime.NumCPU(),
		procField("/proc/cpuinfo", "model name"), kibibytes/(1<<20), versionOf("uname", "-r"), versionOf("ovs-vswitchd", "--version"), runtime.Version())
})

func versionOf(program string, args ...string) string {
	out, _ := exec.Command(program, args...).Output() // the version is then empty
	return regexp.MustCompile(`\d+\.\d+(\.\d+)?`).FindString(string(out))
}
