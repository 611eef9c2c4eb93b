// Package ovsdb is a client of the Open vSwitch Database Management Protocol,
// RFC 7047, and of the few Open_vSwitch tables that a controller needs.
//
// A [Client] runs over any net.Conn, whichever side opened it. [Serve] takes
// connections from servers and [Keep] dials one again and again. Each
// connection has a [Replica] of its own that starts from the server's full
// state, so a row that went while there was no connection is not in it.
//
// It imports no other Locus package.
package ovsdb
