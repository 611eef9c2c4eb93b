package table

import "strings"

// quote before a cell tells a spreadsheet that it is text.
const quote = "'"

// Protect returns a cell that a spreadsheet does not run as a formula, and that
// keeps the spaces around it when it is read back.
func Protect(cell string) string {
	switch {
	case padded(cell):
		return quote + cell + quote
	case formula(cell):
		return quote + cell
	}
	return cell
}

// Unprotect undoes Protect.
func Unprotect(cell string) string {
	if inner, ok := enclosed(cell); ok && padded(cell) {
		return inner
	}
	if formula(cell) {
		return strings.TrimPrefix(cell, quote)
	}
	return cell
}

func formula(cell string) bool {
	cell = strings.TrimLeft(cell, quote)
	return cell != "" && strings.ContainsAny(cell[:1], "=+-@")
}

// padded reports whether a cell has spaces at an end, within any number of quotes.
func padded(cell string) bool {
	if inner, ok := enclosed(cell); ok {
		return padded(inner)
	}
	return trim(cell) != cell
}

func enclosed(cell string) (inner string, ok bool) {
	inner, opened := strings.CutPrefix(cell, quote)
	inner, closed := strings.CutSuffix(inner, quote)
	return inner, opened && closed
}
