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
	"time"

	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/eventshell"
	"github.com/tsink/tsink-go/tsink/events"
)

// Events is the event store of the client's tenant. The server asks for a request to be
// repeated only if it stored nothing.
type Events struct{ *Client }

// EventStats describes the events of every tenant. A server without events has none.
func (c *Client) EventStats(ctx context.Context) (stats map[string]events.Stats, err error) {
	err = c.call(ctx, http.MethodGet, "status/events", nil, &stats)
	if r, ok := errors.AsType[*refusal](err); ok && r.status == http.StatusNotImplemented {
		return nil, nil
	}
	return stats, err
}

// Run implements eventshell.Store.
func (c Events) Run(ctx context.Context, text string, parsed *events.Statement) (*eventshell.Answer, error) {
	path, params, body := "events/query", url.Values{"query": {text}}, []byte(nil)
	if parsed.Writes() {
		path, params, body = "events/exec", nil, []byte(text)
	}
	response, err := c.send(ctx, http.MethodPost, path, params, body)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	var answer struct {
		Data struct {
			Columns []events.Field
			Message string
			Rows    [][]json.RawMessage
		}
	}
	if err := json.NewDecoder(response.Body).Decode(&answer); err != nil {
		return nil, fmt.Errorf("the answer of %s broke off: %w", c.base.Redacted(), err)
	}
	return &eventshell.Answer{Columns: answer.Data.Columns, Message: answer.Data.Message, Rows: func(yield func([]json.RawMessage, error) bool) {
		for _, row := range answer.Data.Rows {
			if !yield(row, nil) {
				return
			}
		}
	}}, nil
}

// Schemas implements eventshell.Store.
func (c Events) Schemas(ctx context.Context) (schemas []events.Schema, err error) {
	err = c.call(ctx, http.MethodGet, "events/types", nil, &schemas)
	return schemas, err
}

// Append implements eventshell.Store.
func (c Events) Append(ctx context.Context, batch []events.Event) error {
	var body bytes.Buffer
	for _, e := range batch {
		if json.NewEncoder(&body).Encode(e) != nil {
			body.WriteString(`"not a finite number, or not a time"` + "\n") // to be refused in its place
		}
	}
	_, err := c.store(ctx, "events", body.Bytes())
	return err
}

// Import implements eventshell.Store.
func (c Events) Import(ctx context.Context, export io.ReadSeeker) (offered int, err error) {
	body, err := io.ReadAll(export)
	if err != nil {
		return 0, err
	}
	return c.store(ctx, "events/import", body)
}

func (c Events) store(ctx context.Context, path string, body []byte) (offered int, err error) {
	var outcome struct {
		Stored, Refused int
		Refusals        []struct {
			Line  int
			Error string
		}
	}
	response, err := c.send(ctx, http.MethodPost, path, nil, body)
	if err == nil {
		defer response.Body.Close()
		err = json.NewDecoder(response.Body).Decode(&struct{ Data any }{&outcome})
	} else if r, ok := errors.AsType[*refusal](err); ok && json.Unmarshal(r.Data, &outcome) == nil && len(outcome.Refusals) > 0 {
		partly := &events.RefusedError{Stored: outcome.Stored}
		for _, r := range outcome.Refusals {
			partly.Refused = append(partly.Refused, events.Refusal{Index: min(max(r.Line, 1), bytes.Count(body, []byte("\n"))) - 1, Err: errors.New(r.Error)})
		}
		err = partly
	}
	return outcome.Stored + outcome.Refused, err
}

// Export implements eventshell.Store.
func (c Events) Export(ctx context.Context, w io.Writer, sel events.Selection) error {
	params := url.Values{"type": {sel.Type}, "context": {sel.Context}}
	for name, t := range map[string]time.Time{"start": sel.Since, "end": sel.Until} {
		if !t.IsZero() {
			params.Set(name, t.Format(time.RFC3339Nano))
		}
	}
	response, err := c.send(ctx, http.MethodGet, "events/export", params, nil)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	_, err = io.Copy(w, response.Body)
	return err
}
