// Package ofproto speaks OpenFlow 1.3 with the Open vSwitch extensions that Locus uses.
//
// It owns matches, actions, flows, groups and meters, their wire and ovs-ofctl text forms, and the connection to one
// switch. It knows nothing of VMs, and imports only the standard library.
//
// Flows are plain values. A [Batch] encodes them, and [Conn.Commit] applies a batch atomically. Whatever a switch
// reports that this package has no name for is kept as [Unknown] or [UnknownField], so that it still prints, compares
// and can be deleted.
package ofproto
