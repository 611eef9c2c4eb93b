// Package render prints results as tables, JSON or CSV. No control character in them
// reaches the terminal. It may import table.
package render

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"
	"unicode/utf16"
)

// Printer writes results in one format. Flush reports a failed write.
type Printer struct {
	out  *bufio.Writer
	json bool
	csv  bool
}

// New returns a printer for the format "table", "json" or "csv". CSV applies to tables.
func New(w io.Writer, format string) (*Printer, error) {
	if format != "table" && format != "json" && format != "csv" {
		return nil, fmt.Errorf("%q is not table, json or csv", format)
	}
	return &Printer{bufio.NewWriter(w), format == "json", format == "csv"}, nil
}

// IsCSV reports whether tables are printed as CSV.
func (p *Printer) IsCSV() bool { return p.csv }

// IsJSON reports whether results are printed as JSON.
func (p *Printer) IsJSON() bool { return p.json }

// Flush writes out what is buffered.
func (p *Printer) Flush() error { return p.out.Flush() }

// Result prints value as JSON if that is the format, and else calls plain.
func (p *Printer) Result(value any, plain func()) error {
	if !p.json {
		plain()
		return nil
	}
	var encoded bytes.Buffer
	encoder := json.NewEncoder(&encoded)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	if err := encoder.Encode(value); err != nil {
		return err
	}
	for line := range strings.Lines(encoded.String()) {
		fmt.Fprintln(p.out, escape(strings.TrimSuffix(line, "\n"), jsonEscape))
	}
	return nil
}

// Linef prints one line of text.
func (p *Printer) Linef(format string, args ...any) {
	fmt.Fprintln(p.out, Text(fmt.Sprintf(format, args...)))
}

// Table prints rows in aligned columns. An empty cell is a dash.
func (p *Printer) Table(rows [][]string) {
	if p.csv {
		p.writeCSV(rows)
		return
	}
	const gap = 2
	table := tabwriter.NewWriter(p.out, 0, 0, gap, ' ', 0)
	var cells []string
	for _, row := range rows {
		cells = cells[:0]
		for _, cell := range row {
			cells = append(cells, cmp.Or(Text(cell), "-"))
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	_ = table.Flush() // p.out keeps the error.
}

// Text returns text with every character that is not visible written as an escape.
func Text(text string) string {
	return escape(strings.ToValidUTF8(text, "\ufffd"), func(r rune) string { return strings.Trim(strconv.QuoteRune(r), "'") })
}

// Lines is Text that keeps line breaks.
func Lines(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = Text(line)
	}
	return strings.Join(lines, "\n")
}

func hidden(r rune) bool { return !unicode.IsGraphic(r) }

func escape(text string, spell func(rune) string) string {
	if !strings.ContainsFunc(text, hidden) {
		return text
	}
	var safe strings.Builder
	for _, r := range text {
		if hidden(r) {
			safe.WriteString(spell(r))
		} else {
			safe.WriteRune(r)
		}
	}
	return safe.String()
}

func jsonEscape(r rune) (escaped string) {
	for _, unit := range utf16.AppendRune(nil, r) {
		escaped += fmt.Sprintf(`\u%04x`, unit)
	}
	return escaped
}
