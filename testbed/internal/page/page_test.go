package page_test

import (
	"reflect"
	"testing"

	"github.com/locus-sdn/locus/testbed/internal/page"
)

func TestBlocks(t *testing.T) {
	for name, c := range map[string]struct {
		markdown string
		want     []page.Block
	}{
		"fenced":      {"a `b`\n```sh\nls\n```\n", []page.Block{{Line: 2, Language: "sh", Text: "ls\n"}}},
		"no language": {"~~~\nls\n~~~", []page.Block{{Line: 1, Text: "ls\n"}}},
		"in a list":   {"1. a\n\n   ```xml\n   <a>\n     <b/>\n   ```\n", []page.Block{{Line: 3, Language: "xml", Text: "<a>\n  <b/>\n"}}},
		"quoted":      {"> ```sh title\n> ls\n> ```\n", []page.Block{{Line: 1, Language: "sh", Text: "ls\n"}}},
		"indented":    {"a\n\n    ls\n    id\nb\n", []page.Block{{Line: 3, Text: "ls\nid\n"}}},
		"an excuse is for one block": {
			"<!-- not run: it reboots -->\n```\na\n```\n\n```\nb\n```\n",
			[]page.Block{{Line: 2, Text: "a\n", Excuse: "it reboots"}, {Line: 6, Text: "b\n"}},
		},
		"an excuse needs a reason": {"<!-- not run: -->\n```\na\n```\n", []page.Block{{Line: 2, Text: "a\n"}}},
	} {
		if got, err := page.Blocks(c.markdown); err != nil || !reflect.DeepEqual(got, c.want) {
			t.Errorf("%s: got %+v, %v, want %+v", name, got, err, c.want)
		}
	}
	if _, err := page.Blocks("```sh\nls\n"); err == nil {
		t.Error("a block that is not closed passed")
	}
}

func TestSteps(t *testing.T) {
	for block, want := range map[page.Block][]page.Step{
		{Language: "sh", Text: "# a\nb \\\nc\n\nd # e\n"}: {{Prompt: "$", Command: "b c"}, {Prompt: "$", Command: "d # e"}},
		{Language: "console", Text: "$ a\n# b\nmininet> c\n"}: {
			{Prompt: "$", Command: "a", Output: []string{"# b"}}, {Prompt: "mininet>", Command: "c"},
		},
	} {
		if got := block.Steps(); !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %+v, want %+v", block.Text, got, want)
		}
	}
}

func TestCheck(t *testing.T) {
	step := page.Step{Output: []string{"a  1.2", "...", "took ... ms"}}
	for got, passes := range map[string]bool{
		"x\n a\t1.2\r\ny\ntook 5 ms\n": true,
		"took 5 ms\na 1.2":             false,
		"a 112\ntook 5 ms":             false,
		"a 1.23\ntook 5 ms":            false,
		"":                             false,
	} {
		if err := step.Check(got); (err == nil) != passes {
			t.Errorf("%q gave %v", got, err)
		}
	}
}
