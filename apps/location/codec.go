package location

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"net/netip"
)

// A VM is stored in binary, because a million must load in seconds:
//
//	id, flags, vlan, tag        unsigned varints
//	mac, location               6 bytes each
//	network, switch, port       a varint length and the bytes
//	ips                         a varint count, then each as a length and 4 or 16 bytes
//	extra                       JSON to the end of the record, if any
//
// Every other record is JSON.

// flags lists the VM's booleans from bit 0 up. Only append to it.
func (vm *VM) flags() [8]*bool {
	return [...]*bool{&vm.Translated, &vm.Router, &vm.DHCPServer, &vm.Learned, &vm.Bound, &vm.Routed, &vm.Assigned, &vm.Open}
}

func encodeVM(vm *VM) ([]byte, error) {
	var flags uint64
	for bit, set := range vm.flags() {
		if *set {
			flags |= 1 << bit
		}
	}
	data := make([]byte, 0, 64)
	for _, n := range []uint64{uint64(vm.ID), flags, uint64(vm.VLAN), uint64(vm.Tag)} {
		data = binary.AppendUvarint(data, n)
	}
	data = append(append(data, vm.MAC[:]...), vm.Location[:]...)
	for _, text := range []string{vm.Network, vm.Switch, vm.Port} {
		data = append(binary.AppendUvarint(data, uint64(len(text))), text...)
	}
	data = binary.AppendUvarint(data, uint64(len(vm.IPs)))
	for _, ip := range vm.IPs {
		data = append(append(data, byte(ip.BitLen()/8)), ip.AsSlice()...)
	}
	if vm.Extra == noExtra {
		return data, nil
	}
	extra, err := json.Marshal(vm.Extra)
	return append(data, extra...), err
}

// reader consumes a record. Reading past its end gives zeros and sets bad.
type reader struct {
	data []byte
	bad  bool
}

func (r *reader) number(limit uint64) uint64 {
	n, size := binary.Uvarint(r.data)
	if size <= 0 || n > limit {
		r.bad = true
		return 0
	}
	r.data = r.data[size:]
	return n
}

func (r *reader) bytes(n uint64) []byte {
	if n > uint64(len(r.data)) {
		r.bad = true
		return make([]byte, n)
	}
	taken := r.data[:n]
	r.data = r.data[n:]
	return taken
}

func (r *reader) text() string { return string(r.bytes(r.number(MaxNameBytes))) }

func (e extras) decodeVM(name string, data []byte) (*VM, error) {
	r := reader{data: data}
	vm := &VM{Name: name, Extra: noExtra, ID: uint32(r.number(MaxVMs))}
	flags := r.number(1<<len(vm.flags()) - 1)
	for bit, set := range vm.flags() {
		*set = flags>>bit&1 == 1
	}
	vm.VLAN, vm.Tag = uint16(r.number(maxVLAN)), uint16(r.number(maxVLAN))
	vm.MAC, vm.Location = MAC(r.bytes(6)), MAC(r.bytes(6))
	vm.Network, vm.Switch, vm.Port = intern(r.text()), intern(r.text()), r.text()
	for range r.number(MaxAddresses) {
		ip, ok := netip.AddrFromSlice(r.bytes(r.number(16)))
		r.bad = r.bad || !ok
		vm.IPs = append(vm.IPs, ip)
	}
	if r.bad || vm.ID == 0 {
		return nil, errors.New("it is cut short or holds a value out of range")
	}
	if len(r.data) > 0 {
		var err error
		vm.Extra, err = e.decode(r.data)
		return vm, err
	}
	return vm, nil
}
