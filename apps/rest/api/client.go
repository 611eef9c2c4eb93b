package api

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
)

// DefaultAddress is where the API listens unless it is told otherwise.
const DefaultAddress = "127.0.0.1:8080"

// BackupPath is the route that gives a copy of the whole store.
const BackupPath = "/v1/backup"

// Client calls the REST API. A refusal is returned as a *Problem.
type Client struct {
	HTTP *http.Client
	// Token, if set, is sent as the bearer token.
	Token string
	// Wait makes each write wait for the switches, for Timeout if that is not zero.
	Wait    bool
	Timeout time.Duration

	base *url.URL
}

// NewClient returns a client of the API at a URL, or at a host and port.
func NewClient(address string) (*Client, error) {
	full := address
	if !strings.Contains(full, "://") {
		full = "http://" + full
	}
	base, err := url.Parse(strings.TrimRight(full, "/"))
	if err != nil || base.Host == "" || base.RawQuery != "" || base.Scheme != "http" && base.Scheme != "https" {
		return nil, fmt.Errorf("%q is not a URL such as http://%s", address, DefaultAddress)
	}
	return &Client{HTTP: &http.Client{}, base: base}, nil
}

// Do sends body as JSON to an escaped path, and decodes the reply into result.
// A *[]byte gets the reply as it is. Query, body and result may be nil.
// It returns the reply's status.
func (c *Client) Do(ctx context.Context, method, path string, query url.Values, body, result any) (int, error) {
	var payload []byte
	if body != nil {
		var err error
		if payload, err = json.Marshal(body); err != nil {
			return 0, err
		}
	}
	target := c.base.String() + path
	if len(query) > 0 {
		target += "?" + query.Encode()
	}
	request, err := http.NewRequestWithContext(ctx, method, target, bytes.NewReader(payload))
	if err != nil {
		return 0, err
	}
	request.Header.Set("Content-Type", "application/json")
	if c.Token != "" {
		request.Header.Set("Authorization", "Bearer "+c.Token)
	}
	response, err := c.HTTP.Do(request)
	if err != nil {
		if failed, ok := errors.AsType[*url.Error](err); ok {
			err = failed.Err
		}
		return 0, fmt.Errorf("no reply from Locus at %s: %w", c.base.Redacted(), err)
	}
	defer response.Body.Close()
	return response.StatusCode, c.read(response, result)
}

// Write is Do for a request that changes the directory.
func (c *Client) Write(ctx context.Context, method, path string, body, result any) (int, error) {
	return c.Do(ctx, method, path, c.writeQuery(), body, result)
}

func (c *Client) writeQuery() url.Values {
	query := url.Values{}
	if c.Wait {
		query.Set("wait", "true")
	}
	if c.Wait && c.Timeout != 0 {
		query.Set("timeout", c.Timeout.String())
	}
	return query
}

func (c *Client) read(response *http.Response, result any) error {
	reply, err := io.ReadAll(response.Body)
	if err != nil {
		return fmt.Errorf("the reply from %s broke off: %w", c.base.Redacted(), err)
	}
	if response.StatusCode >= http.StatusMultipleChoices {
		if problem := new(Problem); json.Unmarshal(reply, problem) == nil && problem.Detail != "" {
			return problem
		}
		if bytes.HasPrefix(reply, []byte("Client sent an HTTP request to an HTTPS server")) {
			return NewProblem(response.StatusCode, "%s serves HTTPS, so its URL must start with https://", c.base.Host)
		}
		return NewProblem(response.StatusCode, "%s replied %s, which is not an answer of Locus", c.base.Redacted(), response.Status)
	}
	if raw, ok := result.(*[]byte); ok {
		*raw = reply
	} else if result != nil {
		if err := json.Unmarshal(reply, result); err != nil {
			return fmt.Errorf("the reply from %s is not an answer of Locus: %w", c.base.Redacted(), err)
		}
	}
	return nil
}
