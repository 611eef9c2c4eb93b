package sarp

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/location"
)

// The app's records are JSON, named "site/NAME" and "VLAN/IP". They let a
// controller that restarts compute the flows that its borders already hold.
const (
	recordKind = "sarp"
	sitePrefix = "site"
)

func (a *app) recall(name string, data []byte) error {
	if err := a.decode(name, data); err != nil {
		return fmt.Errorf("record %q of %s is damaged: %w", name, recordKind, err)
	}
	return nil
}

func (a *app) decode(name string, data []byte) error {
	first, rest, _ := strings.Cut(name, "/")
	if first == sitePrefix {
		s := a.site(rest)
		err := json.Unmarshal(data, s)
		for _, n := range s.Neighbors {
			n.seen = time.Now()
		}
		return err
	}
	vlan, err := strconv.ParseUint(first, 10, 12)
	if err != nil {
		return err
	}
	ip, err := netip.ParseAddr(rest)
	if err != nil {
		return err
	}
	h := &host{seen: time.Now()}
	if err := json.Unmarshal(data, h); err != nil {
		return err
	}
	a.hosts.put(address{uint16(vlan), ip}, h)
	a.site(h.Site).count(uint16(vlan), 1)
	return nil
}

// record returns the record of an item, or for nil its deletion.
func record[T any](name string, item *T) location.Record {
	r := location.Record{Kind: recordKind, Name: name}
	if item != nil {
		r.Data, _ = json.Marshal(item) // hosts and sites have nothing that cannot be encoded
	}
	return r
}

// save stores what has changed. It does not hold the lock while the disk works.
func (a *app) save(e *engine.Engine) {
	var records []location.Record
	var hosts map[address]bool
	var sites map[string]bool
	_, _ = e.Update(func(*engine.Update) error {
		hosts, sites = a.unsavedHosts, a.unsavedSites
		a.unsavedHosts, a.unsavedSites = map[address]bool{}, map[string]bool{}
		for at := range hosts {
			records = append(records, record(fmt.Sprintf("%d/%s", at.vlan, at.ip), a.hosts.get(at)))
		}
		for name := range sites {
			records = append(records, record(sitePrefix+"/"+name, a.sites[name]))
		}
		return nil
	})
	if len(records) == 0 {
		return
	}
	err := e.Store(records)
	if err != nil && !a.storeFailing {
		e.Log.WithError(err).Error("the borders' hosts were not stored; a restart would have to learn them again")
	}
	if a.storeFailing = err != nil; a.storeFailing {
		_, _ = e.Update(func(*engine.Update) error {
			maps.Copy(a.unsavedHosts, hosts)
			maps.Copy(a.unsavedSites, sites)
			return nil
		})
	}
}
