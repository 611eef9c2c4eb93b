package document

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// JoinPairs spells a map for one cell: KEY=VALUE with commas between, in order of key. A pair with a comma is quoted as in CSV.
func JoinPairs(pairs map[string]string) string {
	var cells []string
	for _, key := range slices.Sorted(maps.Keys(pairs)) {
		pair := key + "=" + pairs[key]
		if strings.ContainsAny(pair, `,;"{`) {
			pair = `"` + strings.ReplaceAll(pair, `"`, `""`) + `"`
		}
		cells = append(cells, pair)
	}
	return strings.Join(cells, ",")
}

// splitPairs reads what JoinPairs gives. It also takes a JSON object, and pairs between semicolons or on lines of their own.
func splitPairs(text string) (pairs map[string]string, _ error) {
	if text = strings.TrimSpace(text); strings.HasPrefix(text, "{") {
		if json.Unmarshal([]byte(text), &pairs) != nil {
			return nil, fmt.Errorf("%.60q is not a JSON object of texts", text)
		}
		return pairs, nil
	}
	reader := csv.NewReader(strings.NewReader(text))
	reader.TrimLeadingSpace, reader.FieldsPerRecord = true, -1
	if !strings.ContainsAny(text, `,"`) {
		reader.Comma = ';'
	}
	lines, err := reader.ReadAll()
	if err != nil {
		return nil, fmt.Errorf("%.60q is not KEY=VALUE pairs between commas; put a pair that has a quote in quotes, and double its own", text)
	}
	for _, pair := range slices.Concat(lines...) {
		key, value, found := strings.Cut(pair, "=")
		key = strings.TrimSpace(key)
		switch _, twice := pairs[key]; {
		case !found && key == "":
			continue
		case !found:
			return nil, fmt.Errorf("%.60q is not KEY=VALUE", pair)
		case twice:
			return nil, fmt.Errorf("%.60q is given twice", key)
		case pairs == nil:
			pairs = map[string]string{}
		}
		pairs[key] = strings.TrimSpace(value)
	}
	return pairs, nil
}
