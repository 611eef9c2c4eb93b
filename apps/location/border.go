package location

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"
)

// Limits and defaults of a border's settings.
const (
	DefaultCacheSeconds = 30
	DefaultProbeSeconds = 60
	maxBorderSeconds    = 24 * 60 * 60
	// derivedMACStart makes a derived MAC unicast and locally administered.
	derivedMACStart = 0x06
)

// BorderSettings is how a border stands between its site and the interconnect.
type BorderSettings struct {
	Site         string   `json:"site"`
	SitePort     string   `json:"site_port"`
	Interconnect []string `json:"interconnect"`
	// VLANs and Master are in order. VLAN 0 is untagged.
	VLANs        []uint16 `json:"vlans"`
	Master       []uint16 `json:"master,omitempty"`
	MAC          MAC      `json:"mac"`
	CacheSeconds int      `json:"cache_seconds"`
	ProbeSeconds int      `json:"probe_seconds"`
}

// BorderSpec is a border's settings as the operator declares them.
type BorderSpec struct {
	Site         string   `json:"site" doc:"The name of the site that the border stands for"`
	SitePort     string   `json:"site_port" doc:"The interface toward the site"`
	Interconnect []string `json:"interconnect" doc:"The interfaces toward the other sites. No frame passes from one to another"`
	VLANs        []int    `json:"vlans,omitempty" doc:"The VLANs that cross. 0 is untagged, and the default"`
	Master       []int    `json:"master,omitempty" doc:"Those of vlans that this border carries while both borders of the site live"`
	MAC          string   `json:"mac,omitempty" doc:"The address that stands for the site. Derived from the site's and the switch's names if left out"`
	CacheSeconds *int     `json:"cache_seconds,omitempty" doc:"How long the border answers for a remote host. The default is 30, and 0 is no cache"`
	ProbeSeconds int      `json:"probe_seconds,omitempty" doc:"How long a local host may be silent before the border checks on it. The default is 60"`
}

// Has reports whether a VLAN crosses at the border.
func (b *BorderSettings) Has(vlan uint16) bool {
	_, found := slices.BinarySearch(b.VLANs, vlan)
	return found
}

// Masters reports whether the border was declared the master of a VLAN.
func (b *BorderSettings) Masters(vlan uint16) bool {
	_, found := slices.BinarySearch(b.Master, vlan)
	return found
}

func (b *BorderSettings) spec() *BorderSpec {
	if b == nil {
		return nil
	}
	numbers := func(vlans []uint16) (list []int) {
		for _, vlan := range vlans {
			list = append(list, int(vlan))
		}
		return list
	}
	return &BorderSpec{
		Site: b.Site, SitePort: b.SitePort, Interconnect: slices.Clone(b.Interconnect), VLANs: numbers(b.VLANs), Master: numbers(b.Master),
		MAC: b.MAC.String(), CacheSeconds: new(b.CacheSeconds), ProbeSeconds: b.ProbeSeconds,
	}
}

// parse returns the settings of the switch s, which are nil unless it is a border.
func (spec *BorderSpec) parse(s *Switch) (b *BorderSettings, err error) {
	switch {
	case spec == nil && s.Role == Border:
		return nil, Refuse(Invalid, "border", "a border needs its site, site_port and interconnect")
	case spec == nil:
		return nil, nil
	case s.Role != Border:
		return nil, Refuse(Invalid, "border", "only a border has these settings, and this is a %s; set role to border", s.Role)
	case s.VTEP.IsValid():
		return nil, Refuse(Invalid, "vtep", "a border has no VTEP; name its VXLAN ports in border.interconnect")
	case s.Forwarding != Bridged:
		return nil, Refuse(Invalid, "forwarding", "a border is no first hop, so it cannot be %s", s.Forwarding)
	}
	b = &BorderSettings{Site: spec.Site, CacheSeconds: DefaultCacheSeconds, ProbeSeconds: cmp.Or(spec.ProbeSeconds, DefaultProbeSeconds)}
	if spec.CacheSeconds != nil {
		b.CacheSeconds = *spec.CacheSeconds
	}
	err = cmp.Or(checkName("border.site", spec.Site), spec.parsePorts(b), spec.parseVLANs(b),
		checkSeconds("border.cache_seconds", b.CacheSeconds), checkSeconds("border.probe_seconds", b.ProbeSeconds))
	if err != nil {
		return nil, err
	}
	if spec.MAC != "" {
		b.MAC, err = parseMAC("border.mac", spec.MAC)
		return b, err
	}
	sum := sha256.Sum256([]byte(spec.Site + "\x00" + s.Name))
	b.MAC = MAC(sum[:])
	b.MAC[0] = derivedMACStart
	return b, nil
}

func checkSeconds(field string, seconds int) error {
	if seconds < 0 || seconds > maxBorderSeconds {
		return Refuse(Invalid, field, "%d is not from 0 to %d", seconds, maxBorderSeconds)
	}
	return nil
}

func (spec *BorderSpec) parsePorts(b *BorderSettings) (err error) {
	port := func(field, name string) (string, error) {
		if len(name) > MaxPortBytes {
			return "", Refuse(Invalid, field, "%q is longer than the %d bytes of an interface's name", name, MaxPortBytes)
		}
		return name, checkName(field, name)
	}
	if b.SitePort, err = port("border.site_port", spec.SitePort); err != nil {
		return err
	}
	switch b.Interconnect, err = parseList("border.interconnect", spec.Interconnect, port); {
	case err != nil:
		return err
	case len(b.Interconnect) == 0:
		return Refuse(Invalid, "border.interconnect", "must name a port")
	case slices.Contains(b.Interconnect, b.SitePort):
		return Refuse(Invalid, "border.interconnect", "%q is the site port", b.SitePort)
	}
	return nil
}

func (spec *BorderSpec) parseVLANs(b *BorderSettings) (err error) {
	parse := func(field string, numbers []int) (vlans []uint16, _ error) {
		for i, n := range numbers {
			at, repeated := slices.BinarySearch(vlans, uint16(n))
			if n < 0 || n > maxVLAN {
				return nil, Refuse(Invalid, fmt.Sprintf("%s[%d]", field, i), "%d is not from 0 (untagged) to %d", n, maxVLAN)
			} else if repeated {
				return nil, Refuse(Invalid, fmt.Sprintf("%s[%d]", field, i), "%d is listed twice", n)
			}
			vlans = slices.Insert(vlans, at, uint16(n))
		}
		return vlans, nil
	}
	if b.VLANs, err = parse("border.vlans", spec.VLANs); err != nil {
		return err
	}
	if len(b.VLANs) == 0 {
		b.VLANs = []uint16{0}
	}
	if b.Master, err = parse("border.master", spec.Master); err != nil {
		return err
	}
	for _, vlan := range b.Master {
		if !b.Has(vlan) {
			return Refuse(Invalid, "border.master", "VLAN %d is not in border.vlans", vlan)
		}
	}
	return nil
}

// checkBorder refuses a border that would loop frames with another, or be mistaken for it.
func (tx *Tx) checkBorder(s *Switch) error {
	if s.Border == nil {
		return nil
	}
	if peer := tx.Switch(s.Peer); peer != nil && peer.Border != nil && peer.Border.Site != s.Border.Site {
		return Refuse(Conflict, "peer", "%q is a border of site %q, not of %q", peer.Name, peer.Border.Site, s.Border.Site)
	}
	var partners []*Switch
	for site := range tx.BorderSites() {
		for _, other := range tx.Borders(site) {
			switch {
			case other.Name == s.Name:
			case other.Border.MAC == s.Border.MAC:
				return Refuse(Conflict, "border.mac", "%s belongs to border %q", s.Border.MAC, other.Name)
			case site == s.Border.Site:
				partners = append(partners, other)
			case other.Peer == s.Name:
				return Refuse(Conflict, "border.site", "border %q of site %q names this switch as its peer", other.Name, site)
			}
		}
	}
	if len(partners) > 1 {
		return Refuse(Conflict, "border.site", "site %q has two borders already, %q and %q", s.Border.Site, partners[0].Name, partners[1].Name)
	}
	for _, other := range partners {
		if s.Peer != other.Name && (s.Peer != "" || other.Peer != s.Name) {
			return Refuse(Conflict, "peer", "site %q has the border %q already; name it as peer", s.Border.Site, other.Name)
		}
		if !slices.ContainsFunc(s.Border.VLANs, other.Border.Has) {
			return Refuse(Conflict, "border.vlans", "has no VLAN in common with peer %q, so neither can back up the other", other.Name)
		}
		if i := slices.IndexFunc(s.Border.Master, other.Border.Masters); i >= 0 {
			return Refuse(Conflict, "border.master", "border %q is the master of VLAN %d; take it from there first", other.Name, s.Border.Master[i])
		}
	}
	return nil
}

func (d *Directory) indexBorder(s *Switch, add bool) {
	if s.Border == nil {
		return
	}
	pair := slices.Clone(d.borders[s.Border.Site])
	edit(&pair, add, s, func(a, b *Switch) int { return strings.Compare(a.Name, b.Name) })
	put(d.borders, s.Border.Site, pair, len(pair) > 0)
}

// BorderSites yields the name of each site that has a border, in no order.
func (d *Directory) BorderSites() iter.Seq[string] { return maps.Keys(d.borders) }

// Borders returns the one or two borders of a site, in order of name.
func (d *Directory) Borders(site string) []*Switch { return d.borders[site] }

// BordersOf returns the borders of a site that have a VLAN, the master first.
// If neither was declared master, the first by name is.
func (d *Directory) BordersOf(site string, vlan uint16) []*Switch {
	pair := slices.DeleteFunc(slices.Clone(d.borders[site]), func(s *Switch) bool { return !s.Border.Has(vlan) })
	if len(pair) > 1 && pair[1].Border.Masters(vlan) {
		slices.Reverse(pair)
	}
	return pair
}
