// Command locus is the controller and its command-line client. It holds flags
// and wiring. The commands' logic is under internal.
package main

import (
	"context"
	"fmt"
	"os"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/locus-sdn/locus/apps"
	"github.com/locus-sdn/locus/cmd/locus/internal/cmdline"
	"github.com/locus-sdn/locus/cmd/locus/internal/config"
	"github.com/locus-sdn/locus/cmd/locus/internal/render"
	"github.com/locus-sdn/locus/internal/catalog"
)

func main() {
	if err := cmdline.Run(context.Background(), newApp(), os.Args); err != nil {
		fmt.Fprintln(os.Stderr, "locus:", render.Lines(err.Error()))
		os.Exit(1)
	}
}

func newApp() *cli.App { return appFor(apps.Catalog()) }

func appFor(kinds []catalog.Kind) *cli.App {
	return &cli.App{
		Name:  "locus",
		Usage: "one flat Layer 2 service across a data center, on Open vSwitch",
		Flags: clientFlags(),
		Commands: slices.Concat([]*cli.Command{config.Enable(serveCommand())}, kindCommands(kinds), []*cli.Command{
			applyCommand(kinds),
			exportCommand(),
			linkCommand(),
			flowsCommand(),
			distributionCommand(),
			simCommand(),
			traceCommand(),
			doctorCommand(),
			pruneCommand(),
			backupCommand(),
			restoreCommand(),
			demoCommand(),
			versionCommand(),
			completionCommand(kinds),
			manualCommand(),
		}),
	}
}
