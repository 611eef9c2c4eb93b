package engine

import (
	"iter"
	"net/netip"
	"time"

	"github.com/locus-sdn/locus/ofproto"
)

// The kinds of CacheEntry.
const (
	// LocalEntry is a host of the border's own site.
	LocalEntry = "local"
	// RemoteEntry is one host of another site.
	RemoteEntry = "remote"
	// SummaryEntry is contiguous addresses of another site under this controller.
	SummaryEntry = "summary"
)

// CacheEntry is what a border knows of some addresses.
type CacheEntry struct {
	Kind   string
	VLAN   uint16
	Prefix netip.Prefix
	// MAC is a local host's own, and otherwise its border's.
	MAC    ofproto.MAC
	Router bool
	// Site is set for the sites of this controller, and Expires for others.
	Site    string
	Expires time.Time
}

// BorderVLAN is how one VLAN crosses at a site.
type BorderVLAN struct {
	VLAN uint16
	MAC  ofproto.MAC
	// Carrier is the border that forwards it now. It is empty during a handover.
	Master, Carrier string
	Hosts           int
}

// BorderReport shows the state of the app that runs borders. Each method takes a border's name.
type BorderReport interface {
	Cache(s State, name string) iter.Seq[CacheEntry]
	VLANs(s State, name string) []BorderVLAN
}

// Borders returns the report of the app that runs borders, or nil if there is none.
func (e *Engine) Borders() BorderReport {
	for _, app := range e.config.Apps {
		if app.Borders != nil {
			return app.Borders
		}
	}
	return nil
}
