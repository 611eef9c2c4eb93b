// Package bench holds the benchmarks that need real Open vSwitch bridges. It
// imports only the testbed's own packages. Run them with `make bench`.
package bench
