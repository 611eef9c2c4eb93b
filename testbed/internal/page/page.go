// Package page reads the code blocks of a Markdown page, so that tests can run
// them as written. It imports no other Locus package.
package page

import (
	"fmt"
	"regexp"
	"strings"
)

// Shell is the prompt of a Step that is typed into a shell.
const Shell = "$"

// Block is a fenced or indented block of code.
type Block struct {
	// Line is where it starts on the page.
	Line     int
	Language string
	// Text has no fence, and no indentation from a list that the block is in.
	Text string
	// Excuse is the reason in a comment <!-- not run: REASON --> just above the block.
	Excuse string
}

var (
	fence    = regexp.MustCompile("^([ \t>]*)(```+|~~~+)[ \t]*([^`\\s]*)[^`]*$")
	excuse   = regexp.MustCompile(`^\s*<!-- not run: *(\S.*?) *-->$`)
	indented = regexp.MustCompile(`^( {4}|\t)`)
	prompted = regexp.MustCompile(`^(\$|mininet>) (.*)`)
)

// Blocks returns the page's blocks in order.
func Blocks(markdown string) (blocks []Block, _ error) {
	lines, above := strings.Split(markdown, "\n"), ""
	for i := 0; i < len(lines); i++ {
		line, b := lines[i], Block{Line: i + 1}
		if strings.TrimSpace(line) == "" {
			continue
		}
		if m := excuse.FindStringSubmatch(above); m != nil {
			b.Excuse = m[1]
		}
		above = line
		if m := fence.FindStringSubmatch(line); m != nil {
			b.Language = m[3]
			for i++; i < len(lines) && !strings.HasPrefix(strings.TrimLeft(lines[i], " \t>"), m[2]); i++ {
				b.Text += strings.TrimPrefix(lines[i], m[1]) + "\n"
			}
			if i == len(lines) {
				return nil, fmt.Errorf("the block at line %d is not closed", b.Line)
			}
			blocks = append(blocks, b)
		} else if indented.MatchString(line) && (i == 0 || lines[i-1] == "") {
			for ; i < len(lines) && indented.MatchString(lines[i]); i++ {
				b.Text += indented.ReplaceAllString(lines[i], "") + "\n"
			}
			i--
			blocks = append(blocks, b)
		}
	}
	return blocks, nil
}

// Step is one command of a block.
type Step struct {
	// Prompt is Shell, or "mininet>".
	Prompt  string
	Command string
	// Output is what the page shows below the command.
	Output []string
}

// Steps splits a block into commands. In a console block each follows a prompt, and
// the other lines are output. A command goes on after a backslash.
func (b Block) Steps() (steps []Step) {
	for line := range strings.Lines(strings.ReplaceAll(b.Text, "\\\n", "")) {
		line = strings.TrimSpace(line)
		m := prompted.FindStringSubmatch(line)
		switch {
		case line == "":
		case b.Language == "console" && m != nil:
			steps = append(steps, Step{Prompt: m[1], Command: m[2]})
		case b.Language == "console" && len(steps) > 0:
			last := &steps[len(steps)-1]
			last.Output = append(last.Output, line)
		case !strings.HasPrefix(line, "#"):
			steps = append(steps, Step{Prompt: Shell, Command: line})
		}
	}
	return steps
}

// Check fails unless each line of the step's Output is a line of got, in the same order.
// Three dots stand for any text, and the width of a space does not count.
func (s Step) Check(got string) error {
	squeeze := func(line string) string { return strings.Join(strings.Fields(line), " ") }
	rest := strings.Split(got, "\n")
	for _, want := range s.Output {
		if want == "..." {
			continue
		}
		pattern := regexp.MustCompile("^" + strings.ReplaceAll(regexp.QuoteMeta(squeeze(want)), `\.\.\.`, ".*") + "$")
		for found := false; !found; rest = rest[1:] {
			if len(rest) == 0 {
				return fmt.Errorf("the output lacks the line %q", want)
			}
			found = pattern.MatchString(squeeze(rest[0]))
		}
	}
	return nil
}
