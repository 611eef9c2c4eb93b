package simulate

import (
	"encoding/csv"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/locus-sdn/locus/apps/distribution/policy"
	"github.com/locus-sdn/locus/cmd/locus/internal/render"
	"github.com/locus-sdn/locus/testbed/sim"
)

// Setups returns each named policy at each capacity. No names stands for all that suit the count.
func Setups(count string, names, capacities []string) ([]sim.Setup, error) {
	policies := policy.All()
	switch sim.Count(count) {
	case sim.WithController:
	case sim.WithoutController:
		policies = append(policies, policy.Baselines()...)
	default:
		return nil, fmt.Errorf("--count: %q is not %s or %s", count, sim.WithController, sim.WithoutController)
	}
	if len(names) > 0 {
		offered := policies
		policies = nil
		for _, name := range names {
			p, err := policy.Named(name, offered)
			if err != nil {
				return nil, fmt.Errorf("--policy: with --count %s, %w", count, err)
			}
			if !slices.Contains(policies, p) {
				policies = append(policies, p)
			}
		}
	}
	var sizes []int
	for _, text := range capacities {
		// The flag splits at commas, so 100,000 comes as 100 and 000.
		size, err := strconv.Atoi(text)
		if err != nil || size < 1 || text[0] == '0' {
			return nil, fmt.Errorf("--capacity: %q is not a number of entries, such as 100000", text)
		}
		sizes = append(sizes, size)
	}
	slices.Sort(sizes)
	var setups []sim.Setup
	for _, size := range slices.Compact(sizes) {
		for _, p := range policies {
			setups = append(setups, sim.Setup{Policy: p, Capacity: size, Count: sim.Count(count)})
		}
	}
	return setups, nil
}

// Print prints results, each with its load as a multiple of sal-push's at the same capacity.
func Print(out *render.Printer, results []sim.Result) error {
	return out.Result(map[string]any{"items": results}, func() {
		rows := [][]string{{"CAPACITY", "POLICY", "MESSAGES/S", "VS-SAL-PUSH", "ENTRIES", "FULLEST", "UPDATES/S", "HIT-RATE"}}
		for _, r := range results {
			var ratio string
			if i := slices.IndexFunc(results, func(base sim.Result) bool {
				return base.Capacity == r.Capacity && base.Policy == policy.SALPush.Name && base.Messages > 0
			}); i >= 0 {
				ratio = figure(r.Messages/results[i].Messages) + "x"
			}
			rows = append(rows, []string{
				strconv.Itoa(r.Capacity), r.Policy, figure(r.Messages), ratio, figure(r.Occupancy), strconv.Itoa(r.Fullest),
				figure(r.Updates), fmt.Sprintf("%.2f%%", 100*r.HitRate),
			})
		}
		out.Table(rows)
	})
}

// figure gives three significant digits at least, and no exponent for a large number.
func figure(x float64) string {
	if x >= 100 {
		return strconv.FormatFloat(x, 'f', 0, 64)
	}
	return strconv.FormatFloat(x, 'g', 3, 64)
}

// WriteCSV writes results under the names that they have in JSON.
func WriteCSV(w io.Writer, results []sim.Result) error {
	rows := [][]string{{
		"policy", "capacity", "messages_per_second", "updates_per_second", "evictions_per_second", "changes_per_second",
		"mean_entries", "most_entries", "hit_rate",
	}}
	for _, r := range results {
		row := []string{r.Policy}
		for _, x := range []float64{float64(r.Capacity), r.Messages, r.Updates, r.Evictions, r.Changes, r.Occupancy, float64(r.Fullest), r.HitRate} {
			row = append(row, strconv.FormatFloat(x, 'f', -1, 64))
		}
		rows = append(rows, row)
	}
	return csv.NewWriter(w).WriteAll(rows)
}

// Progress returns a function that draws a bar on w, and clears it at the end.
// It draws nothing unless w is a terminal.
func Progress(w io.Writer, total int) func(done int) {
	file, ok := w.(*os.File)
	if !ok {
		return func(int) {}
	}
	if info, err := file.Stat(); err != nil || info.Mode()&os.ModeCharDevice == 0 {
		return func(int) {}
	}
	return func(done int) { fmt.Fprint(w, bar(done, total)) }
}

func bar(done, total int) string {
	const width, clearLine = 40, "\r\x1b[K"
	if done == total {
		return clearLine
	}
	return fmt.Sprintf("%s[%-*s] %d of %d runs", clearLine, width, strings.Repeat("#", width*done/total), done, total)
}
