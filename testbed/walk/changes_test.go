package walk

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/locus-sdn/locus/testbed/internal/emulator"
)

// The changes come from a small world, so that they collide often.
const (
	networks = 2
	vms      = 12
	hosts    = 20
)

func oneOf[T any](w *walk, choices ...T) T { return choices[w.IntN(len(choices))] }

// progress is the part of a reply that races with the links being found. The lists show it once they are.
var progress = regexp.MustCompile(`"(synced|flows)":\w+,`)

func (w *walk) call(method, path string, body any) {
	data, _ := json.Marshal(body) // request reports it
	w.describe("%s %s %s", method, path, data)
	status, reply := w.request(method, path+"?wait=true", body)
	w.note("  reply %d %s", status, progress.ReplaceAll(reply, nil))
	if status < http.StatusBadRequest {
		w.reached[method+" "+strings.Split(path, "/")[2]]++
	}
}

func (w *walk) putSwitch(name string) {
	n := w.node(name)
	body := object{"role": n.role}
	switch n.role {
	case "border":
		w.borderSettings(name, body)
	case "tor", "hypervisor":
		body["forwarding"], body["capacity"] = oneOf(w, "bridged", "routed"), oneOf(w, w.capacities...)
		body["vtep"] = fmt.Sprintf("172.16.%d.%d", slices.Index(w.switches, n), 1+w.IntN(2))
		body["underlay_mtu"] = oneOf(w, 0, 1500, 1600)
	}
	w.keepDistrict(name, body)
	if peer := map[string]string{"tor1": "tor2", "tor2": "tor1"}[name]; peer != "" {
		body["prefix"] = fmt.Sprintf("02:00:0%s:0%d", name[3:], w.IntN(2))
		if w.IntN(4) > 0 {
			body["peer"] = peer
		}
	}
	w.call(http.MethodPut, "/v1/switches/"+name, body)
}

func (w *walk) borderSettings(name string, body object) {
	vlans := oneOf(w, []int{10}, []int{0, 10}, []int{0, 10}, []int{10, 20})
	settings := object{
		"site": name[:4], "site_port": sitePort, "interconnect": interconnect[:1+w.IntN(2)], "vlans": vlans, "cache_seconds": oneOf(w, 0, 5, 10, 10),
	}
	if peer := map[string]string{"west1": "west2", "west2": "west1"}[name]; peer != "" {
		body["peer"] = peer
	}
	if name == "west2" {
		settings["master"] = vlans[:w.IntN(2)]
	}
	body["border"] = settings
}

func (w *walk) changeSwitch() {
	w.putSwitch(oneOf(w, "hv1", "hv2", "hv3", "tor1", "tor1", "tor2", "tor2", "tor3"))
}

func (w *walk) changeBorder() { w.putSwitch(oneOf(w, borders...)) }

func (w *walk) putNetwork(network int) {
	body := oneOf(w, object{"header": "mpls"}, object{"header": "802.1ah"}, object{"mode": "mat"}, object{"mode": "vxlan"})
	if w.IntN(6) > 0 {
		body["dhcp"], body["subnets"] = w.IntN(2) == 0, []string{"10.0.0.0/24", "fd00::/64"}[:1+w.IntN(2)]
	}
	body["tenant"], body["learn"] = fmt.Sprint("tenant", network), w.IntN(2) == 0
	body["broadcast"] = oneOf(w, "flood", "flood", "drop", "vm:vm1")
	w.call(http.MethodPut, fmt.Sprint("/v1/networks/net", network), body)
}

func (w *walk) changeNetwork() { w.putNetwork(w.IntN(networks)) }

func (w *walk) changeGateway() {
	const path = "/v1/gateways/edge"
	if w.IntN(8) == 0 {
		w.call(http.MethodDelete, path, nil)
		return
	}
	var members, routed []object
	onLink := object{}
	for i, name := range oneOf(w, []string{"hv1", "hv2"}, []string{"hv2", "hv1", "tor1"}, []string{"tor2", "tor3"}, []string{"hv3"}) {
		members, onLink[name] = append(members, object{"switch": name}), []string{fmt.Sprint("192.0.2.", 2+i)}
	}
	for _, name := range oneOf(w, []string{"net0"}, []string{"net1"}, []string{"net0", "net1"}) {
		routed = append(routed, object{"network": name, "ips": []string{oneOf(w, "10.0.0.100", "10.0.0.101")}, "mtu": oneOf(w, 0, 1400)})
	}
	body := object{"members": members, "networks": routed, "mac": oneOf(w, "", "02:00:00:00:77:01"), "vtep": oneOf(w, "", "172.17.0.1")}
	if tenant := oneOf(w, "", "tenant0", "tenant1"); w.IntN(3) > 0 {
		body["outside"] = []object{{
			"tenant": tenant, "port": outsidePort, "vlan": w.IntN(2), "subnets": []string{"192.0.2.0/24"}, "ips": []string{"192.0.2.1"}, "real": onLink,
		}}
		body["routes"] = []object{{"tenant": tenant, "to": oneOf(w, "0.0.0.0/0", "198.51.100.0/24"), "via": "192.0.2.254"}}
		if w.IntN(2) == 0 {
			body["routes"] = append(body["routes"].([]object), object{"tenant": tenant, "to": "0.0.0.0/0", "via": "192.0.2.253"})
		}
	}
	w.call(http.MethodPut, path, body)
}

func (w *walk) vmPath() string { return fmt.Sprint("/v1/vms/vm", w.IntN(vms)) }

// knownVMPath may also be that of a learned host.
func (w *walk) knownVMPath() string {
	if all := list[vm](w.world, "/v1/vms"); len(all) > 0 {
		return "/v1/vms/" + url.PathEscape(oneOf(w, all...).Name)
	}
	return w.vmPath()
}

func (w *walk) place(vlan int) object {
	return object{"switch": oneOf(w, firstHops...), "port": oneOf(w, vmPorts...), "vlan": vlan}
}

func (w *walk) drawVM() object {
	network, host := w.IntN(networks), 1+w.IntN(hosts)
	vm := w.place(network)
	ips := []string{fmt.Sprint("10.0.0.", host)}
	switch w.IntN(10) {
	case 0, 1:
		ips = append(ips, fmt.Sprint("fd00::", host))
	case 2:
		ips = append(ips, "10.0.0.200")
		vm["shared"] = ips[1:]
	case 3:
		vm["allowed"] = []string{"10.0.1.0/24", allowedMAC}
	case 4:
		vm["router"] = true
	case 5:
		ips = nil // a network with subnets assigns them
	case 6:
		vm = oneOf(w, object{"vtep": "172.18.0.1"}, object{})
	}
	if groups := oneOf(w, nil, nil, nil, nil, nil, []string{"g1"}, []string{"g2"}, []string{"g1", "g2"}); groups != nil {
		vm["user_groups"] = groups
	}
	if ips != nil {
		vm["ips"] = ips
	}
	vm["network"], vm["mac"] = fmt.Sprint("net", network), hostMAC(host)
	return vm
}

const allowedMAC = "00:00:5e:00:01:01"

func hostMAC(host int) string { return fmt.Sprintf("02:aa:00:00:00:%02x", host) }

func (w *walk) putVM() { w.call(http.MethodPut, w.vmPath(), w.drawVM()) }

func (w *walk) deleteVM() { w.call(http.MethodDelete, w.knownVMPath(), nil) }

func (w *walk) moveVM() {
	move := w.place(w.IntN(networks))
	move["now"] = w.IntN(3) == 0
	w.call(http.MethodPost, w.knownVMPath()+"/move", move)
}

// mostlyUp keeps most of the fabric working however long the walk is.
func (w *walk) mostlyUp() emulator.PortState {
	return oneOf(w, emulator.Up, emulator.Up, emulator.Up, emulator.Down, emulator.Absent)
}

func (w *walk) changePort() {
	name, port := oneOf(w, firstHops...), oneOf(w, vmPorts...)
	switch w.IntN(6) {
	case 0:
		port = oneOf(w, outsidePort, tunnelPort)
	case 1:
		name, port = oneOf(w, borders...), oneOf(w, sitePort, interconnect[0])
	}
	state := w.mostlyUp()
	w.describe("port %s of %s is %s", port, name, state)
	w.node(name).SetPort(port, state)
}

func (w *walk) changeLink() {
	link, state := oneOf(w, links...), w.mostlyUp()
	if link[1] == "hv1" && w.node("hv1").socket == nil {
		state = emulator.Down // or it would find two ToRs at once, and keep whichever won the race
	}
	w.describe("link %s is %s", link, state)
	w.setLink(link, state)
}

func (w *world) setLink(link [2]string, state emulator.PortState) {
	for i, name := range link {
		w.node(name).SetPort(link[1-i], state)
		pass(0)
	}
}

// changeConnection cuts one switch at a time off from the server.
func (w *walk) changeConnection() {
	if i := slices.IndexFunc(w.switches, func(n *node) bool { return n.socket == nil }); i >= 0 {
		w.describe("%s connects", w.switches[i].Name)
		w.connect(w.switches[i])
		return
	}
	n := oneOf(w, w.switches...)
	w.describe("%s disconnects", n.Name)
	w.disconnect(n)
}
