// Package simulate is the files and the output of locus sim: it reads a trace,
// and writes results as a table, CSV and a plot.
//
// It may import testbed/sim, the policies, and the other packages of cmd/locus/internal.
package simulate

import (
	"fmt"
	"io"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"

	"github.com/locus-sdn/locus/cmd/locus/internal/table"
	"github.com/locus-sdn/locus/testbed/sim"
)

var traceColumns = []table.Column{
	{Name: "time", Aliases: []string{"seconds", "time (s)"}, Required: true},
	{Name: "event", Required: true},
	{Name: "vm", Required: true},
	{Name: "tenant", Aliases: []string{"network"}, Required: true},
	{Name: "switch", Required: true},
	{Name: "target"},
}

// ReadTrace reads a CSV trace. The encoding is that of table.Text.
func ReadTrace(r io.Reader, encoding string) (*sim.Trace, error) {
	data, err := io.ReadAll(r)
	if err != nil {
		return nil, err
	}
	text, err := table.Text(data, encoding)
	if err != nil {
		return nil, err
	}
	file, err := table.Open(norm.NFC.String(text), traceColumns)
	if err != nil {
		return nil, err
	}
	trace := &sim.Trace{}
	for row, err := range file.Rows() {
		if err != nil {
			return nil, err
		}
		event := sim.Event{
			Kind: sim.Kind(strings.ToLower(row.Get("event"))),
			VM:   row.Get("vm"), Tenant: row.Get("tenant"), Switch: row.Get("switch"), Target: row.Get("target"),
		}
		if event.Time, err = parseSeconds(row.Get("time"), file.Separator); err != nil {
			return nil, row.Errorf("time: %w", err)
		}
		if err := trace.Add(event); err != nil {
			return nil, row.Errorf("%w", err)
		}
	}
	return trace, trace.Check()
}

// grouped is a number whose mark may as well set off thousands.
var grouped = regexp.MustCompile(`^[1-9]\d{0,2}[.,]\d{3}$`)

// parseSeconds takes a decimal point or comma. A file with semicolons usually
// has the comma and any other the point, so the other mark must be unambiguous.
func parseSeconds(text string, separator rune) (time.Duration, error) {
	if grouped.MatchString(text) && strings.Contains(text, ",") != (separator == ';') {
		return 0, fmt.Errorf("%q may have a decimal mark or a thousands mark; write it as %s0 or as %s",
			text, text, strings.NewReplacer(",", "", ".", "").Replace(text))
	}
	seconds, err := strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64)
	if valid := seconds >= 0 && seconds < math.MaxInt64/float64(time.Second); err != nil || !valid {
		return 0, fmt.Errorf("%q is not a number of seconds, such as 12.5", text)
	}
	return time.Duration(math.Round(seconds * float64(time.Second))), nil
}
