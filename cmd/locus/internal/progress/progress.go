// Package progress draws a bar on one line of a terminal. It imports nothing of Locus.
package progress

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"sync"
)

const (
	width     = 30
	eraseLine = "\r\x1b[K"
)

// Bar shows the stages of one task. The zero value draws nothing.
type Bar struct {
	mu    sync.Mutex
	out   io.Writer
	label string
	shown int
}

// New returns a bar that is drawn if out is a terminal, or if always is set.
func New(out io.Writer, always bool) *Bar {
	if file, ok := out.(*os.File); ok && !always && os.Getenv("TERM") != "dumb" {
		info, err := file.Stat()
		always = err == nil && info.Mode()&os.ModeCharDevice != 0
	}
	if !always {
		return &Bar{}
	}
	return &Bar{out: out}
}

// Show says how far a stage has come.
func (b *Bar) Show(label string, done, total int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	percent := 100 * done / max(total, 1)
	if b.out == nil || label == b.label && percent == b.shown {
		return
	}
	b.label, b.shown = label, percent
	fmt.Fprintf(b.out, "%s[%-*s] %3d%% %s", eraseLine, width, strings.Repeat("#", width*percent/100), percent, label)
}

// Clear erases the bar, so that something else can be printed.
func (b *Bar) Clear() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.label != "" {
		fmt.Fprint(b.out, eraseLine)
		b.label = ""
	}
}

// Upload is a transport that shows how much of a request has been sent.
type Upload struct {
	Bar *Bar
	// Next sends the request. Nil is http.DefaultTransport.
	Next http.RoundTripper
	// Sending and Sent are the labels before and after the last byte.
	Sending, Sent string
}

// RoundTrip implements http.RoundTripper.
func (u Upload) RoundTrip(request *http.Request) (*http.Response, error) {
	if request.ContentLength > 0 {
		request = request.Clone(request.Context())
		request.Body = &countedBody{ReadCloser: request.Body, upload: u, total: int(request.ContentLength)}
	}
	return cmp.Or(u.Next, http.DefaultTransport).RoundTrip(request)
}

type countedBody struct {
	io.ReadCloser
	upload      Upload
	done, total int
}

func (c *countedBody) Read(p []byte) (int, error) {
	n, err := c.ReadCloser.Read(p)
	label := c.upload.Sending
	if c.done += n; c.done == c.total {
		label = c.upload.Sent
	}
	c.upload.Bar.Show(label, c.done, c.total)
	return n, err
}
