package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/sirupsen/logrus"
	"github.com/urfave/cli/v2"

	"github.com/locus-sdn/locus/apps"
	"github.com/locus-sdn/locus/apps/adopt"
	"github.com/locus-sdn/locus/apps/distribution/policy"
	"github.com/locus-sdn/locus/apps/forwarding/routed"
	"github.com/locus-sdn/locus/apps/learning"
	"github.com/locus-sdn/locus/apps/rest/api"
	"github.com/locus-sdn/locus/cmd/locus/internal/cmdline"
)

func serveCommand() *cli.Command {
	var config apps.Config
	return &cli.Command{
		Name:   "serve",
		Usage:  "run the controller",
		Before: cmdline.Arguments(0, 0),
		Flags: append(append(etcdFlags(), accessFlags()...),
			&cli.StringFlag{Name: "api-url", Destination: &config.APIURL, Usage: "tell the other servers of a cluster that the API is at `URL`"},
			&cli.StringFlag{Name: "data", Value: cmdline.StateDir("locus"), DefaultText: "$XDG_STATE_HOME/locus, or ~/.local/state/locus", Destination: &config.DataDir, Usage: "keep the store in `DIR`"},
			&cli.StringFlag{Name: "api", Value: api.DefaultAddress, Destination: &config.API, Usage: "serve the REST API at `ADDRESS`"},
			&cli.StringFlag{Name: "openflow", Value: "127.0.0.1:6653", Destination: &config.OpenFlow, Usage: "accept switches at `ADDRESS`"},
			&cli.StringFlag{Name: "ovsdb", Destination: &config.OVSDB.Listen, Usage: "accept OVSDB servers at `ADDRESS`: HOST:PORT, ptcp:PORT[:HOST], pssl:PORT[:HOST] or punix:PATH"},
			&cli.StringSliceFlag{Name: "ovsdb-dial", Usage: "connect to the OVSDB server at `ADDRESS`: tcp:HOST[:PORT], ssl:HOST[:PORT] or unix:PATH"},
			&cli.StringSliceFlag{Name: "advertise", Usage: "give adopted bridges the controller `IP:PORT`", DefaultText: "the address that their server reaches"},
			&cli.DurationFlag{Name: "bfd", Value: adopt.DefaultBFD, Destination: &config.OVSDB.BFD, Usage: "check links between adopted bridges every `INTERVAL`, or never if 0"},
			&cli.GenericFlag{Name: "port-rate", Value: new(cmdline.Decimal(apps.DefaultPortRate)), Usage: "let each port broadcast or ask the controller `N` times a second"},
			&cli.GenericFlag{Name: "multicast-cap", Value: new(cmdline.Decimal(apps.DefaultMulticastCap)), Usage: "let the VMs of a port join at most `N` multicast groups"},
			&cli.BoolFlag{Name: "learn", Usage: "create the learning network \"default\" for every port that nothing else claims"},
			&cli.DurationFlag{Name: "learn-refresh", Value: learning.DefaultRefresh, Usage: "probe each learned address every `TIME`"},
			&cli.DurationFlag{Name: "learn-expiry", Value: learning.DefaultExpiry, Usage: "forget a learned address that has not answered for `TIME`"},
			&cli.DurationFlag{Name: "learn-check", Value: learning.DefaultCheck, Usage: "give the old place `TIME` to answer before an address moves"},
			&cli.GenericFlag{Name: "learn-cap", Value: new(cmdline.Decimal(learning.DefaultCap)), Usage: "learn at most `N` hosts on a port"},
			&cli.StringFlag{Name: "distribution", Value: policy.SALPush.Name, Usage: "give switches their entries by `POLICY`: sal-push, sal-pull, push, pull, central or sal-edge"},
			&cli.DurationFlag{Name: "audit-interval", Value: time.Minute, Destination: &config.AuditInterval, Usage: "check each switch for drift every `TIME`"},
			&cli.DurationFlag{Name: "announce-within", Value: routed.DefaultActiveWithin, Destination: &config.AnnounceWithin, Usage: "announce a switch's conversion to the networks that were active within `TIME`"},
			&cli.StringFlag{Name: "log-level", Value: "info", Usage: "log at `LEVEL`: debug, info, warn or error"},
			&cli.StringFlag{Name: "log-format", Value: "text", Usage: "log as `FORMAT`: text or json"},
		),
		Action: func(c *cli.Context) error {
			level, err := logrus.ParseLevel(c.String("log-level"))
			if err != nil {
				return fmt.Errorf("--log-level: %q is not debug, info, warn or error", c.String("log-level"))
			}
			if config.PortRate = c.Int("port-rate"); config.PortRate < 1 {
				return fmt.Errorf("--port-rate: %d is less than 1", config.PortRate)
			}
			if config.MulticastCap = c.Int("multicast-cap"); config.MulticastCap < 1 {
				return fmt.Errorf("--multicast-cap: %d is less than 1", config.MulticastCap)
			}
			if config.AuditInterval <= 0 {
				return fmt.Errorf("--audit-interval: %v is not a positive time", config.AuditInterval)
			}
			if config.Etcd, err = etcdConfig(c); err != nil {
				return err
			}
			if config.Access, err = accessConfig(c); err != nil {
				return err
			}
			if config.Learning, err = learningConfig(c); err != nil {
				return err
			}
			if config.Distribution, err = policy.Named(c.String("distribution"), policy.All()); err != nil {
				return fmt.Errorf("--distribution: %w", err)
			}
			if config.AnnounceWithin <= 0 {
				return fmt.Errorf("--announce-within: %s is not a positive time", config.AnnounceWithin)
			}
			config.OVSDB.Dial, config.OVSDB.Controllers = c.StringSlice("ovsdb-dial"), c.StringSlice("advertise")
			config.Log = logrus.New()
			config.Log.SetOutput(c.App.ErrWriter)
			config.Log.SetLevel(level)
			if config.Log.Formatter, err = logFormatter(c.String("log-format")); err != nil {
				return err
			}

			ctx, stop := signal.NotifyContext(c.Context, os.Interrupt, syscall.SIGTERM)
			defer stop()
			context.AfterFunc(ctx, stop) // A second signal ends the process at once.
			return apps.Serve(ctx, config)
		},
	}
}
