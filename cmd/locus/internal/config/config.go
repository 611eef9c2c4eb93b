// Package config lets a command take its flags from a YAML file, whatever flags
// it has. It may import table and document.
package config

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/locus-sdn/locus/cmd/locus/internal/document"
	"github.com/locus-sdn/locus/cmd/locus/internal/table"
)

const flagName = "config"

// Enable adds the flag --config to a command, and returns the command.
func Enable(command *cli.Command) *cli.Command {
	flags, action := slices.Clone(command.Flags), command.Action
	command.Flags = append(command.Flags, &cli.StringFlag{
		Name: flagName, TakesFile: true, Usage: "take the flags that are not given here from `FILE`, in YAML with their names as keys",
	})
	command.Action = func(c *cli.Context) error {
		if !c.IsSet(flagName) {
			return action(c)
		}
		path := c.String(flagName)
		source := table.Source{Stdin: c.App.Reader, Note: func(string) {
			fmt.Fprintf(c.App.ErrWriter, "%s: %s is not UTF-8, and is read as windows-1252\n", c.App.Name, table.Name(path))
		}}
		text, err := source.Read(path)
		if unread, ok := errors.AsType[*table.CodePageError](err); ok {
			return fmt.Errorf("%s: %s", table.Name(path), unread.Cause())
		} else if err != nil {
			return fmt.Errorf("--%s: %w", flagName, err)
		}
		lines, err := load(c, flags, text)
		if err != nil {
			return fmt.Errorf("%s: %w", table.Name(path), err)
		}
		err = action(c)
		for name, line := range lines {
			if err != nil && strings.HasPrefix(err.Error(), "--"+name+":") {
				return fmt.Errorf("%s: line %d: %w", table.Name(path), line, err)
			}
		}
		return err
	}
	return command
}

// load sets the flags that are not set yet, and returns the line of each.
func load(c *cli.Context, flags []cli.Flag, text string) (lines map[string]int, _ error) {
	documents, err := document.Parse(text)
	if err != nil {
		return nil, err
	}
	var settings document.Node
	for _, root := range documents {
		if root.Kind != document.Mapping {
			return nil, root.Errorf("this is %s; write each setting as \"key: value\"", root.Kind)
		}
		settings.Items = append(settings.Items, root.Items...)
	}
	var keys []table.Column
	for _, flag := range flags {
		keys = append(keys, table.Column{Name: flag.Names()[0], Aliases: flag.Names()[1:]})
	}
	lines = map[string]int{}
	return lines, settings.Each(keys, func(i int, setting *document.Node) error {
		name := keys[i].Name
		values, err := valuesOf(flags[i], setting)
		if err != nil || c.IsSet(name) {
			return err
		}
		for _, value := range values {
			lines[name] = setting.Line
			if err := c.Set(name, value); err != nil {
				if _, isTime := flags[i].(*cli.DurationFlag); isTime {
					return setting.Errorf("%s: %q is not a time such as 500ms, 30s or 1h", name, value)
				}
				return setting.Errorf("%s: %q: %w", name, value, err)
			}
		}
		return nil
	})
}

// valuesOf returns a setting as the command line would give it.
func valuesOf(flag cli.Flag, setting *document.Node) (values []string, err error) {
	var decoder document.Decoder
	if setting.Kind == document.Null {
		return nil, nil
	}
	if _, isBool := flag.(*cli.BoolFlag); isBool {
		var on bool
		err = decoder.Decode(setting, &on)
		return []string{strconv.FormatBool(on)}, err
	}
	if list, ok := flag.(cli.DocGenerationSliceFlag); ok && list.IsSliceFlag() {
		err = decoder.Decode(setting, &values)
		return values, err
	}
	var value string
	err = decoder.Decode(setting, &value)
	return []string{value}, err
}
