package table

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// Source is how a command reads the files that it is given.
type Source struct {
	// Stdin is the file "-".
	Stdin io.Reader
	// Encoding is that of Text.
	Encoding string
	// Note is told what was assumed about a file.
	Note func(string)
}

// Read returns a file as Text does. With no Encoding, one that looks like
// Western European text in the Windows code page is read as that, with a note.
func (s Source) Read(path string) (string, error) {
	var data []byte
	var err error
	if path == "-" {
		data, err = io.ReadAll(s.Stdin)
	} else {
		data, err = os.ReadFile(path)
	}
	if err != nil {
		return "", err
	}
	text, err := Text(data, s.Encoding)
	if err != nil && s.Encoding == "" && western(data) {
		if text, err = Text(data, "windows-1252"); err == nil {
			s.Note(fmt.Sprintf("%s is not UTF-8, and is read as windows-1252; if %.60q is wrong, name its code page with --encoding",
				Name(path), firstAccented(text)))
		}
	}
	if err != nil {
		return "", fmt.Errorf("%s: %w", Name(path), err)
	}
	return text, nil
}

// Name returns what to call a file in a message.
func Name(path string) string {
	if path == "-" {
		return "standard input"
	}
	return path
}

// western reports whether the bytes beyond ASCII stand alone or in pairs, as
// accented letters do. Other scripts make longer runs. A file with any UTF-8 in it is mixed.
func western(data []byte) bool {
	const longestRun = 2
	if bytes.IndexByte(data, 0) >= 0 {
		return false
	}
	run := 0
	for i, b := range data {
		if b < utf8.RuneSelf {
			run = 0
			continue
		}
		_, size := utf8.DecodeRune(data[i:])
		if run++; run > longestRun || size > 1 || charmap.Windows1252.DecodeByte(b) == utf8.RuneError {
			return false
		}
	}
	return true
}

func firstAccented(text string) string {
	for word := range strings.FieldsFuncSeq(text, func(r rune) bool { return strings.ContainsRune(",;\t\n\"", r) }) {
		if strings.ContainsFunc(word, func(r rune) bool { return r > unicode.MaxASCII }) {
			return word
		}
	}
	return ""
}
