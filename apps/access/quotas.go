package access

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// Quotas are the most that a tenant's tokens can take of what all tenants share. A field of 0 has its default.
type Quotas struct {
	// Networks and VMs count a tenant's in the whole fabric.
	Networks, VMs int
	// HypervisorNetworks counts its networks on one hypervisor, and SwitchVMs its VMs on one switch.
	HypervisorNetworks, SwitchVMs int
	// Requests counts its requests that are under way, and Streams the event streams among them.
	Requests, Streams int
	// BodyMiB counts its large bodies that are under way, and ReplyMiB its large replies that its clients have yet to take.
	BodyMiB, ReplyMiB int
}

// WithDefaults fills in the quotas that are 0.
func (q Quotas) WithDefaults() Quotas {
	return Quotas{
		Networks: cmp.Or(q.Networks, 50_000), VMs: cmp.Or(q.VMs, 500_000),
		HypervisorNetworks: cmp.Or(q.HypervisorNetworks, 1_000), SwitchVMs: cmp.Or(q.SwitchVMs, 20_000),
		Requests: cmp.Or(q.Requests, 256), Streams: cmp.Or(q.Streams, 32), BodyMiB: cmp.Or(q.BodyMiB, 64), ReplyMiB: cmp.Or(q.ReplyMiB, 32),
	}
}

// Set changes one quota, given as NAME=N.
func (q *Quotas) Set(setting string) error {
	fields := map[string]*int{
		"networks": &q.Networks, "vms": &q.VMs, "hypervisor-networks": &q.HypervisorNetworks, "switch-vms": &q.SwitchVMs,
		"requests": &q.Requests, "streams": &q.Streams, "body-mib": &q.BodyMiB, "reply-mib": &q.ReplyMiB,
	}
	name, value, _ := strings.Cut(setting, "=")
	if fields[name] == nil {
		return fmt.Errorf("%q is not one of %s", name, strings.Join(slices.Sorted(maps.Keys(fields)), ", "))
	}
	n, err := strconv.Atoi(value)
	if err != nil || n < 1 {
		return fmt.Errorf("%q is not %s=N, with an N of 1 or more", setting, name)
	}
	*fields[name] = n
	return nil
}
