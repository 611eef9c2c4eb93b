package main

import (
	"fmt"
	"net/url"

	"github.com/urfave/cli/v2"

	"github.com/locus-sdn/locus/cmd/locus/internal/cmdline"
	"github.com/locus-sdn/locus/cmd/locus/internal/manage"
)

func traceCommand() *cli.Command {
	return &cli.Command{
		Name: "trace", Usage: "follow a frame hop by hop, and fail if it does not arrive", ArgsUsage: "FROM TO",
		Description: "FROM and TO are each a VM's name, IP, MAC or port: PORT, or SWITCH:PORT. The frame is an echo request unless a flag says otherwise.",
		Flags: clientFlags(append(wordFlags(),
			&cli.BoolFlag{Name: "arp", Usage: "follow the ARP request or neighbor solicitation"},
			&cli.StringFlag{Name: "tcp", Usage: "follow a TCP SYN to `PORT`"},
			&cli.StringFlag{Name: "size", Usage: "make the IP packet `BYTES` long, with don't-fragment"},
			&cli.BoolFlag{Name: "ipv6", Aliases: []string{"6"}, Usage: "prefer IPv6 where both ends have both versions"},
			&cli.BoolFlag{Name: "verbose", Aliases: []string{"v"}, Usage: "print each flow's match and actions"},
		)...),
		Before: cmdline.Arguments(2, 2),
		Action: withSession(func(c *cli.Context, s manage.Session) error {
			query := url.Values{"from": {c.Args().Get(0)}, "to": {c.Args().Get(1)}}
			for _, name := range []string{"arp", "tcp", "size", "ipv6"} {
				if c.IsSet(name) {
					query.Set(name, fmt.Sprint(c.Value(name)))
				}
			}
			words, err := inWords(c)
			if err != nil {
				return err
			}
			return s.Trace(c.Context, query, c.Bool("verbose"), words)
		}),
	}
}
