package e2e

import (
	"bufio"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

// Each token has this in it.
const secret = "s3cr3t-0123456789"

// as returns a client with another token.
func as(c *lab.Controller, token string) *lab.Controller {
	other := *c
	other.Token = token
	return &other
}

func failsWith(t *testing.T, c *lab.Controller, want string, args ...string) {
	t.Helper()
	if _, err := c.CLI(args...); err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("locus %v gave %v, want %q", args, err, want)
	}
}

// TestHTTPSAndTokensInACluster asks both the leader and a process that passes requests on to it.
func TestHTTPSAndTokensInACluster(t *testing.T) {
	t.Parallel()
	const admin, viewer, acme = "admin-" + secret, "viewer-" + secret, "acme-" + secret
	const newKey = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes "
	k := keys{t, t.TempDir()}
	k.run("openssl", newKey+"-subj /CN=authority -keyout ca.key -out ca.pem")
	check(t, os.WriteFile(k.path("tokens"), []byte(admin+" read-write\n"+viewer+" read-only\n"+acme+" read-write acme\n"), 0o600))
	check(t, os.WriteFile(k.path("token"), []byte(admin+"\r\n"), 0o600))
	l := labtest.New(t, lab.Options{Binary: labtest.Binary(t), Datapath: lab.Dummy})
	etcd, err := l.StartEtcd(1)
	check(t, err)
	var members []*lab.Controller
	for i := range 2 {
		name, port := fmt.Sprint("locus", i), fmt.Sprint(":", 8080+i)
		k.run("openssl", newKey+fmt.Sprintf("-subj /CN=%s -keyout %[1]s.key -out %[1]s.pem -CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1", name))
		c, err := l.StartController(lab.ControllerSpec{
			Name: name, API: "127.0.0.1" + port, OpenFlow: fmt.Sprint("127.0.0.1:", 6653+i), CA: k.path("ca.pem"), Token: admin,
			// The later --api counts. It is open to all of the lab's namespace, with no need of --insecure.
			Flags: []string{
				"--api", port, "--api-url", "https://127.0.0.1" + port, "--etcd", etcd[0], "--etcd-lease", "20s", "--log-level", "debug", "--tokens", k.path("tokens"),
				"--api-cert", k.path(name + ".pem"), "--api-key", k.path(name + ".key"), "--api-ca", k.path("ca.pem"),
			},
		})
		check(t, err)
		members = append(members, c)
	}
	leader, follower := members[0], members[1]
	check(t, follower.Put("/v1/networks/theirs", lab.Object{"tenant": "other"}))

	for _, c := range members {
		check(t, as(c, "").Get("/readyz", nil))
		check(t, as(c, "").Get("/", nil))
		check(t, as(c, viewer).Get("/metrics", nil))
		refused(t, as(c, "").Get("/v1/vms?token="+admin, nil), []int{401}, "needs a token")
		refused(t, as(c, "wrong-"+secret).Get("/metrics", nil), []int{401}, "not one of")
		refused(t, as(c, viewer).Delete("/v1/networks/theirs"), []int{403}, "read-only")
		refused(t, as(c, acme).Delete("/v1/networks/theirs"), []int{404}, "no network")
		for _, path := range []string{"/v1/backup", "/v1/doctor", "/v1/trace?from=a&to=b", "/v1/switches/a/flows", "/metrics"} {
			refused(t, as(c, acme).Get(path, nil), []int{403}, "whole fabric")
		}
	}

	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, follower.URL()+"/v1/events", nil)
	check(t, err)
	request.Header.Set("Authorization", "Bearer "+acme)
	request.Header.Set("Origin", follower.URL())
	stream, err := follower.HTTP.Do(request)
	check(t, err)
	defer stream.Body.Close()
	check(t, leader.Put("/v1/networks/also-theirs", nil))
	_, err = as(follower, acme).CLI("network", "add", "blue")
	check(t, err)
	var heard string
	for lines := bufio.NewScanner(stream.Body); !strings.Contains(heard, `"blue"`) && lines.Scan(); {
		heard += lines.Text()
	}
	exported, err := as(follower, acme).CLI("export")
	if seen := heard + exported; err != nil || strings.Contains(seen, "theirs") || !strings.Contains(heard, `"tenant":"acme"`) || !strings.Contains(exported, "blue") {
		t.Errorf("the tenant saw %s: %v", seen, err)
	}

	failsWith(t, as(follower, ""), "LOCUS_TOKEN", "vm", "list")
	failsWith(t, follower, "read-only", "network", "rm", "blue", "--token", viewer)
	failsWith(t, follower, "--ca or LOCUS_CA", "vm", "list", "--ca=")
	failsWith(t, follower, "must start with https://", "vm", "list", "--api", "http://"+follower.API)
	_, err = as(follower, acme).CLI("backup", k.path("backup"), "--token-file", k.path("token"))
	check(t, err)

	check(t, leader.Stop())
	eventually(t, func() error { return as(follower, acme).Get("/v1/networks/blue", nil) })
	refused(t, as(follower, "").Get("/v1/networks/blue", nil), []int{401}, "needs a token")

	exported, err = follower.CLI("export")
	check(t, err)
	check(t, follower.Stop())
	texts := map[string]string{"the export": exported, "a log": leader.Log() + follower.Log()}
	for _, path := range []string{k.path("backup"), filepath.Join(l.Dir, "etcd0/member/snap/db")} {
		text, err := os.ReadFile(path)
		check(t, err)
		texts[path] = string(text)
	}
	key, err := os.ReadFile(k.path("locus0.key"))
	check(t, err)
	for name, text := range texts {
		if strings.Contains(text, secret) || strings.Contains(text, strings.Split(string(key), "\n")[2]) {
			t.Errorf("%s has a secret", name)
		}
	}
	awaitLog(t, follower, "request refused", "not one of")
}

func TestOpenListenersNeedInsecure(t *testing.T) {
	t.Parallel()
	f := newFabricOn(t, lab.Dummy, lab.MPLS, lab.Topology{}, "--insecure", "--api", ":8080", "--openflow", ":6653", "--ovsdb", "ptcp:")
	for _, port := range []string{":8080", ":6653", ":6640"} {
		awaitLog(t, f.ctl, "--insecure", port)
	}
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, f.ctl.URL()+"/v1/vms", nil)
	check(t, err)
	request.Host = "rebound.example"
	response, err := f.ctl.HTTP.Do(request)
	check(t, err)
	if response.Body.Close(); response.StatusCode != http.StatusForbidden {
		t.Errorf("a request for another host got %s", response.Status)
	}
	check(t, f.ctl.Stop())

	tokens := filepath.Join(f.Dir, "tokens")
	check(t, os.WriteFile(tokens, []byte(secret+" read-write"), 0o600))
	for line, want := range map[string]string{
		"--api :8080":                    "--api: :8080 is open to other machines",
		"--api :8080 --tokens " + tokens: "needs --api-cert",
		"--openflow 0.0.0.0:6653":        "--openflow: 0.0.0.0:6653 is open to other machines",
		"--ovsdb ptcp:":                  "--ovsdb: :6640 is open to other machines",
		"--ovsdb ptcp: --etcd 127.0.0.1": "--ovsdb: :6640 is open to other machines",
		"--tokens=":                      "name is empty",
	} {
		refusesToServe(t, f.Lab, f.ctl.Data, want, strings.Fields(line)...)
	}
}
