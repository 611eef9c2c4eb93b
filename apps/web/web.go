// Package web serves the web view: static files that are embedded in the binary,
// and that read and write through the REST API alone.
//
// It imports nothing of Locus.
package web

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"net/http"
	"path"
	"time"
)

//go:embed static
var static embed.FS

// policy lets the page load only its own files and call only its own API. With
// trusted types required and none allowed, no script can turn text into markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// The system's own table of types may be missing or wrong, and a module needs the right one.
var types = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

// Handlers returns a handler for each file, by its http.ServeMux pattern: the
// page at /, and the rest under /web/. They hold no data of the fabric.
func Handlers() map[string]http.Handler {
	handlers := map[string]http.Handler{}
	entries, _ := static.ReadDir("static") // It is embedded.
	for _, entry := range entries {
		pattern := "GET /web/" + entry.Name()
		if entry.Name() == "index.html" {
			pattern = "GET /{$}"
		}
		handlers[pattern] = file(entry.Name())
	}
	return handlers
}

func file(name string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		content, _ := static.ReadFile("static/" + name) // It was listed.
		header := w.Header()
		header.Set("Content-Type", types[path.Ext(name)])
		header.Set("Content-Security-Policy", policy)
		header.Set("Referrer-Policy", "no-referrer")
		header.Set("Cache-Control", "no-cache")
		header.Set("ETag", fmt.Sprintf(`"%x"`, sha256.Sum256(content)))
		http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(content))
	}
}
