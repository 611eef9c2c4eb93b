package main

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/urfave/cli/v2"

	"github.com/locus-sdn/locus/cmd/locus/internal/cmdline"
	"github.com/locus-sdn/locus/cmd/locus/internal/manage"
	"github.com/locus-sdn/locus/internal/catalog"
)

// packagedVersion is set by the linker for `make package`.
var packagedVersion string

func version() string {
	module := "(devel)"
	if build, ok := debug.ReadBuildInfo(); ok {
		module = cmp.Or(build.Main.Version, module)
	}
	return cmp.Or(packagedVersion, module)
}

func versionCommand() *cli.Command {
	return &cli.Command{
		Name: "version", Usage: "print this program's version",
		Flags: []cli.Flag{outputFlag()}, Before: cmdline.Arguments(0, 0),
		Action: withSession(func(_ *cli.Context, s manage.Session) error {
			about := map[string]string{"version": version(), "go": runtime.Version(), "platform": runtime.GOOS + "/" + runtime.GOARCH}
			return s.Out.Result(about, func() { s.Out.Linef("locus %s %s %s", about["version"], about["go"], about["platform"]) })
		}),
	}
}

func completionCommand(kinds []catalog.Kind) *cli.Command {
	return &cli.Command{
		Name: "completion", Usage: "print the completion script for bash, zsh or fish", ArgsUsage: "SHELL",
		Description: "To use it in this shell: source <(locus completion bash)",
		// The scripts call back with --words and the line so far.
		Flags: []cli.Flag{&cli.BoolFlag{Name: "words", Hidden: true}},
		Action: func(c *cli.Context) error {
			if c.Bool("words") {
				return complete(c, kinds)
			}
			if err := cmdline.Arguments(1, 1)(c); err != nil {
				return err
			}
			script, err := cmdline.Script(c.Args().First())
			if err == nil {
				_, err = c.App.Writer.Write(script)
			}
			return err
		},
	}
}

func complete(c *cli.Context, kinds []catalog.Kind) error {
	words := c.Args().Slice()
	names := func(noun, start string) []string {
		client, err := connect(func(flag string) string { return cmp.Or(cmdline.Typed(words, flag), c.String(flag)) })
		if err != nil {
			return nil
		}
		return manage.Names(c.Context, client, kinds, noun, start)
	}
	for _, word := range cmdline.Complete(appFor(kinds), words, names) {
		if _, err := fmt.Fprintln(c.App.Writer, word); err != nil {
			return err
		}
	}
	return nil
}

const manualEnd = `.SH ENVIRONMENT
.TP
.B LOCUS_API
The controller that client commands talk to.
.TP
.BR LOCUS_TOKEN ", " LOCUS_TOKEN_FILE
The token that they show it, or a file that holds the token.
.TP
.B LOCUS_CA
The authority by which they trust its certificate.
.SH FILES
.TP
.I /etc/locus/locus.yaml
The settings of locus.service.
.TP
.I /var/lib/locus
Its store.
.TP
.I /usr/share/doc/locus
The manual and examples.
.SH EXIT STATUS
0 for success, and 1 for any failure.
.SH SEE ALSO
.BR ovs\-vsctl (8),
.BR ovs\-ofctl (8)
`

func manualCommand() *cli.Command {
	return &cli.Command{
		Name: "manual", Usage: "print the man page", Description: "To read it: locus manual | man -l -",
		Before: cmdline.Arguments(0, 0),
		Action: func(c *cli.Context) error {
			_, err := fmt.Fprint(c.App.Writer, cmdline.Manual(newApp(), version(), manualEnd))
			return err
		},
	}
}
