package e2e

import (
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

func TestATenantCannotTakeAPortThatWasALink(t *testing.T) {
	t.Parallel()
	const operatorToken, tenantToken = "0123456789abcdef", "fedcba9876543210"
	f := newFabricOn(t, lab.Dummy, lab.MPLS, lab.LeafSpine(0, 1, 1))
	uplink, downlink := f.portOn(t, "hv1", "tor1"), f.portOn(t, "tor1", "hv1")
	vsctl(t, f.Switch("hv1").OVS, "del-port "+uplink)
	eventually(t, func() error {
		if links, err := f.ctl.Links(); err != nil || len(links) > 0 {
			return os.ErrExist
		}
		return nil
	})
	tokens := filepath.Join(t.TempDir(), "tokens")
	check(t, os.WriteFile(tokens, []byte(operatorToken+" read-write\n"+tenantToken+" read-write acme\n"), 0o600))
	check(t, f.ctl.Stop())
	f.ctl.Flags, f.ctl.Token = []string{"--tokens", tokens, "--quota", "networks=1"}, tenantToken
	check(t, f.ctl.Start())
	operator := *f.ctl
	operator.Token = operatorToken

	forbidden := []int{http.StatusForbidden}
	check(t, f.ctl.Put("/v1/networks/own", lab.Object{}))
	refused(t, f.ctl.Put("/v1/networks/more", lab.Object{}), forbidden, "quota")
	put := func(by *lab.Controller, at, port string) error {
		return by.Call(http.MethodPut, "/v1/vms/x", lab.Object{"network": "own", "mac": "02:00:00:00:00:01", "switch": at, "port": port}, nil)
	}
	refused(t, put(f.ctl, "hv1", uplink), forbidden, "was a link")
	refused(t, put(f.ctl, "tor1", downlink), forbidden, "was a link")
	check(t, put(f.ctl, "hv1", "vnet0"))
	refused(t, f.ctl.Call(http.MethodPost, "/v1/vms/x/move", lab.Object{"switch": "hv1", "port": uplink}, nil), forbidden, "was a link")

	check(t, put(&operator, "hv1", uplink))
	check(t, put(f.ctl, "hv1", "vnet0"))
	check(t, put(f.ctl, "hv1", uplink))
}
