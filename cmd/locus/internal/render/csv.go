package render

import (
	"encoding/csv"
	"strings"
	"unicode"

	"github.com/locus-sdn/locus/cmd/locus/internal/table"
)

// writeCSV escapes only control characters, which no name has, so that names read back as they were.
func (p *Printer) writeCSV(rows [][]string) {
	out := csv.NewWriter(p.out)
	defer out.Flush()
	var cells []string
	for _, row := range rows {
		cells = cells[:0]
		for _, cell := range row {
			if strings.ContainsFunc(cell, unicode.IsControl) {
				cell = Text(cell)
			}
			cells = append(cells, table.Protect(cell))
		}
		_ = out.Write(cells) // p.out keeps the error.
	}
}
