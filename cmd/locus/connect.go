package main

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"net/http"
	"os"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/locus-sdn/locus/apps/access"
	"github.com/locus-sdn/locus/apps/rest/api"
)

const tokenVariable = "LOCUS_TOKEN"

// apiFlags say how to reach the controller.
func apiFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "api", Value: "http://" + api.DefaultAddress, EnvVars: []string{"LOCUS_API"}, Usage: "talk to the controller at `URL`"},
		&cli.StringFlag{Name: "token", Usage: "show the controller `TOKEN`. Other users can see a command line, so prefer $" + tokenVariable},
		&cli.StringFlag{Name: "token-file", TakesFile: true, EnvVars: []string{"LOCUS_TOKEN_FILE"}, Usage: "show the controller the token in `FILE`"},
		&cli.StringFlag{Name: "ca", TakesFile: true, EnvVars: []string{"LOCUS_CA"}, Usage: "trust the controller's certificate by the authority in `FILE`"},
	}
}

// connect returns a client. flag gives the value of each of apiFlags.
func connect(flag func(name string) string) (*api.Client, error) {
	address := cmp.Or(flag("api"), api.DefaultAddress)
	if flag("ca") != "" && !strings.Contains(address, "://") {
		address = "https://" + address
	}
	client, err := api.NewClient(address)
	if err != nil {
		return nil, fmt.Errorf("--api: %w", err)
	}
	if client.Token, err = tokenOf(flag); err != nil || flag("ca") == "" {
		return client, err
	}
	roots, err := access.ReadAuthority(flag("ca"))
	if err != nil {
		return nil, fmt.Errorf("--ca: %w", err)
	}
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.TLSClientConfig = &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}
	client.HTTP.Transport = transport
	return client, nil
}

func tokenOf(flag func(name string) string) (token string, err error) {
	source := "--token"
	switch token = strings.TrimSpace(flag("token")); {
	case token != "":
		err = access.CheckToken(token)
	case flag("token-file") != "":
		source = "--token-file"
		token, err = access.ReadToken(flag("token-file"))
	default:
		if source, token = tokenVariable, strings.TrimSpace(os.Getenv(tokenVariable)); token != "" {
			err = access.CheckToken(token)
		}
	}
	if err != nil {
		return "", fmt.Errorf("%s: %w", source, err)
	}
	return token, nil
}
