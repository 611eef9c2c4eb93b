// Package walk makes seeded random changes to a whole Locus in one process, with
// emulated switches and the virtual clock of testing/synctest. It needs no root,
// and one seed always gives one result.
//
// It uses only apps.Serve, the REST API and OpenFlow, so that compare.sh can run it
// on an earlier commit. Of the testbed it may import the emulator and craft.
package walk
