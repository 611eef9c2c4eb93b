package main

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"os"

	"github.com/urfave/cli/v2"

	"github.com/locus-sdn/locus/apps"
	"github.com/locus-sdn/locus/apps/backup"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/cmd/locus/internal/cmdline"
	"github.com/locus-sdn/locus/cmd/locus/internal/manage"
)

// storeOf returns the store that --data or --etcd names, and whether one does.
func storeOf(c *cli.Context) (config apps.Config, given bool, err error) {
	config.DataDir = c.String("data")
	if config.Etcd, err = etcdConfig(c); err == nil && c.IsSet("data") && c.IsSet("etcd") {
		err = errors.New("--data and --etcd are two stores; give one")
	}
	return config, c.IsSet("data") || c.IsSet("etcd"), err
}

func backupCommand() *cli.Command {
	return &cli.Command{
		Name: "backup", Usage: "copy the whole directory to a file, from a running server or straight from a store", ArgsUsage: "FILE",
		Flags:  clientFlags(append(etcdFlags(), &cli.StringFlag{Name: "data", Usage: "read the store in `DIR`, whose server is stopped"})...),
		Before: cmdline.Arguments(1, 1),
		Action: withSession(func(c *cli.Context, s manage.Session) error {
			config, offline, err := storeOf(c)
			var b *backup.Backup
			var file []byte
			if err == nil && offline {
				b, err = apps.Backup(c.Context, config)
			} else if err == nil {
				if _, err = s.Client.Do(c.Context, http.MethodGet, api.BackupPath, nil, nil, &file); err == nil {
					b, err = backup.Decode(bytes.NewReader(file))
				}
			}
			if err != nil {
				return err
			}
			return s.SaveBackup(b, c.Args().First())
		}),
	}
}

func restoreCommand() *cli.Command {
	return &cli.Command{
		Name: "restore", Usage: "write a backup to a store whose servers are stopped", ArgsUsage: "FILE",
		Flags: append(etcdFlags(),
			&cli.StringFlag{Name: "data", Value: cmdline.StateDir("locus"), Usage: "write the store in `DIR`"},
			&cli.BoolFlag{Name: "replace", Usage: "replace what the store holds"}),
		Before: cmdline.Arguments(1, 1),
		Action: func(c *cli.Context) error {
			config, _, err := storeOf(c)
			if err != nil {
				return err
			}
			file, err := os.Open(c.Args().First())
			if err != nil {
				return err
			}
			defer file.Close()
			b, err := backup.Decode(file)
			if err != nil {
				return fmt.Errorf("%s: %w", file.Name(), err)
			}
			if err = apps.Restore(c.Context, config, b, c.Bool("replace")); errors.Is(err, backup.ErrNotEmpty) {
				return fmt.Errorf("%w; --replace overwrites it", err)
			} else if err == nil {
				fmt.Fprintf(c.App.Writer, "restored %d records\n", b.Len())
			}
			return err
		},
	}
}
