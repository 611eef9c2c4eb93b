package apps

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/locus-sdn/locus/apps/distribution/policy"
	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
)

// layout returns what all the apps declare, under the policy that has tables of its own.
func layout(t testing.TB) *pipeline.Declarations {
	e, err := engine.New(engine.Config{Store: discard{}, Apps: Config{Distribution: policy.SALEdge}.all()})
	if err != nil {
		t.Fatal(err)
	}
	return e.Layout()
}

func TestPipelinePageHasEachTablesSentence(t *testing.T) {
	page, err := os.ReadFile("../docs/pipeline.md")
	if err != nil {
		t.Fatal(err)
	}
	rows := regexp.MustCompile("(?m)^\\| \\d+ `.*").FindAllString(string(page), -1)
	// A table that gets its number from the store has a row with none, on its feature's page.
	var manual string
	pages, _ := filepath.Glob("../docs/*.md")
	for _, path := range pages {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		manual += string(text)
	}
	declared := layout(t)
	for _, table := range declared.Tables() {
		purpose := declared.Purpose(table.ID)
		if purpose != "" && strings.Contains(manual, fmt.Sprintf("\n| `%s` | %s |", table.Name, purpose)) {
			continue
		}
		row := fmt.Sprintf("| %d `%s` | %s |", table.ID, table.Name, purpose)
		if i := slices.Index(rows, row); purpose == "" {
			t.Errorf("table %s has no sentence", table.Name)
		} else if i < 0 {
			t.Errorf("docs/pipeline.md lacks the row, and no page has it without the number\n%s", row)
		} else {
			rows = slices.Delete(rows, i, i+1)
		}
	}
	for _, row := range rows {
		t.Errorf("docs/pipeline.md has a row that is not declared so:\n%s", row)
	}
}

func TestEachReasonHasASentence(t *testing.T) {
	for _, reason := range layout(t).Reasons() {
		if reason.Name == "" || reason.Text == "" {
			t.Errorf("%+v", reason)
		}
	}
}
