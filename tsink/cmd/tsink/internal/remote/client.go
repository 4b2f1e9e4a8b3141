// Package remote does through a server's HTTP API what the commands do to a store.
package remote

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/tsink/tsink-go/tsink"
)

// An overloaded server is asked this often, as far apart as it says.
const (
	attempts = 5
	maxPause = 10 * time.Second
)

// Client is a connection to one server.
type Client struct {
	base      *url.URL
	http      *http.Client
	precision tsink.Precision
}

// ParseURL reads a server's address, in which http:// may be left out.
func ParseURL(text string) (*url.URL, error) {
	if !strings.Contains(text, "://") {
		text = "http://" + text
	}
	u, err := url.Parse(text)
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, errors.New("not an address like http://127.0.0.1:9201")
	}
	return u, nil
}

// Dial asks the server at base for its precision, and so finds whether it is one.
func Dial(ctx context.Context, base *url.URL, client *http.Client) (*Client, error) {
	c := &Client{base: base, http: client}
	var info struct{ Precision string }
	if err := c.call(ctx, http.MethodGet, "status/buildinfo", nil, &info); err != nil {
		return nil, err
	}
	for c.precision = tsink.Nanosecond; c.precision <= tsink.Second; c.precision++ {
		if c.precision.String() == info.Precision {
			return c, nil
		}
	}
	return nil, fmt.Errorf("%s is not a tsink server", base.Redacted())
}

// Precision returns that of the server's store.
func (c *Client) Precision() tsink.Precision { return c.precision }

// refusal is an answer that is no success.
type refusal struct {
	server  string
	status  int
	Message string          `json:"error"`
	Data    json.RawMessage `json:"data"`
}

func (r *refusal) Error() string {
	return fmt.Sprintf("%s: %s (%d %s)", r.server, r.Message, r.status, http.StatusText(r.status))
}

// send returns a successful response, whose body the caller closes. Every request of the
// API may be repeated.
func (c *Client) send(ctx context.Context, method, path string, params url.Values, body []byte) (*http.Response, error) {
	target := c.base.JoinPath("api/v1", path)
	target.RawQuery = params.Encode()
	for attempt := 1; ; attempt++ {
		request, err := http.NewRequestWithContext(ctx, method, target.String(), bytes.NewReader(body))
		if err != nil {
			return nil, err
		}
		response, err := c.http.Do(request)
		if failed, ok := errors.AsType[*url.Error](err); ok {
			err = fmt.Errorf("%s: %w", c.base.Redacted(), failed.Err)
		}
		if err != nil || response.StatusCode < http.StatusMultipleChoices {
			return response, err
		}
		text, _ := io.ReadAll(io.LimitReader(response.Body, 1<<20)) // the status says enough without it
		response.Body.Close()
		r := &refusal{server: c.base.Redacted(), status: response.StatusCode}
		if json.Unmarshal(text, r) != nil {
			r.Message = fmt.Sprintf("%.200q", bytes.TrimSpace(text))
		}
		seconds, err := strconv.Atoi(response.Header.Get("Retry-After"))
		if err != nil || attempt == attempts {
			return nil, r
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(min(time.Duration(seconds)*time.Second, maxPause)):
		}
	}
}

// call decodes the data of the answer into data, unless that is nil.
func (c *Client) call(ctx context.Context, method, path string, params url.Values, data any) error {
	response, err := c.send(ctx, method, path, params, nil)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if data == nil {
		return nil
	}
	if err := json.NewDecoder(response.Body).Decode(&struct{ Data any }{data}); err != nil {
		return fmt.Errorf("%s gives no answer of a tsink server: %w", c.base.Redacted(), err)
	}
	return nil
}
