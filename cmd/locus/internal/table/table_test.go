package table

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

var columns = []Column{{Name: "name", Required: true}, {Name: "mac", Aliases: []string{"mac address"}, Required: true}, {Name: "port"}}

// read returns each row as line:name/mac/port.
func read(data, encoding string) (string, error) {
	text, err := Text([]byte(data), encoding)
	if err != nil {
		return "", err
	}
	t, err := Open(text, columns)
	if err != nil {
		return "", err
	}
	var rows []string
	for row, err := range t.Rows() {
		if err != nil {
			return "", err
		}
		rows = append(rows, fmt.Sprintf("%d:%s/%s/%s", row.Line, row.Get("name"), row.Get("mac"), row.Get("port")))
	}
	return strings.Join(rows, " "), nil
}

func utf16(order unicode.Endianness, mark unicode.BOMPolicy, text string) string {
	data, _ := unicode.UTF16(order, mark).NewEncoder().String(text)
	return data
}

func TestReads(t *testing.T) {
	const plain = "name,mac\ncafé,1\n"
	for name, c := range map[string]struct{ data, encoding, want string }{
		"plain":             {plain, "", "2:café/1/"},
		"BOM":               {"\ufeff" + plain, "windows-1252", "2:café/1/"},
		"UTF-16":            {utf16(unicode.LittleEndian, unicode.UseBOM, plain), "", "2:café/1/"},
		"UTF-16 unmarked":   {utf16(unicode.BigEndian, unicode.IgnoreBOM, plain), "", "2:café/1/"},
		"code page":         {"name,mac\r\ncaf\xe9,1\r\n", "windows-1252", "2:café/1/"},
		"CR":                {"name,mac\ra,1\rb,2", "", "2:a/1/ 3:b/2/"},
		"semicolons":        {"name;mac\na,b;1\n", "", "2:a,b/1/"},
		"tabs":              {"name\tport\tmac\na\t\t1\n", "", "2:a/1/"},
		"sep":               {"sep=:\nname:mac\na:1\n", "", "3:a/1/"},
		"title, blank rows": {"Our \"VMs\", by name\n\n,,\nName, MAC_Address ,note,\n,,,\n a\u00a0, \"1\",x,,\nName,MAC_Address,note,\n", "", "6:a/1/"},
	} {
		if got, err := read(c.data, c.encoding); got != c.want || err != nil {
			t.Errorf("%s: got %q, %v; want %q", name, got, err, c.want)
		}
	}
}

func TestRefuses(t *testing.T) {
	for data, want := range map[string]string{
		"":                            "no header line",
		"title\nname,port\n":          "line 2: the header lacks the column mac",
		"name,mac,MAC address\n":      `line 1: the headings "mac" and "MAC address" both mean mac`,
		"name,mac\ncaf\xe9,1\n":       "line 2: \"caf\\xe9,1\" is not UTF-8",
		"title\nname,mac\na,1,2\n":    "line 3: it has 3 cells",
		"title\nname,mac\n\"a,1\nb,2": "line 3: extraneous or missing",
		"PK\x03\x04":                  "save it as CSV",
	} {
		if _, err := read(data, ""); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", data, err, want)
		}
	}
}
