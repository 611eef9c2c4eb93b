package table

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
)

const (
	byteOrderMark = "\ufeff"
	dosEndOfFile  = "\x1a"
)

// CodePageError is a line of a file whose code page is not known.
type CodePageError struct {
	Line int
	Text string
}

// Cause is the error without its mention of --encoding.
func (e *CodePageError) Cause() string {
	return fmt.Sprintf("line %d: %.60q is not UTF-8; save the file as UTF-8", e.Line, e.Text)
}

func (e *CodePageError) Error() string {
	return e.Cause() + ", or name its code page: --encoding windows-1252"
}

// Text decodes a file to UTF-8 with LF line ends. It recognizes UTF-8 and
// UTF-16. Any other file needs the name of its encoding, such as windows-1252,
// because nothing in it tells one code page from another. The error for that
// is a *CodePageError.
func Text(data []byte, encodingName string) (string, error) {
	var named encoding.Encoding
	if encodingName != "" {
		var err error
		if named, err = htmlindex.Get(encodingName); err != nil {
			return "", fmt.Errorf("--encoding: %q is not an encoding such as windows-1252 or shift_jis", encodingName)
		}
	}
	if bytes.HasPrefix(data, []byte("PK\x03\x04")) || bytes.HasPrefix(data, []byte("\xd0\xcf\x11\xe0")) {
		return "", errors.New("it is a workbook or an archive, not text; save it as CSV")
	}
	if bytes.HasPrefix(data, []byte(byteOrderMark)) {
		named = nil
	}
	if used := cmp.Or(utf16Of(data), named); used != nil {
		var err error
		if data, err = used.NewDecoder().Bytes(data); err != nil {
			return "", err
		}
	}
	text := strings.TrimSuffix(strings.TrimLeft(string(data), byteOrderMark), dosEndOfFile)
	text = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(text)
	number := 0
	for line := range strings.Lines(text) {
		number++
		if strings.ContainsRune(line, 0) {
			return "", fmt.Errorf("line %d: it has a zero byte, so this is not text", number)
		}
		if !utf8.ValidString(line) {
			return "", &CodePageError{number, strings.TrimSpace(line)}
		}
	}
	return text, nil
}

// utf16Of recognizes UTF-16 by its mark, or by the zero half of a first character that is ASCII.
func utf16Of(data []byte) encoding.Encoding {
	switch {
	case len(data) < 2:
	case data[0] == 0xff && data[1] == 0xfe, data[0] != 0 && data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case data[0] == 0xfe && data[1] == 0xff, data[0] == 0 && data[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return nil
}
