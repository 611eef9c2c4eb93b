package access

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	encodings "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	minTokenLength = 16
	maxFileBytes   = 4 << 20
)

// token is one line of the tokens file. Only the secret's digest is kept.
type token struct {
	digest [sha256.Size]byte
	writes bool
	tenant string
}

var (
	// bearerForm is what RFC 6750 lets a header carry.
	bearerForm = regexp.MustCompile(`^[A-Za-z0-9._~+/-]+=*$`)
	comment    = regexp.MustCompile(`(^|[\s\pZ])#.*`)
)

// readText returns a file in UTF-8 with LF line ends, whichever editor saved it.
func readText(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(transform.NewReader(file, encodings.BOMOverride(transform.Nop)), maxFileBytes+1))
	if err != nil {
		return "", err
	}
	if len(data) > maxFileBytes {
		return "", fmt.Errorf("%s is larger than the limit of %d MiB", path, maxFileBytes>>20)
	}
	if strings.ContainsRune(string(data), 0) {
		return "", fmt.Errorf("%s is not text in UTF-8; save it so", path)
	}
	return strings.NewReplacer("\r\n", "\n", "\r", "\n", "\ufeff", "", "\x1a", "").Replace(string(data)), nil
}

// readTokens reads lines of TOKEN ACCESS [TENANT]. Its errors quote nothing, since any word may be a secret.
func readTokens(path string) (tokens []token, err error) {
	text, err := readText(path)
	if err != nil {
		return nil, err
	}
	lineOf := map[[sha256.Size]byte]int{}
	for i, line := range strings.Split(text, "\n") {
		if line = strings.TrimSpace(comment.ReplaceAllString(line, "")); line == "" {
			continue
		}
		t, err := parseToken(line)
		if first := lineOf[t.digest]; err == nil && first != 0 {
			err = fmt.Errorf("the token is also on line %d", first)
		}
		if err != nil {
			return nil, fmt.Errorf("%s, line %d: %w", path, i+1, err)
		}
		lineOf[t.digest], tokens = i+1, append(tokens, t)
	}
	if len(tokens) == 0 {
		return nil, fmt.Errorf("%s has no tokens; a line is TOKEN read-only|read-write [TENANT]", path)
	}
	return tokens, nil
}

func parseToken(line string) (token, error) {
	secret, rest := cutWord(line)
	level, tenant := cutWord(rest)
	t := token{digest: sha256.Sum256([]byte(secret)), writes: strings.EqualFold(level, "read-write"), tenant: tenant}
	switch {
	case !t.writes && !strings.EqualFold(level, "read-only"):
		return t, errors.New("the second word must be read-only or read-write; a line is TOKEN ACCESS [TENANT], with spaces between")
	case !utf8.ValidString(tenant) || strings.ContainsFunc(tenant, func(r rune) bool { return !unicode.IsPrint(r) }):
		return t, errors.New("the tenant has an invisible character or is not UTF-8")
	}
	return t, CheckToken(secret)
}

func cutWord(text string) (word, rest string) {
	if end := strings.IndexFunc(text, unicode.IsSpace); end >= 0 {
		return text[:end], strings.TrimSpace(text[end:])
	}
	return text, ""
}

// CheckToken says why a text cannot be a token, without quoting it.
func CheckToken(secret string) error {
	switch {
	case len(secret) < minTokenLength:
		return fmt.Errorf("the token is shorter than %d characters; make one with: openssl rand -hex 32", minTokenLength)
	case !bearerForm.MatchString(secret):
		return errors.New("a token is one word of letters, digits and . _ ~ + / -, with any = at its end")
	}
	return nil
}

// ReadToken reads a client's file, which holds one token and nothing else.
func ReadToken(path string) (string, error) {
	text, err := readText(path)
	if err != nil {
		// The path is left out, because it may be a token that was given in place of its file.
		if failed, ok := errors.AsType[*os.PathError](err); ok {
			err = failed.Err
		}
		return "", err
	}
	secret := strings.TrimSpace(text)
	return secret, CheckToken(secret)
}

// find compares a secret with every token, in a time that depends on none of them.
func (g *Guard) find(secret string) (found *token) {
	digest := sha256.Sum256([]byte(secret))
	for i := range g.tokens {
		if subtle.ConstantTimeCompare(digest[:], g.tokens[i].digest[:]) == 1 {
			found = &g.tokens[i]
		}
	}
	return found
}
