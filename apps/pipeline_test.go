package apps

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"testing"

	"github.com/locus-sdn/locus/apps/internal/pipeline"
	"github.com/locus-sdn/locus/ofproto"
)

func TestPipelinePageHasEachTablesSentence(t *testing.T) {
	page, err := os.ReadFile("../docs/pipeline.md")
	if err != nil {
		t.Fatal(err)
	}
	rows := regexp.MustCompile("(?m)^\\| \\d+ `.*").FindAllString(string(page), -1)
	for _, table := range pipeline.Declared.Tables() {
		purpose := pipeline.Declared.Purpose(table.ID)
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
	for _, reason := range pipeline.Reasons() {
		if reason.Name == "" || reason.Text == "" {
			t.Errorf("%+v", reason)
		}
	}
}

// A declaration is checked only against those of its own width, and reg, xreg and xxreg overlay each other.
func TestRegistersOfDifferentWidthsDoNotOverlap(t *testing.T) {
	for field := ofproto.Reg0; field <= ofproto.Reg15; field++ {
		var holders [32]string
		for _, register := range pipeline.Declared.Registers() {
			all := register.Is(0)
			all.Value = all.Mask
			for bit, taken := 0, (ofproto.Match{all}).Value(field).Lo; taken != 0; bit, taken = bit+1, taken>>1 {
				if taken&1 == 0 {
					continue
				}
				if holders[bit] != "" {
					t.Errorf("%s and %s both have bit %d of %s", holders[bit], register.Name, bit, field)
				}
				holders[bit] = register.Name
			}
		}
	}
}
