package pipeline

import "github.com/locus-sdn/locus/apps/location"

// Overhead returns the bytes that a MAC-in-MAC header adds to a frame.
func Overhead(header location.Header) int {
	const ethernet, nsh, labelOrTag = 14, 24, 4
	if header == location.NSH {
		return ethernet + nsh
	}
	return ethernet + labelOrTag
}
