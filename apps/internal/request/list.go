package request

import (
	"encoding/base64"
	"iter"
	"slices"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/locus-sdn/locus/apps/location"
)

// List is the input of a route that lists objects.
type List struct {
	Limit int    `query:"limit" default:"1000" minimum:"1" maximum:"100000" doc:"The most items on the page"`
	Next  string `query:"next" doc:"The next token of the page before"`
	Q     string `query:"q" doc:"Keep the items that have this text in a name or an address, in either case"`

	after string
}

// Resolve implements huma.Resolver.
func (l *List) Resolve(huma.Context) []error {
	after, err := base64.RawURLEncoding.DecodeString(l.Next)
	if err != nil {
		return []error{location.Refuse(location.Invalid, "next", "%q is not the token of an earlier page", clip(l.Next))}
	}
	l.after, l.Q = string(after), strings.ToLower(strings.TrimSpace(l.Q))
	return nil
}

// Finds reports whether q is empty or occurs in one of the texts.
func (l *List) Finds(texts ...string) bool {
	return l.Q == "" || slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(strings.ToLower(text), l.Q) })
}

// Select returns the page's items in order of key, and the token of the next
// page. It takes all in any order, in one pass, and holds two pages at most.
func Select[T any](l *List, all iter.Seq[T], key func(T) string, keep func(T) bool) (page []T, next string) {
	// Once the page is full, last is its last key, and there is more to come.
	var last string
	trim := func() {
		slices.SortFunc(page, func(a, b T) int { return strings.Compare(key(a), key(b)) })
		if len(page) > l.Limit {
			page = page[:l.Limit]
			last = key(page[l.Limit-1])
		}
	}
	for item := range all {
		if k := key(item); k > l.after && (last == "" || k < last) && keep(item) {
			if page = append(page, item); len(page) > 2*l.Limit {
				trim()
			}
		}
	}
	trim()
	return page, base64.RawURLEncoding.EncodeToString([]byte(last))
}
