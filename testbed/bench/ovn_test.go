package bench

import (
	"bufio"
	"context"
	"fmt"
	"maps"
	"math"
	"net"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/locus-sdn/locus/ovsdb"
	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

// ovn is OVN's databases, ovn-northd, and an ovn-controller for each hypervisor.
type ovn struct {
	b           *testing.B
	lab         *lab.Lab
	daemons     processes
	hypervisors []*lab.Switch
	north       *database
	commits     int
	// changed is when a flow last changed on any hypervisor, once watch has run.
	changed atomic.Pointer[time.Time]
}

func (c contest) runOVN(b *testing.B) (s score) {
	o := startOVN(b, c)
	var networks, ports []ovsdb.Operation
	for _, vm := range c.bulk[:c.tenants] {
		networks = append(networks, ovsdb.Insert(networkTable, ovsdb.NamedUUID(vm.Network), ovsdb.Row{"name": vm.Network}))
	}
	o.commit(networks...)
	for tenant := range c.tenants {
		var members []lab.VM
		for i := tenant; i < c.vms; i += c.tenants {
			members = append(members, c.bulk[i])
		}
		ports = append(ports, addPorts(false, members...)...)
	}
	o.daemons.settle(b, time.Second)

	watch, start := stopwatch{b, o.daemons, nil}, time.Now()
	s.bulk = watch.measure(func() { o.complete(ports...) })
	s.bulk.wall = min(s.bulk.wall, o.youngestFlow().Sub(start))
	s.mebibytes = o.daemons.mebibytes(b, resident)
	s.flows = slices.Max(slices.Collect(maps.Values(countFlows(b, o.hypervisors))))

	o.watch()
	sample := func(ops ...ovsdb.Operation) cost {
		start := time.Now()
		spent := watch.measure(func() { o.complete(ops...) })
		last := o.changed.Load()
		if last == nil || last.Before(start) {
			b.Fatalf("no flow changed for %v", ops)
		}
		spent.wall = last.Sub(start)
		return spent
	}
	for _, vm := range c.added {
		s.add = append(s.add, sample(addPorts(true, vm)...))
	}
	for _, vm := range c.moved {
		s.move = append(s.move, sample(ovsdb.Update(portTable, where("name", "==", vm.Name), ovsdb.Row{"options": pin(vm)})))
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(s.bulk.wall.Seconds(), "all-s")
	b.ReportMetric(float64(s.flows), "flows/hypervisor")
	b.ReportMetric(s.mebibytes, "MiB")
	b.ReportMetric(s.add.wall(median), "add-ms")
	b.ReportMetric(s.move.wall(median), "move-ms")
	return s
}

func startOVN(b *testing.B, c contest) *ovn {
	if _, err := exec.LookPath("ovn-northd"); err != nil {
		b.Fatal("OVN is not installed: run make bench, or install ovn-central and ovn-host")
	}
	o := &ovn{b: b, lab: labtest.New(b, lab.Options{Datapath: lab.Dummy, OneNamespace: true})}
	central, err := o.lab.OVS("")
	check(b, err)
	o.north = o.startDatabase(central, "ovn-nb", "OVN_Northbound")
	south := o.startDatabase(central, "ovn-sb", "OVN_Southbound")
	o.north.transact(ovsdb.Insert(globalTable, "global", ovsdb.Row{}))
	o.start(central, "ovn-northd", "ovn-northd", "--ovnnb-db="+o.north.url, "--ovnsb-db="+south.url)

	var t lab.Topology
	for i := range c.hypervisors {
		name := fmt.Sprint("hv", i+1)
		t.Switches = append(t.Switches, lab.SwitchSpec{
			Name: name, Instance: name, Bridge: "br-int", Unmanaged: true, Settings: []string{"fail_mode=secure", "protocols=[]"},
		})
	}
	check(b, o.lab.Add(t))
	for _, spec := range t.Switches {
		o.hypervisors = append(o.hypervisors, o.lab.Switch(spec.Name))
	}
	together(b, o.hypervisors, func(s *lab.Switch) error {
		if err := c.plug(s); err != nil {
			return err
		}
		args := []string{"set", "Open_vSwitch", "."}
		for _, setting := range []string{
			"system-id=" + s.Name, "hostname=" + s.Name, "ovn-remote=" + strconv.Quote(south.url), "ovn-monitor-all=true",
			"ovn-encap-type=geneve", "ovn-encap-ip=127.0.1." + strings.TrimPrefix(s.Name, "hv"), "ovn-bridge-datapath-type=dummy",
		} {
			args = append(args, "external_ids:"+setting)
		}
		_, err := s.OVS.Vsctl(args...)
		return err
	})
	for _, s := range o.hypervisors {
		o.start(s.OVS, s.Name+".ovn-controller", "ovn-controller", "unix:"+s.OVS.DBSocket())
	}
	for _, s := range o.hypervisors {
		south.wait("Chassis_Private", where("name", "==", s.Name), true)
	}
	return o
}

func (o *ovn) start(beside *lab.OVS, name, program string, args ...string) {
	cmd := beside.Command(program, append(args, "-vsyslog:off", "-vconsole:warn")...)
	cmd.Env = append(cmd.Env, "OVN_RUNDIR="+beside.Dir, "OVN_LOGDIR="+beside.Dir, "OVN_SYSCONFDIR="+beside.Dir)
	p, err := beside.NS.Start(name, cmd)
	check(o.b, err)
	o.daemons = append(o.daemons, p)
}

const (
	globalTable  = "NB_Global"
	networkTable = "Logical_Switch"
	portTable    = "Logical_Switch_Port"
)

func where(column, relation string, value any) ovsdb.Where {
	return ovsdb.Where{{column, relation, value}}
}

func pin(vm lab.VM) ovsdb.Map { return ovsdb.Map{"requested-chassis": vm.Switch} }

// addPorts returns the operations that add VMs of one network, with port security as Locus has it.
func addPorts(pinned bool, vms ...lab.VM) (ops []ovsdb.Operation) {
	var ids ovsdb.Set[ovsdb.NamedUUID]
	for _, vm := range vms {
		id, addresses := ovsdb.NamedUUID(vm.Name), fmt.Sprint(vm.MAC, " ", vm.IPs[0])
		port := ovsdb.Row{"name": vm.Name, "addresses": addresses, "port_security": addresses}
		if pinned {
			port["options"] = pin(vm)
		}
		ops, ids = append(ops, ovsdb.Insert(portTable, id, port)), append(ids, id)
	}
	return append(ops, ovsdb.Mutate(networkTable, where("name", "==", vms[0].Network), ovsdb.Mutation{"ports", "insert", ids}))
}

// commit runs one transaction and waits for every hypervisor, as ovn-nbctl --wait=hv does, without its start-up.
func (o *ovn) commit(ops ...ovsdb.Operation) {
	o.north.transact(append(ops, ovsdb.Mutate(globalTable, nil, ovsdb.Mutation{"nb_cfg", "+=", 1}))...)
	o.commits++
	o.north.wait(globalTable, where("hv_cfg", ">=", o.commits), true)
}

// complete commits, and waits until every port is up and OVN has come to rest.
func (o *ovn) complete(ops ...ovsdb.Operation) {
	const rest = 150 * time.Millisecond
	o.commit(ops...)
	o.north.wait(portTable, where("up", "!=", true), false)
	o.daemons.settle(o.b, rest)
}

var flowAge = regexp.MustCompile(`duration=([\d.]+)s`)

// youngestFlow returns when the last flow was added. A dump takes time, so the answer is early, in OVN's favor.
func (o *ovn) youngestFlow() (added time.Time) {
	for _, s := range o.hypervisors {
		asked, youngest := time.Now(), math.Inf(1)
		dump, err := s.Ofctl("dump-flows", "--no-names")
		check(o.b, err)
		for _, found := range flowAge.FindAllStringSubmatch(dump, -1) {
			age, err := strconv.ParseFloat(found[1], 64)
			check(o.b, err)
			youngest = min(youngest, age)
		}
		if at := asked.Add(-time.Duration(youngest * float64(time.Second))); at.After(added) {
			added = at
		}
	}
	return added
}

// watch keeps o.changed up to date. The monitors end with their bridges.
func (o *ovn) watch() {
	for _, s := range o.hypervisors {
		monitor := s.OVS.Command("ovs-ofctl", "--no-names", "monitor", s.Bridge, "watch:!initial,!actions")
		events, err := monitor.StdoutPipe()
		check(o.b, err)
		monitor.Stderr = monitor.Stdout
		check(o.b, monitor.Start())
		lines := bufio.NewScanner(events)
		lines.Scan() // the reply to the request
		go func() {
			for lines.Scan() {
				if strings.Contains(lines.Text(), "event=") {
					o.changed.Store(new(time.Now()))
				}
			}
			_ = monitor.Wait() // it fails when its bridge goes
		}()
	}
	o.daemons.settle(o.b, time.Second)
}

// database is one of OVN's databases, with a connection that runs one transaction at a time.
type database struct {
	b         *testing.B
	name, url string
	client    *ovsdb.Client
}

func (o *ovn) startDatabase(beside *lab.OVS, schema, name string) *database {
	file, socket := filepath.Join(beside.Dir, schema+".db"), filepath.Join(beside.Dir, schema+".sock")
	_, err := beside.Run("ovsdb-tool", "create", file, "/usr/share/ovn/"+schema+".ovsschema")
	check(o.b, err)
	o.start(beside, schema, "ovsdb-server", file, "--remote=punix:"+socket)
	db := &database{b: o.b, name: name, url: "unix:" + socket}
	labtest.Eventually(o.b, func() error {
		conn, err := net.Dial("unix", socket)
		if err == nil {
			db.client = ovsdb.Open(conn, ovsdb.Options{EchoInterval: longestWait})
		}
		return err
	})
	o.b.Cleanup(db.client.Close)
	return db
}

func (db *database) transact(ops ...ovsdb.Operation) []ovsdb.Result {
	ctx, cancel := context.WithTimeout(db.b.Context(), longestWait)
	defer cancel()
	results, err := db.client.Transact(ctx, db.name, ops...)
	check(db.b, err)
	return results
}

// wait returns once some row meets the conditions, or once none does.
func (db *database) wait(table string, conditions ovsdb.Where, some bool) {
	until := "=="
	if some {
		until = "!="
	}
	db.transact(ovsdb.Operation{"op": "wait", "table": table, "where": conditions, "columns": []string{"_uuid"}, "until": until, "rows": []any{}})
}
