package e2e

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/lab"
)

const controllerAuthority = "/var/lib/openvswitch/pki/controllerca/cacert.pem"

// giveKeys copies to a server the files that the security page lists for hv1.
func giveKeys(t *testing.T, from, to *lab.Machine) {
	t.Helper()
	for _, name := range []string{"hv1-privkey.pem", "hv1-cert.pem"} {
		copyFile(t, from, name, to, "/etc/openvswitch/"+name)
	}
	copyFile(t, from, controllerAuthority, to, "/etc/openvswitch/cacert.pem")
}

func TestPageSecurity(t *testing.T) {
	t.Parallel()
	p := followPage(t, "docs/security.md")
	controller, hv1 := p.machine(t, "locus", "192.0.2.10/24"), p.server(t, "hv1", "192.0.2.21/24")

	p.run(t, controller, "ovs-pki init")
	p.run(t, controller, "--tie-certificates")
	giveKeys(t, controller, hv1)
	web, db := p.twoVMs(t, hv1, "br-int")
	p.run(t, hv1, "set-ssl")
	p.run(t, hv1, "set-manager ssl:")
	p.registerTwoVMs(t, controller, "blue", "hv1")
	carriesTCP(t, web, db, overIPv4)
	p.await(t, hv1, "ovs-vsctl get-controller br-int", "^ssl:192.0.2.10:6653\n$")

	// The same server joins without OVSDB. The certificate stands for hv1, so that is the bridge's name.
	p.sh(t, hv1, "ovs-vsctl del-manager -- del-br br-int")
	p.await(t, controller, "locus switch list --connected=false", "hv1")
	p.sh(t, controller, "locus vm rm blue-web blue-db", "locus switch rm hv1")
	p.sh(t, hv1, "ovs-vsctl add-br hv1 -- add-port hv1 vnet0 -- add-port hv1 vnet1")
	p.run(t, hv1, "set-controller", "br0", "hv1")
	p.registerTwoVMs(t, controller, "red", "hv1")
	carriesTCP(t, web, db, overIPv4)

	p.stopServer(t, controller)
	p.run(t, controller, "openssl req")
	own, err := os.ReadFile(controller.Path("tokens"))
	check(t, err)
	examples := p.block(t, "# TOKEN").Text
	check(t, controller.WriteFile("tokens", examples+string(own)))
	p.run(t, controller, "--api-cert")
	copyFile(t, controller, "api.pem", hv1, "api.pem")
	copyFile(t, controller, "admin.token", hv1, "admin.token")
	if out := p.run(t, hv1, "curl"); strings.Count(out, "red-web") != 2 {
		t.Errorf("locus and curl should each list red-web:\n%s", out)
	}
	// The tokens are read-write, read-only and a tenant's.
	lines := strings.Split(examples, "\n")[1:]
	for i, status := range []string{"201", "403", "404"} {
		p.await(t, hv1, fmt.Sprintf(`curl -s -o /dev/null -w '%%{http_code}' --cacert api.pem -H 'Authorization: Bearer %s' -X %s https://192.0.2.10:8080/v1/networks/green`,
			strings.Fields(lines[i])[0], []string{"PUT", "PUT", "GET"}[i]), status)
	}
}

func TestPageOperations(t *testing.T) {
	t.Parallel()
	p := followPage(t, "docs/operations.md")
	security := p.see(t, "docs/security.md")
	var servers []*lab.Machine
	for n := 1; n <= 3; n++ {
		servers = append(servers, p.machine(t, fmt.Sprint("locus", n), fmt.Sprintf("10.0.0.%d/24", n)))
	}
	first, hv1 := servers[0], p.server(t, "hv1", "10.0.0.21/24")
	security.run(t, first, "ovs-pki init")
	security.run(t, first, "openssl req", "IP:192.0.2.10", "IP:10.0.0.1,IP:10.0.0.2,IP:10.0.0.3")
	giveKeys(t, first, hv1)
	security.run(t, hv1, "set-ssl")

	for i, m := range servers {
		_, err := m.Daemon("etcd", fmt.Sprintf("etcd --name e%d --listen-client-urls http://10.0.0.%[1]d:2379 --advertise-client-urls http://10.0.0.%[1]d:2379"+
			" --listen-peer-urls http://10.0.0.%[1]d:2380 --initial-advertise-peer-urls http://10.0.0.%[1]d:2380"+
			" --initial-cluster e1=http://10.0.0.1:2380,e2=http://10.0.0.2:2380,e3=http://10.0.0.3:2380", i+1))
		check(t, err)
		for _, name := range []string{"locus-cert.pem", "locus-privkey.pem", "api.pem", "api.key", "tokens", "admin.token"} {
			copyFile(t, first, name, m, name)
		}
		copyFile(t, first, "/var/lib/openvswitch/pki/switchca/cacert.pem", m, "switchca.pem")
		check(t, m.WriteFile("tls.yaml", p.block(t, "switch-cert:").Text))
	}
	p.await(t, first, "curl --silent http://10.0.0.1:2379/health", `"health":"true"`)
	serve := func(i int) {
		own := fmt.Sprint("10.0.0.", i+1)
		p.run(t, servers[i], "--config tls.yaml", "10.0.0.1:8080", own+":8080", "10.0.0.1:6653", own+":6653")
		p.run(t, servers[i], "export LOCUS_API", "10.0.0.1", own)
	}
	serve(0)
	check(t, p.servers[first].Await("msg=leading"))
	serve(1)
	serve(2)
	web, db := p.twoVMs(t, hv1, "br-int")
	p.run(t, hv1, "set-controller")
	p.registerTwoVMs(t, servers[1], "blue", "br-int")
	carriesTCP(t, web, db, overIPv4)

	// The leader dies, and another server takes the VMs apart.
	p.run(t, servers[2], "locus backup locus.backup")
	p.stopServer(t, first)
	last := servers[2]
	p.await(t, last, "locus vm rm blue-db; locus vm list", "blue-web")
	eventually(t, func() error {
		if web.Ping(db.IPv4(), quiet) == nil {
			return fmt.Errorf("%s still reaches %s", web.Name, db.Name)
		}
		return nil
	})

	// The backup, moved to a single server's store, brings them together again. It is older than the flows.
	p.stopServer(t, servers[1])
	p.stopServer(t, last)
	p.run(t, last, "locus restore")
	p.sh(t, last, "locus restore --data again copy.backup",
		"locus serve --config tls.yaml --api 10.0.0.3:8080 --openflow 10.0.0.3:6653 --data again --take-over")
	carriesTCP(t, web, db, overIPv4)
}
