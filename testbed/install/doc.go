// Package install holds the tests that install Locus as a user would, from the
// .deb and with `go install`. They need root, and leave the machine as it was.
package install
