// Package api holds the REST API's wire types and a Go client.
//
// An object is its declaration, as package location defines it, and read-only
// fields. A write may carry the read-only fields, so that what was read can be
// edited and sent back.
//
// It may import apps/location and nothing else of Locus.
package api
