package ovsdb

import (
	"bufio"
	"fmt"
)

// maxDepth is far more nesting than any message of the protocol has.
const maxDepth = 32

// readMessage returns the next JSON object of a stream. The protocol has no
// length field, so the bounds are checked as the bytes arrive.
func readMessage(stream *bufio.Reader, maxBytes int) ([]byte, error) {
	var text []byte
	var depth int
	var quoted, escaped bool
	for {
		c, err := stream.ReadByte()
		switch {
		case err != nil:
			return nil, err
		case depth == 0 && (c == ' ' || c == '\t' || c == '\r' || c == '\n'):
			continue
		case depth == 0 && c != '{':
			return nil, fmt.Errorf("%w: a message starts with %q, not with '{'", ErrProtocol, c)
		case len(text) == maxBytes:
			return nil, fmt.Errorf("%w: a message is longer than %d bytes", ErrProtocol, maxBytes)
		case escaped:
			escaped = false
		case quoted:
			quoted, escaped = c != '"', c == '\\'
		case c == '"':
			quoted = true
		case c == '{' || c == '[':
			if depth++; depth > maxDepth {
				return nil, fmt.Errorf("%w: a message nests deeper than %d levels", ErrProtocol, maxDepth)
			}
		case c == '}' || c == ']':
			depth--
		}
		if text = append(text, c); depth == 0 {
			return text, nil
		}
	}
}
