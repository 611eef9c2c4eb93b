package request

import (
	"net/http"
	"regexp"
	"strings"

	"github.com/locus-sdn/locus/apps/rest/api"
)

// ConditionalWrite is the input of a route that changes one object, if it is as the client expects (RFC 9110, section 13).
type ConditionalWrite struct {
	NamedWrite
	IfMatch     string `header:"If-Match" doc:"Write only if the object has this ETag, or with * if it exists"`
	IfNoneMatch string `header:"If-None-Match" doc:"With *, write only if the object does not exist"`
}

// entityTag takes a tag without its quotes too, as a shell leaves it.
var entityTag = regexp.MustCompile(`(W/)?("[^"]*"|[^\s,"]+)`)

// matches reports whether a header is given, and whether it lists etag.
func (w *Write) matches(header, etag string, weak bool) (given, matches bool) {
	w.ctx.EachHeader(func(name, value string) {
		if !strings.EqualFold(name, header) {
			return
		}
		given = true
		for _, tag := range entityTag.FindAllStringSubmatch(value, -1) {
			same := strings.Trim(tag[2], `"`) == strings.Trim(etag, `"`) && (weak || tag[1] == "")
			matches = matches || etag != "" && (same || tag[0] == "*")
		}
	})
	return given, matches
}

// Conditional reports whether the request has a precondition.
func (w *Write) Conditional() bool {
	match, _ := w.matches("If-Match", "", false)
	noneMatch, _ := w.matches("If-None-Match", "", true)
	return match || noneMatch
}

// CheckConditions refuses a write whose preconditions do not hold. An object that does not exist has the etag "".
func (w *Write) CheckConditions(noun, name, etag string) error {
	failed := func(header, format string) error {
		problem := api.NewProblem(http.StatusPreconditionFailed, format, noun, name)
		problem.Errors = []api.FieldError{{Field: header, Message: problem.Detail}}
		return problem
	}
	if given, matches := w.matches("If-Match", etag, false); given && etag == "" {
		return failed("If-Match", "there is no %s %q")
	} else if given && !matches {
		return failed("If-Match", "%s %q has changed since it was read; read it again")
	}
	if _, matches := w.matches("If-None-Match", etag, true); matches {
		return failed("If-None-Match", "%s %q exists already")
	}
	return nil
}
