package cmdline

import (
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"
)

var roffEscapes = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, `"`, `\(dq`)

// roff returns text in which no line is a request.
func roff(text string) string {
	return `\&` + strings.ReplaceAll(roffEscapes.Replace(text), "\n", "\n\\&")
}

// Manual returns a man page of every command and flag. More is roff that follows them.
func Manual(app *cli.App, version, more string) string {
	var page strings.Builder
	fmt.Fprintf(&page, ".TH %s 1 \"\" \"%s %s\"\n.SH NAME\n%[2]s \\- %[4]s\n", strings.ToUpper(app.Name), app.Name, version, app.Usage)
	fmt.Fprintf(&page, ".SH SYNOPSIS\n.B %s\n.I COMMAND\n[flags] [arguments]\n.SH COMMANDS\n", app.Name)
	for _, command := range app.VisibleCommands() {
		describe(&page, app.Name, command)
	}
	return page.String() + more
}

func describe(page *strings.Builder, parent string, command *cli.Command) {
	name := parent + " " + command.Name
	for _, sub := range command.VisibleCommands() {
		describe(page, name, sub)
	}
	if len(command.Subcommands) > 0 || command.Name == "help" {
		return
	}
	fmt.Fprintf(page, ".SS \"%s\"\n%s.\n", roff(strings.TrimSpace(name+" "+command.ArgsUsage)), roff(strings.ToUpper(command.Usage[:1])+command.Usage[1:]))
	if command.Description != "" {
		fmt.Fprintf(page, ".PP\n%s\n", strings.ReplaceAll(roff(command.Description), "\n\\& ", "\n.br\n\\& "))
	}
	for _, flag := range command.VisibleFlags() {
		if flag != cli.HelpFlag {
			names, usage, _ := strings.Cut(flag.String(), "\t")
			fmt.Fprintf(page, ".TP\n\\fB%s\\fR\n%s\n", roff(names), roff(usage))
		}
	}
}
