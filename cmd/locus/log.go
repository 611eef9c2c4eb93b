package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/sirupsen/logrus"
)

func logFormatter(name string) (logrus.Formatter, error) {
	switch strings.ToLower(name) {
	case "text":
		return &logrus.TextFormatter{}, nil
	case "json":
		return &jsonFormatter{logrus.JSONFormatter{TimestampFormat: time.RFC3339Nano, DisableHTMLEscape: true}}, nil
	}
	return nil, fmt.Errorf("--log-format: %q is not text or json", name)
}

// jsonFormatter writes an address or a duration as the text format does, not as its fields.
type jsonFormatter struct{ logrus.JSONFormatter }

func (f *jsonFormatter) Format(entry *logrus.Entry) ([]byte, error) {
	spelled := *entry
	spelled.Data = make(logrus.Fields, len(entry.Data))
	for key, value := range entry.Data {
		if _, ok := value.(fmt.Stringer); ok {
			value = fmt.Sprint(value)
		}
		spelled.Data[key] = value
	}
	return f.JSONFormatter.Format(&spelled)
}
