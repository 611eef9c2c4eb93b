package main

import (
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/urfave/cli/v2"

	"github.com/locus-sdn/locus/testbed/demo"
)

func demoCommand() *cli.Command {
	return &cli.Command{
		Name:      "demo",
		Usage:     "run a real fabric on this machine, with a guided check",
		ArgsUsage: "[SCENARIO]",
		Description: "Needs root and Open vSwitch's programs. Everything runs in private network namespaces,\n" +
			"so the machine's own OVS is not touched. The scenarios, with the default first:\n\n" + demo.Scenarios(),
		Flags: []cli.Flag{
			&cli.BoolFlag{Name: "keep", Usage: "leave the fabric up until Ctrl-C, and print the web view's address and commands to try"},
		},
		Action: func(c *cli.Context) error {
			if c.NArg() > 1 {
				return fmt.Errorf("unexpected %q: give one scenario, after any flags", c.Args().Get(1))
			}
			self, err := os.Executable()
			if err != nil {
				return err
			}
			ctx, stop := signal.NotifyContext(c.Context, os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
			defer stop()
			return demo.Run(ctx, demo.Options{Scenario: c.Args().First(), Binary: self, Keep: c.Bool("keep"), Out: c.App.Writer})
		},
	}
}
