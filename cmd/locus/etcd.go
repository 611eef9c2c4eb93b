package main

import (
	"fmt"
	"time"

	"github.com/urfave/cli/v2"
	"go.etcd.io/etcd/client/pkg/v3/transport"

	"github.com/locus-sdn/locus/apps/cluster"
)

func etcdFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringSliceFlag{Name: "etcd", Usage: "keep the directory in the etcd at `URLS`, with commas"},
		&cli.StringFlag{Name: "etcd-ca", Usage: "trust etcd's certificate by the authority in `FILE`"},
		&cli.StringFlag{Name: "etcd-cert", Usage: "show etcd the certificate in `FILE`"},
		&cli.StringFlag{Name: "etcd-key", Usage: "the key of --etcd-cert is in `FILE`"},
		&cli.DurationFlag{Name: "etcd-lease", Value: cluster.DefaultLease, Usage: "replace a leader that has been silent for `TIME`"},
	}
}

func etcdConfig(c *cli.Context) (config cluster.Config, err error) {
	config = cluster.Config{Endpoints: c.StringSlice("etcd"), Lease: c.Duration("etcd-lease")}
	if config.Lease < time.Second || config.Lease%time.Second != 0 {
		return config, fmt.Errorf("--etcd-lease: %v is not a whole number of seconds", config.Lease)
	}
	files := transport.TLSInfo{TrustedCAFile: c.String("etcd-ca"), CertFile: c.String("etcd-cert"), KeyFile: c.String("etcd-key")}
	if files.TrustedCAFile+files.CertFile+files.KeyFile != "" {
		if config.TLS, err = files.ClientConfig(); err != nil {
			return config, fmt.Errorf("--etcd-ca, --etcd-cert or --etcd-key: %w", err)
		}
	}
	return config, nil
}
