package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/locus-sdn/locus/cmd/locus/internal/cmdline"
	"github.com/locus-sdn/locus/cmd/locus/internal/render"
	"github.com/locus-sdn/locus/cmd/locus/internal/simulate"
	"github.com/locus-sdn/locus/testbed/sim"
)

func simCommand() *cli.Command {
	g := sim.DefaultGenerator()
	number := func(name string, value *int, usage string) cli.Flag {
		return &cli.GenericFlag{Name: name, Value: (*cmdline.Decimal)(value), Usage: usage}
	}
	rate := func(name string, value *float64) cli.Flag {
		return &cli.Float64Flag{Name: name, Value: *value, Destination: value, Usage: "generate `N` " + name + " a second"}
	}
	generatorFlags := []cli.Flag{
		&cli.Uint64Flag{Name: "seed", Value: g.Seed, Destination: &g.Seed, Base: 10, Usage: "draw the events from seed `N`"},
		number("switches", &g.Switches, "simulate `N` edge switches"),
		number("vms", &g.VMsPerSwitch, "start with `N` VMs a switch"),
		number("tenants", &g.Tenants, "divide the VMs among `N` tenants"),
		&cli.StringFlag{Name: "placement", Value: string(g.Placement), Destination: (*string)(&g.Placement), Usage: "place VMs by `RULE`: packed, round-robin or uniform"},
		rate("creations", &g.Creations), rate("migrations", &g.Migrations), rate("destructions", &g.Destructions), rate("resolutions", &g.Resolutions),
		&cli.DurationFlag{Name: "warmup", Value: g.Warmup, Destination: &g.Warmup, Usage: "simulate `TIME` before measuring"},
		&cli.DurationFlag{Name: "duration", Value: g.Duration, Destination: &g.Duration, Usage: "measure `TIME` of simulated time"},
	}
	return &cli.Command{
		Name: "sim", Usage: "compare the distribution policies in a simulator", Before: cmdline.Arguments(0, 0),
		Flags: slices.Concat([]cli.Flag{
			&cli.StringSliceFlag{Name: "policy", DefaultText: "all", Usage: "run only these `POLICIES`"},
			&cli.StringSliceFlag{Name: "capacity", Value: cli.NewStringSlice("10", "100", "1000", "10000", "100000", "1000000"), Usage: "run with each of these table `SIZES`"},
			&cli.StringFlag{Name: "count", Value: string(sim.WithController), Usage: "count messages as `WHAT` would: controller, or fabric for switches with none"},
			&cli.StringFlag{Name: "trace", Usage: "take the events from a CSV `FILE`, or - for standard input"},
			&cli.StringFlag{Name: "encoding", DefaultText: "UTF-8 or UTF-16", Usage: "read the trace in the code page `NAME`"},
			&cli.StringFlag{Name: "csv", Usage: "also write the results to `FILE`"},
			&cli.StringFlag{Name: "svg", Usage: "also plot the results in `FILE`"},
			&cli.StringFlag{Name: "output", Aliases: []string{"o"}, Value: "table", Usage: "print as `FORMAT`: table or json"},
		}, generatorFlags),
		Action: func(c *cli.Context) error {
			if !c.IsSet("trace") {
				if err := g.Check(); err != nil {
					return fmt.Errorf("--%w", err)
				}
				return runSim(c, g, fmt.Sprintf("%d switches, %d VMs, %d tenants, %s placement", g.Switches, g.Switches*g.VMsPerSwitch, g.Tenants, g.Placement))
			}
			for _, flag := range generatorFlags {
				if name := flag.Names()[0]; c.IsSet(name) {
					return fmt.Errorf("--%s describes generated events, so it does not go with --trace", name)
				}
			}
			trace, err := readTrace(c)
			if err != nil {
				return fmt.Errorf("--trace %s: %w", c.String("trace"), err)
			}
			return runSim(c, trace, render.Text(filepath.Base(c.String("trace"))))
		},
	}
}

func readTrace(c *cli.Context) (*sim.Trace, error) {
	if c.String("trace") == "-" {
		return simulate.ReadTrace(c.App.Reader, c.String("encoding"))
	}
	file, err := os.Open(c.String("trace"))
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	defer file.Close()
	for _, flag := range []string{"csv", "svg"} {
		input, _ := file.Stat()
		if output, err := os.Stat(c.String(flag)); err == nil && os.SameFile(input, output) {
			return nil, fmt.Errorf("--%s would overwrite it", flag)
		}
	}
	return simulate.ReadTrace(file, c.String("encoding"))
}

func runSim(c *cli.Context, workload sim.Workload, title string) error {
	printer, err := render.New(c.App.Writer, c.String("output"))
	if err != nil {
		return fmt.Errorf("--output: %w", err)
	}
	setups, err := simulate.Setups(c.String("count"), c.StringSlice("policy"), c.StringSlice("capacity"))
	if err != nil {
		return err
	}
	progress := simulate.Progress(c.App.ErrWriter, len(setups))
	progress(0)
	results, err := sim.Sweep(c.Context, workload, setups, progress)
	if err != nil {
		return err
	}
	save := func(flag string, write func(io.Writer) error) error {
		if !c.IsSet(flag) {
			return nil
		}
		var data bytes.Buffer
		if err := errors.Join(write(&data), os.WriteFile(c.String(flag), data.Bytes(), 0o666)); err != nil {
			return fmt.Errorf("--%s: %w", flag, err)
		}
		return nil
	}
	title += "; messages counted for a " + c.String("count")
	return errors.Join(simulate.Print(printer, results), printer.Flush(),
		save("csv", func(w io.Writer) error { return simulate.WriteCSV(w, results) }),
		save("svg", func(w io.Writer) error { return simulate.WriteSVG(w, title, results) }))
}
