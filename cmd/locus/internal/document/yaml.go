package document

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

const (
	// Aliases may make a file grow to this many values for each of its bytes, which ends a cycle too.
	growth   = 10
	maxDepth = 100
)

// slips are the causes of a syntax error that are hard to see, or that the parser blames on another line.
var slips = []struct {
	pattern *regexp.Regexp
	cause   string
}{
	{regexp.MustCompile("(?m)^```"), "this is a Markdown fence; delete the line"},
	{regexp.MustCompile(`(?m)^[ \t]*/[/*]`), "JSON has no comments, and YAML's start with #"},
	{regexp.MustCompile(`(?m)^ *\t[ \t]*[^\s#]`), "YAML is indented with spaces, and this has a tab"},
	{regexp.MustCompile(`(?m)(^ *-?|:)\x{a0}`), "this has a no-break space where YAML needs a plain one"},
}

func syntaxError(text string, err error) error {
	for _, slip := range slips {
		if at := slip.pattern.FindStringIndex(text); at != nil {
			return fmt.Errorf("line %d: %s", 1+strings.Count(text[:at[0]], "\n"), slip.cause)
		}
	}
	return fmt.Errorf("%s, so this is not valid YAML", strings.TrimPrefix(err.Error(), "yaml: "))
}

func parseYAML(text string) (documents []Node, _ error) {
	decoder, budget := yaml.NewDecoder(strings.NewReader(text)), growth*(len(text)+1)
	for {
		var root yaml.Node
		if err := decoder.Decode(&root); errors.Is(err, io.EOF) {
			return documents, nil
		} else if err != nil {
			return nil, syntaxError(text, err)
		}
		for _, content := range root.Content {
			node, err := convert(content, 0, &budget)
			if err != nil {
				return nil, err
			}
			if node.Kind != Null {
				documents = append(documents, node)
			}
		}
	}
}

func convert(from *yaml.Node, depth int, budget *int) (n Node, err error) {
	n.Line = from.Line
	if *budget--; *budget < 0 || depth > maxDepth {
		return n, n.Errorf("this is nested too deeply, or its aliases repeat too much")
	}
	items := make([]Node, len(from.Content))
	for i, content := range from.Content {
		if items[i], err = convert(content, depth+1, budget); err != nil {
			return n, err
		}
	}
	switch from.Kind {
	case yaml.AliasNode:
		return convert(from.Alias, depth+1, budget)
	case yaml.SequenceNode:
		n.Kind, n.Items = List, items
	case yaml.MappingNode:
		n.Kind = Mapping
		n.Items, err = pair(items)
	default:
		if from.ShortTag() != "!!null" {
			n.Kind, n.Text = Scalar, from.Value
		}
	}
	return n, err
}

// pair joins a mapping's keys to their values, and takes in the mappings under the key "<<".
func pair(flat []Node) (items []Node, _ error) {
	var merged []Node
	for two := range slices.Chunk(flat, 2) {
		switch key, value := two[0], two[1]; {
		case key.Kind != Scalar:
			return nil, key.Errorf("a key must be a word, not %s", key.Kind)
		case key.Text == "<<" && value.Kind == Mapping:
			merged = append(merged, value.Items...)
		case key.Text == "<<" && value.Kind == List:
			for _, mapping := range value.Items {
				merged = append(merged, mapping.Items...)
			}
		default:
			value.Key, value.Line = key.Text, key.Line
			items = append(items, value)
		}
	}
	for _, item := range merged {
		if !slices.ContainsFunc(items, func(own Node) bool { return own.Key == item.Key }) {
			items = append(items, item)
		}
	}
	return items, nil
}

// WriteYAML writes a JSON object of lists as YAML, with each item of a list on one line.
func WriteYAML(w io.Writer, object string) error {
	documents, err := parseJSON(object)
	if err != nil {
		return err
	}
	var out strings.Builder
	for _, list := range documents[0].Items {
		if len(list.Items) == 0 {
			out.WriteString(list.Key + ": []\n")
			continue
		}
		out.WriteString(list.Key + ":\n")
		for _, item := range list.Items {
			line, err := yaml.Marshal(item.flow())
			if err != nil {
				return err
			}
			out.WriteString("  - " + string(line))
		}
	}
	_, err = io.WriteString(w, out.String())
	return err
}

// Text stands bare if every version of YAML takes it for text: a word, or an IPv4 address or prefix.
var (
	bare    = regexp.MustCompile(`^([a-zA-Z][\w.-]*|\d+(\.\d+){3}(/\d+)?)$`)
	keyword = regexp.MustCompile(`^(?i:y|n|yes|no|on|off|true|false|null)$`)
)

func (n Node) flow() *yaml.Node {
	out := &yaml.Node{Kind: yaml.ScalarNode, Value: n.Text}
	switch {
	case n.Kind == Null:
		out.Value = "null"
	case n.Kind == List:
		out.Kind, out.Style = yaml.SequenceNode, yaml.FlowStyle
	case n.Kind == Mapping:
		out.Kind, out.Style = yaml.MappingNode, yaml.FlowStyle
	case n.quoted && (!bare.MatchString(n.Text) || keyword.MatchString(n.Text)):
		out.Style = yaml.DoubleQuotedStyle
	}
	for _, item := range n.Items {
		if n.Kind == Mapping {
			out.Content = append(out.Content, Node{Kind: Scalar, Text: item.Key, quoted: true}.flow())
		}
		out.Content = append(out.Content, item.flow())
	}
	return out
}
