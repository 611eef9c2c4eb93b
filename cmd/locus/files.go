package main

import (
	"errors"
	"fmt"
	"net/url"
	"strconv"

	"github.com/urfave/cli/v2"

	"github.com/locus-sdn/locus/cmd/locus/internal/cmdline"
	"github.com/locus-sdn/locus/cmd/locus/internal/manage"
	"github.com/locus-sdn/locus/cmd/locus/internal/progress"
	"github.com/locus-sdn/locus/cmd/locus/internal/render"
	"github.com/locus-sdn/locus/cmd/locus/internal/table"
	"github.com/locus-sdn/locus/internal/catalog"
)

// fileFlags is writeFlags for a command that reads files.
func fileFlags(own ...cli.Flag) []cli.Flag {
	return writeFlags(append(own,
		&cli.BoolFlag{Name: "dry-run", Usage: "check all and print the differences, but change nothing"},
		&cli.StringFlag{Name: "encoding", DefaultText: "detected", Usage: "read the code page `NAME`, such as windows-1251"},
	)...)
}

func source(c *cli.Context) table.Source {
	return table.Source{
		Stdin: c.App.Reader, Encoding: c.String("encoding"),
		Note: func(note string) { fmt.Fprintln(c.App.ErrWriter, "locus:", render.Text(note)) },
	}
}

func applyCommand(kinds []catalog.Kind) *cli.Command {
	var paths cmdline.Paths
	var labels cmdline.Texts
	return &cli.Command{
		Name: "apply", Usage: "declare objects of every kind from files, all or none",
		Description: "A file is YAML or JSON, as \"locus export\" prints it.",
		Flags: fileFlags(
			&cli.GenericFlag{Name: "file", Aliases: []string{"f"}, Value: &paths, Usage: "read `FILE`, or standard input for -; can be repeated"},
			&cli.BoolFlag{Name: "prune", Usage: "delete the declared objects that the files' lists leave out"},
			&cli.GenericFlag{Name: "label", Value: &labels, Usage: "prune only the objects with the label `KEY=VALUE`; can be repeated"},
		),
		Action: withSession(func(c *cli.Context, s manage.Session) error {
			if len(paths) == 0 || c.NArg() > 0 {
				return errors.New("name each file with -f; usage: locus apply [flags] -f FILE")
			}
			if len(labels) > 0 && !c.Bool("prune") {
				return errors.New("--label selects what is pruned, so it needs --prune")
			}
			query := url.Values{"dry_run": {strconv.FormatBool(c.Bool("dry-run"))}, "prune": {strconv.FormatBool(c.Bool("prune"))}, "label": labels}
			return s.Apply(c.Context, kinds, source(c), paths, query)
		}),
	}
}

func exportCommand() *cli.Command {
	return &cli.Command{
		Name: "export", Usage: "print all that was declared, for \"locus apply\"",
		Flags:  append(apiFlags(), &cli.StringFlag{Name: "output", Aliases: []string{"o"}, Value: "yaml", Usage: "print as `FORMAT`: yaml or json"}),
		Before: cmdline.Arguments(0, 0),
		Action: func(c *cli.Context) error {
			format := c.String("output")
			if format != "yaml" && format != "json" {
				return fmt.Errorf("--output: %q is not yaml or json", format)
			}
			if format == "json" {
				return withSession(func(c *cli.Context, s manage.Session) error { return s.ExportJSON(c.Context) })(c)
			}
			client, err := connect(c.String)
			if err != nil {
				return err
			}
			return manage.Advise(manage.ExportYAML(c.Context, client, c.App.Writer))
		},
	}
}

func importCommand(kinds []catalog.Kind) *cli.Command {
	return &cli.Command{
		Name: "import", Usage: "register the VMs of a CSV, JSON or YAML file, all or none", ArgsUsage: "FILE",
		Description: "The columns are name, network and mac, and any of ip, switch, port, vlan and labels.\n" +
			"A VM of the same name is replaced. The file - is standard input.",
		Flags:  fileFlags(&cli.BoolFlag{Name: "progress", Usage: "draw the progress bar even if standard error is not a terminal"}),
		Before: cmdline.Arguments(1, 1),
		Action: withSession(func(c *cli.Context, s manage.Session) error {
			return s.Import(c.Context, kinds, source(c), c.Args().First(), c.Bool("dry-run"), progress.New(c.App.ErrWriter, c.Bool("progress")))
		}),
	}
}
