package lab

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
)

// The controller's addresses. They are Locus's defaults, and private to the lab's namespace.
const (
	APIAddress      = "127.0.0.1:8080"
	OpenFlowAddress = "127.0.0.1:6653"
)

// ControllerSpec describes a `locus serve` process. Only a lab's second one needs more than Flags.
type ControllerSpec struct {
	// Name names the data directory and the log. It defaults to "locus".
	Name string
	// API and OpenFlow default to APIAddress and OpenFlowAddress.
	API, OpenFlow string
	Flags         []string
	// CA, the file of an authority, makes the lab a client of HTTPS. Token is what it shows.
	CA, Token string
}

// URL is where the API is.
func (s ControllerSpec) URL() string {
	if s.CA != "" {
		return "https://" + s.API
	}
	return "http://" + s.API
}

// Controller is `locus serve` in the lab's namespace, and a client of its API.
type Controller struct {
	ControllerSpec
	// Process is the latest run. After Kill or Stop, Start begins another on the same data.
	*Process
	Data string
	// HTTP dials inside the lab's namespace.
	HTTP *http.Client

	lab *Lab
}

// StartController starts Locus and waits until it is ready. Switches retry only
// once a second, so a lab comes up sooner when this precedes Add.
func (l *Lab) StartController(spec ControllerSpec) (*Controller, error) {
	spec.Name = cmp.Or(spec.Name, "locus")
	spec.API = cmp.Or(spec.API, APIAddress)
	spec.OpenFlow = cmp.Or(spec.OpenFlow, OpenFlowAddress)
	transport := &http.Transport{DialContext: l.NS.Dial}
	if spec.CA != "" {
		authority, err := os.ReadFile(spec.CA)
		if err != nil {
			return nil, err
		}
		transport.TLSClientConfig = &tls.Config{RootCAs: x509.NewCertPool()}
		transport.TLSClientConfig.RootCAs.AppendCertsFromPEM(authority)
	}
	c := &Controller{
		ControllerSpec: spec,
		Data:           filepath.Join(l.Dir, spec.Name+"-data"),
		HTTP:           &http.Client{Transport: transport, Timeout: 3 * Patience},
		lab:            l,
	}
	if err := l.onClose(c.HTTP.CloseIdleConnections); err != nil {
		return nil, err
	}
	return c, c.Start()
}

// Start runs `locus serve` and waits until it is ready.
func (c *Controller) Start() error { return c.start("/readyz") }

// Launch is Start that waits only until the process answers.
func (c *Controller) Launch() error { return c.start("/healthz") }

func (c *Controller) start(probe string) error {
	args := append([]string{"serve", "--data", c.Data, "--api", c.API, "--openflow", c.OpenFlow}, c.Flags...)
	p, err := c.lab.NS.Start(c.Name, exec.Command(c.lab.Binary, args...))
	if err != nil {
		return err
	}
	c.Process = p
	return c.poll(context.Background(), func() error { return c.Get(probe, nil) })
}

// poll is Poll that gives up when the controller dies.
func (c *Controller) poll(ctx context.Context, try func() error) error {
	return Poll(ctx, func() error { return cmp.Or(c.Exited(), try()) })
}

// CLI runs a client command of locus against this controller.
func (c *Controller) CLI(args ...string) (string, error) {
	cmd := exec.Command(c.lab.Binary, args...)
	cmd.Env = append(os.Environ(), "LOCUS_API="+c.URL(), "LOCUS_CA="+c.CA, "LOCUS_TOKEN="+c.Token, "LOCUS_TOKEN_FILE=")
	return c.lab.NS.Output(cmd)
}

// Adopt declares the roles of t's switches, builds t, and waits until the fabric is ready.
func (c *Controller) Adopt(ctx context.Context, t Topology) error {
	for _, s := range t.Switches {
		if s.Role == "" {
			continue
		}
		if err := c.Put("/v1/switches/"+s.Name, Object{"role": s.Role}); err != nil {
			return err
		}
	}
	if err := c.lab.Add(t); err != nil {
		return err
	}
	return c.WaitReady(ctx)
}

// WaitReady waits until the controller sees every link of the lab as up, and
// every switch is connected and holds the flows that it should.
func (c *Controller) WaitReady(ctx context.Context) error {
	err := c.poll(ctx, func() error {
		links, err := c.Links()
		if err != nil {
			return err
		}
		for _, k := range c.lab.Links() {
			if !slices.ContainsFunc(links, func(seen LinkStatus) bool { return seen.Up && seen.Is(k) }) {
				return fmt.Errorf("the link from %s to %s is not among those up: %v", k.A.Name, k.B.Name, links)
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	return c.WaitSynced(ctx)
}

// WaitSynced waits until every switch is connected and holds what a fresh computation gives.
func (c *Controller) WaitSynced(ctx context.Context) error {
	for _, s := range c.lab.Switches() {
		if err := c.poll(ctx, func() error { return c.InSync(s.Name) }); err != nil {
			return err
		}
	}
	return c.lab.Settle()
}

// InSync fails unless the switch is connected and holds what a fresh computation gives.
func (c *Controller) InSync(name string) error {
	status, err := c.Switch(name)
	if err != nil {
		return err
	}
	if !status.Connected || !status.Synced {
		return fmt.Errorf("switch %s is not ready: %+v", name, status)
	}
	var drift struct{ Missing, Unexpected []any }
	if err := c.Get("/v1/switches/"+name+"/drift", &drift); err != nil {
		return err
	}
	if len(drift.Missing)+len(drift.Unexpected) > 0 {
		return fmt.Errorf("switch %s has drifted: %+v", name, drift)
	}
	return nil
}
