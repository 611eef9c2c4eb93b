package main

import (
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/locus-sdn/locus/apps/access"
	"github.com/locus-sdn/locus/cmd/locus/internal/cmdline"
)

func accessFlags() []cli.Flag {
	file := func(name, usage string) cli.Flag { return &cli.StringFlag{Name: name, TakesFile: true, Usage: usage} }
	return []cli.Flag{
		file("switch-cert", "use TLS for OpenFlow and OVSDB, with the certificate in `FILE`"),
		file("switch-key", "the key of --switch-cert is in `FILE`"),
		file("switch-ca", "accept the switches whose certificates the authority in `FILE` signed"),
		&cli.BoolFlag{Name: "tie-certificates", Usage: "let a switch's certificate stand only for the switches that it names"},
		&cli.BoolFlag{Name: "take-over", Usage: "replace the flows of switches that another store has programmed, or a newer one"},
		file("api-cert", "serve the API over HTTPS, with the certificate in `FILE`"),
		file("api-key", "the key of --api-cert is in `FILE`"),
		file("api-ca", "trust the cluster's other servers by the authority in `FILE`"),
		file("tokens", "ask clients for one of the tokens in `FILE`, whose lines are TOKEN read-only|read-write [TENANT]"),
		&cli.StringSliceFlag{Name: "quota", Usage: "give each tenant the quota `NAME=N`: networks, vms, hypervisor-networks, switch-vms, requests, streams, body-mib or reply-mib"},
		&cli.StringSliceFlag{Name: "allow-host", Usage: "answer to the host `NAME` too, in an API without tokens"},
		&cli.BoolFlag{Name: "insecure", Usage: "listen beyond loopback even without TLS and tokens"},
		&cli.GenericFlag{Name: "max-switches", Value: new(cmdline.Decimal(access.DefaultMaxSwitches)), Usage: "accept `N` OpenFlow connections, and as many of OVSDB"},
		&cli.GenericFlag{Name: "max-clients", Value: new(cmdline.Decimal(access.DefaultMaxClients)), Usage: "accept `N` connections to the API"},
	}
}

func accessConfig(c *cli.Context) (access.Config, error) {
	for _, name := range []string{"max-switches", "max-clients"} {
		if c.Int(name) < 1 {
			return access.Config{}, fmt.Errorf("--%s: %d is less than 1", name, c.Int(name))
		}
	}
	// An unset variable in a script must not turn protection off.
	for _, name := range []string{"tokens", "api-cert", "switch-cert"} {
		if c.IsSet(name) && c.String(name) == "" {
			return access.Config{}, fmt.Errorf("--%s: the file's name is empty", name)
		}
	}
	var quotas access.Quotas
	for _, setting := range c.StringSlice("quota") {
		if err := quotas.Set(setting); err != nil {
			return access.Config{}, fmt.Errorf("--quota: %w", err)
		}
	}
	files := func(prefix string) access.Files {
		return access.Files{Cert: c.String(prefix + "-cert"), Key: c.String(prefix + "-key"), CA: c.String(prefix + "-ca")}
	}
	return access.Config{
		Switches: files("switch"), Tie: c.Bool("tie-certificates"), API: files("api"), Tokens: c.String("tokens"),
		Hosts: c.StringSlice("allow-host"), Insecure: c.Bool("insecure"), MaxSwitches: c.Int("max-switches"), MaxClients: c.Int("max-clients"),
		Quotas: quotas, TakeOver: c.Bool("take-over"),
	}, nil
}
