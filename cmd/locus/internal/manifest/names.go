package manifest

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
)

// joinNames puts names in one cell: as words if that keeps them, and else as a JSON array.
func joinNames(names []string) string {
	cell := strings.Join(names, " ")
	if back, err := splitNames(cell); err == nil && slices.Equal(back, names) {
		return cell
	}
	array, _ := json.Marshal(names) // texts cannot fail
	return string(array)
}

func splitNames(cell string) (names []string, _ error) {
	if !strings.HasPrefix(strings.TrimSpace(cell), "[") {
		return words([]string{cell}), nil
	}
	if json.Unmarshal([]byte(cell), &names) != nil {
		return nil, fmt.Errorf("%.60q is not a JSON array of texts", cell)
	}
	return names, nil
}
