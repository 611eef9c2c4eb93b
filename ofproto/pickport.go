package ofproto

import (
	"fmt"
	"strings"
)

const (
	maxPickedPorts      = 2048
	bundleHighestWeight = 1
)

// PickPort hashes the packet, and stores one of the Ports that are live in Dst,
// or 0xffff if none is. When a port fails, only what had picked it picks anew.
// Unlike a select group it has a Basis, and takes no further pass through the datapath.
type PickPort struct {
	Fields HashFields
	Basis  uint16
	Ports  []uint32 // up to 2,048
	Dst    Range
}

func (a PickPort) String() string {
	ports := make([]string, len(a.Ports))
	for i, port := range a.Ports {
		ports[i] = portString(port)
	}
	return fmt.Sprintf("bundle_load(%s,%d,hrw,ofport,%s,members:%s)", a.Fields.name(), a.Basis, a.Dst, strings.Join(ports, ","))
}

func (a PickPort) appendTo(b []byte) []byte {
	out := InPort.appendHeader(appendNicira(b, nxBundleLoad, bundleHighestWeight, uint16(a.Fields), a.Basis))
	out = be.AppendUint16(be.AppendUint16(out, uint16(len(a.Ports))), a.Dst.packed())
	out = appendZeros(a.Dst.Field.appendHeader(out), 4)
	for _, port := range a.Ports {
		out = be.AppendUint16(out, uint16(port))
	}
	return endAction(out, len(b))
}

func (r *reader) pickPort() Action {
	algorithm, a := r.u16(), PickPort{Fields: HashFields(r.u16()), Basis: r.u16()}
	if algorithm != bundleHighestWeight || r.field() != InPort {
		return nil
	}
	n := int(r.u16())
	a.Dst = r.packedRange()
	r.skip(4)
	for ports := r.sub(2 * n); ports.more(); {
		a.Ports = append(a.Ports, widenPort(uint32(ports.u16())))
	}
	return a
}
