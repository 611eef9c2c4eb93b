package request

import (
	"io"
	"net/http"

	"github.com/locus-sdn/locus/apps/rest/api"
)

// A few bytes of JSON can take hundreds once decoded, so these bound a body too.
const (
	maxDepth      = 32
	maxValueBytes = 64 << 10
	maxObjects    = 4 * MaxBulkItems
	maxValues     = 32 * MaxBulkItems
)

// shaped fails as soon as the JSON that passes through it is over a limit. It leaves the syntax to the decoder.
type shaped struct {
	io.Reader
	// commas has a count for each array or object that is open.
	commas                  []int
	objects, values, length int
	quoted, escaped         bool
	err                     error
}

func (s *shaped) Read(buffer []byte) (int, error) {
	if s.err != nil {
		return 0, s.err
	}
	n, err := s.Reader.Read(buffer)
	for i, c := range buffer[:n] {
		if s.take(c); s.err != nil {
			return i, s.err
		}
	}
	return n, err
}

func (s *shaped) take(c byte) {
	if s.length++; s.length > maxValueBytes {
		s.refuse("a value in the body, with the space around it, is longer than the limit of %d KiB", maxValueBytes>>10)
	}
	last := len(s.commas) - 1
	switch {
	case s.escaped:
		s.escaped = false
	case s.quoted:
		s.quoted, s.escaped = c != '"', c == '\\'
	case c == '"':
		s.quoted = true
	case c == '{' || c == '[':
		if s.commas = append(s.commas, 0); len(s.commas) > maxDepth {
			s.refuse("the body nests deeper than the limit of %d levels", maxDepth)
		}
		if c == '{' {
			if s.objects++; s.objects > maxObjects {
				s.refuse("the body has more than the limit of %d objects", maxObjects)
			}
		}
	case last < 0:
	case c == '}' || c == ']':
		s.commas = s.commas[:last]
	case c == ',':
		s.length = 0
		if s.commas[last]++; s.commas[last] >= MaxBulkItems {
			s.refuse("a list in the body has more than the limit of %d items", MaxBulkItems)
		}
		if s.values++; s.values >= maxValues {
			s.refuse("the body has more than the limit of %d values", maxValues)
		}
	}
}

func (s *shaped) refuse(format string, limit int) {
	s.err = api.NewProblem(http.StatusRequestEntityTooLarge, format, limit)
}
