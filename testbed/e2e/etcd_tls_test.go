package e2e

import (
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

func TestEtcdWithTLS(t *testing.T) {
	t.Parallel()
	const url, peer = "https://127.0.0.1:2379", "http://127.0.0.1:2380"
	l, k := labtest.New(t, lab.Options{Binary: labtest.Binary(t), Datapath: lab.Dummy}), keys{t, t.TempDir()}
	// Each certificate is its own authority.
	for _, name := range []string{"etcd", "locus"} {
		k.run("openssl", "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 1 -subj /CN="+name+
			" -addext subjectAltName=IP:127.0.0.1 -keyout "+name+".key -out "+name+".pem")
	}
	_, err := l.NS.Start("etcd", exec.Command("etcd", "--data-dir", filepath.Join(l.Dir, "etcd"), "--logger", "zap",
		"--listen-client-urls", url, "--advertise-client-urls", url, "--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--initial-cluster", "default="+peer,
		"--cert-file", k.path("etcd.pem"), "--key-file", k.path("etcd.key"), "--client-cert-auth", "--trusted-ca-file", k.path("locus.pem")))
	check(t, err)
	etcd := []string{"--etcd", url}
	trust, show := []string{"--etcd-ca", k.path("etcd.pem")}, []string{"--etcd-cert", k.path("locus.pem"), "--etcd-key", k.path("locus.key")}
	flags := slices.Concat(etcd, trust, show)
	backup := func() error {
		_, err := l.NS.Run(l.Binary, slices.Concat([]string{"backup"}, flags, []string{filepath.Join(t.TempDir(), "backup")})...)
		return err
	}
	eventually(t, backup)

	c, err := l.StartController(lab.ControllerSpec{Flags: flags})
	check(t, err)
	check(t, c.Put("/v1/networks/blue", nil))
	check(t, c.Stop())
	check(t, c.Start())
	check(t, c.Get("/v1/networks/blue", nil))
	(&fabric{Lab: l, ctl: c}).healthy(t)

	for want, flags := range map[string][]string{
		"unknown authority; see --etcd-ca": slices.Concat(etcd, show),
		"see --etcd-cert":                  slices.Concat(etcd, trust),
		"would not be used":                slices.Concat([]string{"--etcd", "http://127.0.0.1:2379"}, trust, show),
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			refusesToServe(t, l, t.TempDir(), want, flags...)
		})
	}
}
