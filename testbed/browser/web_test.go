package browser

import (
	"bufio"
	"fmt"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/locus-sdn/locus/testbed/internal/lab"
	"github.com/locus-sdn/locus/testbed/internal/labtest"
)

func startLocus(t *testing.T) (*lab.Lab, *lab.Controller) {
	l := labtest.New(t, lab.Options{Binary: labtest.Binary(t)})
	ctl, err := l.StartController(lab.ControllerSpec{})
	check(t, err)
	return l, ctl
}

func TestWebView(t *testing.T) {
	l, ctl := startLocus(t)
	p := newPage(t, l)
	p.open(lab.APIAddress)

	p.run("an empty fabric", func(_ *testing.T, p page) {
		p.shows("#live", "live")
		p.counts("#no-switches:not([hidden])", 1)
		p.shows("#panel", "No VM is registered yet")
		p.screenshot("empty")
	})

	topology := lab.LeafSpine(2, 3, 2)
	for i, at := range [][2]string{{"web", "hv1"}, {"db", "hv5"}, {"cache", "hv3"}, {"mail", "hv4"}} {
		topology.Hosts = append(topology.Hosts, lab.HostSpec{Name: at[0], Switch: at[1], Addresses: []string{fmt.Sprintf("10.1.0.%d/24", i+1)}})
	}
	check(t, ctl.Adopt(t.Context(), topology))
	check(t, ctl.Put("/v1/networks/blue", lab.Object{}))
	check(t, ctl.Put("/v1/networks/red", lab.Object{}))
	web, db, cache := l.Host("web"), l.Host("db"), l.Host("cache")
	check(t, ctl.Register(web.VM("blue"), db.VM("blue"), l.Host("mail").VM("red")))
	webReachesCache := func(t *testing.T) {
		labtest.Eventually(t, func() error { return web.Ping(cache.IPv4(), time.Second) })
	}

	p.run("the fabric appears", func(t *testing.T, p page) {
		p.counts(".node:not(.away)", 11)
		p.counts(".link:not(.down)", 12)
		p.counts(".vms .state.active", 3)
		p.shows("#totals", "3 VMs")
		p.tidy()
		var core struct{ Flows int }
		check(t, ctl.Get("/v1/switches/core1", &core))
		p.shows(".role.core", fmt.Sprint(core.Flows, " flows on average"))
		p.screenshot("overview")
	})

	p.run("link, port and switch state are live", func(t *testing.T, p page) {
		stream, err := ctl.HTTP.Get("http://" + lab.APIAddress + "/v1/events")
		check(t, err)
		defer stream.Body.Close()
		lines := bufio.NewScanner(stream.Body)
		event := func(parts ...string) {
			t.Helper()
			for lines.Scan() {
				if strings.Contains(lines.Text(), parts[0]) && strings.Contains(lines.Text(), parts[1]) {
					return
				}
			}
			t.Fatalf("no event has %q: %v", parts, lines.Err())
		}

		check(t, l.Link("tor1", "core1").Cut())
		event(`"port":"tor1-core1"`, `"up":false`)
		p.shows(".link.down", "tor1-core1")
		p.shows("#totals", "1 down")
		check(t, l.Link("tor1", "core1").Restore())
		p.counts(".link.down", 0)

		check(t, db.SetLink(false))
		event(`"type":"vm","name":"db"`, `"state":"down"`)
		p.counts(".vms .state.down", 1)
		check(t, db.SetLink(true))
		p.counts(".vms .state.down", 0)

		vsctl := l.Switch("hv6").OVS.Vsctl
		_, err = vsctl("set-controller", "hv6", "tcp:127.0.0.1:1")
		check(t, err)
		event(`"type":"switch","name":"hv6"`, `"connected":false`)
		p.counts(node("hv6")+".away", 1)
		p.click("nav [data-view=doctor]")
		p.shows(".finding", "hv6")
		p.screenshot("doctor")
		_, err = vsctl("set-controller", "hv6", "tcp:"+lab.OpenFlowAddress)
		check(t, err)
		p.counts(".node.away", 0)
		p.click("nav [data-view=events]")
		p.shows(".events li", "core1 – tor1down")
		p.screenshot("events")
	})

	p.run("search", func(_ *testing.T, p page) {
		p.find("WEB", "web")
		p.find("10.1.0.2", "db")
		p.find(strings.ToUpper(strings.ReplaceAll(web.MAC.String(), ":", "-")), "web")
		p.counts(node("hv1")+".selected", 1)
		p.fill("#search", "tor2")
		p.shows(".chip", "tor2")
		p.shows("#panel", "No VM matches")
	})

	p.run("flows", func(t *testing.T, p page) {
		p.click(node("hv1"))
		p.shows(".links", "tor1")
		p.shows(".vms", "web")
		p.screenshot("switch")
		p.click("#flows")
		held, err := l.Switch("hv1").Flows()
		check(t, err)
		p.shows("#flow-count", fmt.Sprint(len(held), " flows in"))
		p.screenshot("flows")
		p.shows("#panel", "locate says which MAC has an IP")
		onlyOf := func(owner string) {
			t.Helper()
			p.until("(rows => rows.length > 0 && rows.every(r => r.cells[3].firstChild.textContent === %s))([...document.querySelectorAll('.flows tbody tr')])", owner)
		}
		p.fill("#filter", "VM db")
		onlyOf("vm db")
		p.fill("#filter", web.IPv4().String())
		onlyOf("vm web")
		p.fill("#flow-filters [name=table]", "locate")
		p.counts(".flows tbody tr", 1)
		p.shows(".flows .meaning", fmt.Sprintf("blue %s is %s, on port %s", web.IPv4(), web.MAC, web.Port.Name))
		p.until("!document.querySelector('.flows .syntax').checkVisibility()")
		p.click("#raw")
		p.until("document.querySelector('.flows .syntax').checkVisibility()")
		p.screenshot("flows-filtered")
		p.fill("#flow-filters [name=mac]", "52:54")
		p.shows("#panel .note", "not a MAC address")
		p.until("location.hash.includes('table=locate')")

		p.find("db", "db")
		p.click("a[href*='view=flows']")
		p.until("document.querySelector('#flow-filters [name=vm]')?.value === 'db'")
		p.shows("#panel", fmt.Sprintf("%s (db) on port %s owns blue %s", db.MAC, db.Port.Name, db.IPv4()))
	})

	p.run("add", func(t *testing.T, p page) {
		p.click("#add")
		p.submit("dialog", "name", "web", "network", "blue", "mac", "nonsense", "ips", "10.1.0.3", "switch", "hv3", "port", cache.Port.Name)
		p.shows("dialog [role=alert]", `there is a VM "web" already`)
		p.submit("dialog", "name", "cache")
		p.counts("dialog [name=mac][aria-invalid=true]", 1)
		p.screenshot("add")
		p.submit("dialog", "mac", cache.MAC.String())
		p.shows("#panel h2", "cacheactive")
		webReachesCache(t)
	})

	p.run("move", func(t *testing.T, p page) {
		p.find("cache", "cache")
		p.click("#move")
		p.submit("dialog", "switch", "hv2", "port", cache.Port.Name)
		p.shows("#panel .note", "hv2")
		p.screenshot("vm")
		p.click("#move")
		p.submit("dialog", "when", "now")
		p.shows("#panel dl", "hv2")
		check(t, cache.Unplug())
		check(t, cache.Plug("hv2"))
		p.shows("#panel h2", "cacheactive")
		webReachesCache(t)
	})

	p.run("trace", func(t *testing.T, p page) {
		check(t, l.Link("tor1", "core1").Cut())
		p.counts(".link.down", 1)
		check(t, ctl.WaitSynced(t.Context()))
		p.click("nav [data-view=trace]")
		p.submit("#trace", "from", "web", "to", "db")
		p.shows("#verdict.good", "delivered to db")
		p.until("[...document.querySelectorAll('.node.visited')].map(e => e.dataset.name).join() === 'core2,hv1,hv5,tor1,tor3'")
		p.counts(".path:not(.tunnel)", 4)
		p.shows(".end.receiver", "db")
		p.shows(".hops .meaning", fmt.Sprintf("owns blue %s", web.IPv4()))
		p.screenshot("trace")

		p.submit("#trace", "to", "mail", "kind", "tcp")
		p.shows("#verdict.bad", "stopped at switch hv1")
		p.counts(node("hv1")+".dropped", 1)
		p.click(".hops summary .quiet")
		p.screenshot("drop")
		p.submit("#trace", "to", "nobody")
		p.shows("#panel .note.bad", `"nobody"`)
		p.counts(".node.visited", 0)
	})

	p.run("names stay text", func(t *testing.T, p page) {
		names := []string{`<img src=x onerror="faults.push('ran')">`, `a/../b?c=d&view=x#e%2F+'\`, "__proto__", "\u202eשלום 🙂 " + strings.Repeat("W", 200)}
		for i, name := range names {
			check(t, ctl.Put("/v1/switches/"+url.PathEscape(name), lab.Object{}))
			check(t, ctl.Put("/v1/networks/"+url.PathEscape(name), lab.Object{}))
			mac := fmt.Sprint("02:ab:00:00:00:0", i)
			p.click("#add")
			p.submit("dialog", "name", name, "network", name, "mac", mac, "switch", name, "port", "<b>p")
			p.shows("#panel h2", name+"pending")
			p.find(mac, name)
			p.click(node(name))
			p.shows("#panel h2", name+"disconnected")
			p.shows(".vms td", name)
		}
		p.screenshot("names")
		for _, view := range []string{"events", "doctor"} {
			p.click("nav [data-view=" + view + "]")
			p.shows("#panel", names[0])
		}
		p.counts("main img", 0)
		p.until("document.documentElement.scrollWidth === innerWidth")
		p.tidy()
	})

	p.run("a restart of Locus", func(t *testing.T, p page) {
		check(t, ctl.Stop())
		p.shows("#live", "reconnecting")
		check(t, ctl.Start())
		check(t, ctl.Put("/v1/switches/late", lab.Object{}))
		p.shows("#live", "live")
		p.counts(node("late"), 1)
		p.until("performance.getEntriesByType('resource').every(e => e.name.startsWith(location.origin + '/'))")
	})

	p.run("a token", func(t *testing.T, p page) {
		p.open(demandToken(t, l, ctl, "right"))
		p.submit("dialog", "token", "wrong")
		p.shows("dialog", "refused")
		p.counts("dialog", 1)
		p.click("dialog [type=button]")
		p.click("#sign-in")
		p.submit("dialog", "token", "right")
		p.shows("#live", "live")
		p.shows(".vms", "web")
		p.until("sessionStorage.length === 1 && localStorage.length === 0")
	})

	p.run("the policy forbids markup from text", func(_ *testing.T, p page) {
		p.until("(() => { try { document.createElement('p').innerHTML = '<b>' } catch { return true } })()")
		p.until("faults.pop() === 'require-trusted-types-for'")
	})
}

// demandToken serves a proxy that guards the API with a bearer token, and returns its address.
func demandToken(t *testing.T, l *lab.Lab, ctl *lab.Controller, token string) string {
	listener, err := l.NS.Listen("127.0.0.1:0")
	check(t, err)
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: lab.APIAddress})
	proxy.Transport = ctl.HTTP.Transport
	server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.URL.Path, "/v1/") && r.Header.Get("Authorization") != "Bearer "+token {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		proxy.ServeHTTP(w, r)
	})}
	go func() { _ = server.Serve(listener) }() // It ends with the test.
	t.Cleanup(func() { server.Close() })
	return listener.Addr().String()
}
