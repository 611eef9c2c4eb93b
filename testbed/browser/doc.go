// Package browser tests the web view in headless Chromium, against the locus
// binary in a lab. It imports only the packages of testbed/internal.
package browser
