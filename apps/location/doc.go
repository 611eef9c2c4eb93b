// Package location is the location server's directory: switches, networks and
// VMs, what is allocated to them (locations, delegates, link VLANs), and the
// store that keeps all of it.
//
// Records are immutable. A transaction replaces them, so a pointer that was
// read once stays valid and a change is a pair of pointers. A Directory has no
// lock of its own: readers may share it, and Update needs it alone.
//
// It takes no new kind: an app declares its own, and they are kept in Directory.Records.
//
// It may import ofproto, for the MAC type, and apps/internal/records, and nothing else of Locus.
package location

import "github.com/locus-sdn/locus/ofproto"

// MAC is an Ethernet address.
type MAC = ofproto.MAC
