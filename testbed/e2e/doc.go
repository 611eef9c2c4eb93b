// Package e2e holds the end-to-end tests: the locus binary, real Open vSwitch
// and real hosts, seen only through the API, the command line and the wire.
// It imports only the testbed's own packages.
//
// The tests need root. With LOCUS_TEST_DATAPATH=system they use the kernel datapath.
package e2e
