// Package document reads YAML and JSON into a tree that keeps each value's line
// and its text as written, so that a MAC of digits is never taken for a number.
// It may import table.
package document

import (
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/locus-sdn/locus/cmd/locus/internal/table"
)

// Kind is the shape of a Node.
type Kind uint8

// The kinds of Node.
const (
	Null Kind = iota
	Scalar
	List
	Mapping
)

func (k Kind) String() string {
	return [...]string{"nothing", "a single value", "a list", "a mapping"}[k]
}

// Node is one value.
type Node struct {
	Kind Kind
	// quoted marks a JSON string.
	quoted bool
	// Line is where the value starts, or its key if it has one. The first is 1.
	Line int
	// Key is set for the items of a Mapping.
	Key   string
	Text  string
	Items []Node
}

// Errorf returns an error that names the node's line.
func (n *Node) Errorf(format string, args ...any) error {
	return fmt.Errorf("line %d: %w", n.Line, fmt.Errorf(format, args...))
}

// Find returns the node at a path such as vms[3].mac, or the last one on the way that exists.
func (n *Node) Find(path string) *Node {
	for step := range strings.FieldsFuncSeq(path, func(r rune) bool { return strings.ContainsRune(".[]", r) }) {
		i, err := strconv.Atoi(step)
		if err != nil || n.Kind != List {
			var keys []table.Column
			for _, item := range n.Items {
				keys = append(keys, table.Column{Name: item.Key})
			}
			i = table.Find(keys, step)
		}
		if i < 0 || i >= len(n.Items) {
			break
		}
		n = &n.Items[i]
	}
	return n
}

// Parse reads each document of a text that is not empty: YAML's between lines
// of "---", or JSON values one after another.
func Parse(text string) ([]Node, error) {
	start := strings.TrimSpace(text)
	if !strings.HasPrefix(start, "{") && !strings.HasPrefix(start, "[") {
		return parseYAML(text)
	}
	documents, err := parseJSON(text)
	if err == nil {
		return documents, nil
	}
	// YAML's flow style starts alike. It would misread JSON's comments, and its errors are less exact.
	if documents, yamlErr := parseYAML(text); yamlErr == nil && !strings.Contains(err.Error(), "'/'") {
		return documents, nil
	}
	return nil, err
}

type jsonParser struct {
	*jsontext.Decoder
	text         string
	offset, line int
}

func parseJSON(text string) (documents []Node, _ error) {
	// Decode reports a repeated key, with its line.
	p := &jsonParser{Decoder: jsontext.NewDecoder(strings.NewReader(text), jsontext.AllowDuplicateNames(true)), text: text, line: 1}
	for {
		node, err := p.value()
		if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
			return nil, fmt.Errorf("line %d: this is not valid JSON: %w", p.lineAt(syntax.ByteOffset), syntax.Err)
		} else if errors.Is(err, io.EOF) {
			return documents, nil
		} else if err != nil {
			return nil, err
		}
		documents = append(documents, node)
	}
}

func (p *jsonParser) lineAt(offset int64) int {
	if end := min(int(offset), len(p.text)); end > p.offset {
		p.line, p.offset = p.line+strings.Count(p.text[p.offset:end], "\n"), end
	}
	return p.line
}

func (p *jsonParser) value() (Node, error) {
	token, err := p.ReadToken()
	if err != nil {
		return Node{}, err
	}
	n := Node{Line: p.lineAt(p.InputOffset())}
	switch token.Kind() {
	case 'n':
		return n, nil
	case '[':
		n.Kind = List
	case '{':
		n.Kind = Mapping
	default:
		n.Kind, n.Text, n.quoted = Scalar, token.String(), token.Kind() == '"'
		return n, nil
	}
	for p.PeekKind() != ']' && p.PeekKind() != '}' {
		item, err := p.value()
		if key := item; err == nil && n.Kind == Mapping {
			item, err = p.value()
			item.Key, item.Line = key.Text, key.Line
		}
		if err != nil {
			return n, err
		}
		n.Items = append(n.Items, item)
	}
	_, err = p.ReadToken()
	return n, err
}
