// Package table reads CSV as people and spreadsheets write it: in any common
// encoding, with any common separator, under a title, and with blank rows. Its
// errors name the line. It imports nothing of Locus.
package table

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Column is a column that the caller knows. A heading matches its name or an
// alias, whatever its case, spaces and punctuation.
type Column struct {
	Name     string
	Aliases  []string
	Required bool
}

// Table is a file whose header has been found.
type Table struct {
	// Separator is what stands between cells.
	Separator rune
	// Unknown is the headings that match no Column. Their cells are not read.
	Unknown []string

	// body is the text from the header on, which is line first of the file.
	body    string
	first   int
	header  []string
	indexOf map[string]int
}

// maxTitleLines is how far down the header is looked for.
const maxTitleLines = 50

// Open finds the header of a text, as [Text] returns it. That is the first line
// with each required column. Lines above it are skipped.
func Open(text string, columns []Column) (*Table, error) {
	separators := []rune{',', ';', '\t', '|'}
	nearest, rest := &Table{}, text
	for number := 1; rest != "" && number <= maxTitleLines; number++ {
		line, after, _ := strings.Cut(rest, "\n")
		if named, ok := strings.CutPrefix(strings.ToLower(strings.Trim(line, `"`)), "sep="); ok && named != "" {
			separator, _ := utf8.DecodeRuneInString(named)
			separators = []rune{separator}
		}
		for _, separator := range separators {
			t := &Table{Separator: separator, body: rest, first: number}
			err := t.match(line, columns)
			if len(t.indexOf) > 0 && len(t.missing(columns)) == 0 {
				return t, err
			}
			if len(t.indexOf) > len(nearest.indexOf) {
				nearest = t
			}
		}
		rest = after
	}
	missing := strings.Join(nearest.missing(columns), ", ")
	if nearest.first == 0 {
		return nil, fmt.Errorf("it has no header line; one must name the columns %s", missing)
	}
	if err := nearest.CheckSpelling(columns); err != nil {
		return nil, err
	}
	return nil, fmt.Errorf("line %d: the header lacks the column %s", nearest.first, missing)
}

func (t *Table) reader(text string) *csv.Reader {
	r := csv.NewReader(strings.NewReader(text))
	r.Comma, r.FieldsPerRecord, r.TrimLeadingSpace = t.Separator, -1, !unicode.IsSpace(t.Separator)
	return r
}

// match reads a line as the header.
func (t *Table) match(line string, columns []Column) (err error) {
	t.header, _ = t.reader(line).Read() // A line that is not CSV is a title.
	t.indexOf = map[string]int{}
	for i, heading := range t.header {
		found := Find(columns, heading)
		if found < 0 {
			if heading = trim(heading); heading != "" {
				t.Unknown = append(t.Unknown, heading)
			}
			continue
		}
		name := columns[found].Name
		if earlier, twice := t.indexOf[name]; twice {
			err = fmt.Errorf("line %d: the headings %q and %q both mean %s", t.first, t.header[earlier], heading, name)
		}
		t.indexOf[name] = i
	}
	return err
}

func (t *Table) missing(columns []Column) (names []string) {
	for _, c := range columns {
		if c.Required && !t.Has(c.Name) {
			names = append(names, c.Name)
		}
	}
	return names
}

// Has reports whether the file has a column.
func (t *Table) Has(column string) bool {
	_, has := t.indexOf[column]
	return has
}

func plain(heading string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, heading)
}

// trim removes spaces, and the invisible characters that come with pasted text.
func trim(cell string) string {
	return strings.TrimFunc(cell, func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) })
}

// Row is one line below the header.
type Row struct {
	// Line is its number in the file, from 1.
	Line  int
	cells []string
	table *Table
}

// Get returns a cell without the spaces around it, or "" if there is none.
func (r Row) Get(column string) string {
	if i, has := r.table.indexOf[column]; has && i < len(r.cells) {
		return r.cells[i]
	}
	return ""
}

// Errorf returns an error that names the row's line.
func (r Row) Errorf(format string, args ...any) error {
	return fmt.Errorf("line %d: %w", r.Line, fmt.Errorf(format, args...))
}

// Rows yields the rows, except blank ones and repeats of the header. It ends after an error.
func (t *Table) Rows() iter.Seq2[Row, error] {
	return func(yield func(Row, error) bool) {
		r := t.reader(t.body)
		for {
			cells, err := r.Read()
			if bad, ok := errors.AsType[*csv.ParseError](err); ok {
				yield(Row{}, fmt.Errorf("line %d: %w", t.first+bad.StartLine-1, bad.Err))
				return
			}
			if errors.Is(err, io.EOF) {
				return
			}
			line, _ := r.FieldPos(0)
			row := Row{Line: t.first + line - 1, table: t}
			isHeader := slices.EqualFunc(cells, t.header, func(a, b string) bool { return trim(a) == trim(b) })
			for i, cell := range cells {
				if cells[i] = trim(cell); cells[i] != "" {
					row.cells = cells[:i+1]
				}
			}
			if len(row.cells) > len(t.header) {
				yield(Row{}, row.Errorf("it has %d cells, and the header %d; put quotes around a cell that contains %q", len(row.cells), len(t.header), t.Separator))
				return
			}
			if len(row.cells) > 0 && !isHeader && !yield(row, nil) {
				return
			}
		}
	}
}
