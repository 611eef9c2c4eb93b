package apps

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"testing"

	"github.com/locus-sdn/locus/apps/internal/engine"
	"github.com/locus-sdn/locus/apps/internal/pipeline"
)

// layout returns what all the apps declare.
func layout(t testing.TB) *pipeline.Declarations {
	e, err := engine.New(engine.Config{Store: discard{}, Apps: Config{}.all()})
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
	for _, table := range layout(t).Tables() {
		purpose := layout(t).Purpose(table.ID)
		row := fmt.Sprintf("| %d `%s` | %s |", table.ID, table.Name, purpose)
		if i := slices.Index(rows, row); purpose == "" {
			t.Errorf("table %s has no sentence", table.Name)
		} else if i < 0 {
			t.Errorf("docs/pipeline.md lacks the row\n%s", row)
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
