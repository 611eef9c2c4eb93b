package api

import (
	"fmt"
	"net/http"
)

// ProblemType is the media type of a Problem.
const ProblemType = "application/problem+json"

// Problem is an error as RFC 9457 describes it.
type Problem struct {
	Title  string       `json:"title"`
	Status int          `json:"status"`
	Detail string       `json:"detail" doc:"The whole cause in one line"`
	Errors []FieldError `json:"errors,omitempty"`

	Stored      bool          `json:"stored,omitempty" doc:"The write was stored. With any other problem nothing has changed"`
	Unconfirmed []Unconfirmed `json:"unconfirmed,omitempty" doc:"The switches that did not confirm a stored write"`
}

// FieldError is what is wrong with one field or parameter.
type FieldError struct {
	Item    *int   `json:"item,omitempty" doc:"The position in a bulk write, from 0"`
	Field   string `json:"field,omitempty"`
	Message string `json:"message"`
}

// Unconfirmed is a switch that did not confirm a write.
type Unconfirmed struct {
	Switch string `json:"switch"`
	Reason string `json:"reason"`
}

// NewProblem returns a Problem with a formatted detail.
func NewProblem(status int, format string, args ...any) *Problem {
	return &Problem{Title: http.StatusText(status), Status: status, Detail: fmt.Sprintf(format, args...)}
}

func (p *Problem) Error() string { return p.Detail }

// GetStatus returns the reply's HTTP status.
func (p *Problem) GetStatus() int { return p.Status }

// ContentType returns ProblemType, whatever the client asked for.
func (*Problem) ContentType(string) string { return ProblemType }
