// Package bench holds the benchmarks that print the tables of
// docs/performance.md. Run them with `make bench`.
//
// They see Locus as a user does. They import the testbed's own packages, and
// ovsdb to write to OVN.
package bench
