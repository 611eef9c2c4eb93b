package pipeline

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"

	"github.com/locus-sdn/locus/apps/location"
)

// Digest returns a number that follows from its arguments alone.
func Digest(parts ...any) uint64 {
	sum := sha256.Sum256(fmt.Appendf(nil, "%#v", parts))
	return binary.BigEndian.Uint64(sum[:])
}

// DefaultRoutingTable is a gateway's routing table for segments with no tenant.
const DefaultRoutingTable = 0

// RoutingTableOf returns the id of a tenant's routing table. It follows from the name, so it needs no record.
func RoutingTableOf(tenant string) uint64 {
	if tenant == "" {
		return DefaultRoutingTable
	}
	return Digest(tenant)>>(64-MACBits) | 1
}

// OutsideID returns the value of Network for a gateway's outside link.
func OutsideID(link *location.Segment) uint64 {
	// This bit keeps the ids of outside links apart from those of networks.
	const outside = 1 << 31
	return Digest(link.Tenant, link.Port, link.VLAN) | outside
}
