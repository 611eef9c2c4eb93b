package main

import (
	"errors"
	"os"

	"github.com/urfave/cli/v2"
)

// wordFlags choose how a command prints flows.
func wordFlags() []cli.Flag {
	return []cli.Flag{
		&cli.BoolFlag{Name: "meaning", Usage: "print flows in words, also into a pipe"},
		&cli.BoolFlag{Name: "raw", Usage: "leave out the words, also on a terminal"},
	}
}

// inWords reports whether flows are printed by their meaning. Unless a flag decides, they are on a terminal.
func inWords(c *cli.Context) (bool, error) {
	switch meaning, raw := c.Bool("meaning"), c.Bool("raw"); {
	case meaning && raw:
		return false, errors.New("--meaning cannot be given with --raw")
	case meaning || raw:
		return meaning, nil
	}
	file, ok := c.App.Writer.(*os.File)
	if !ok {
		return false, nil
	}
	info, err := file.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0, nil
}
