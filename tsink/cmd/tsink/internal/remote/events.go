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
	broke := func(err error) error { return fmt.Errorf("the answer of %s broke off: %w", c.base.Redacted(), err) }
	answer, d := new(eventshell.Answer), json.NewDecoder(response.Body)
	if err = readUpToRows(d, answer); err != nil || len(answer.Columns) == 0 {
		if response.Body.Close(); err != nil {
			return nil, broke(err)
		}
		return answer, nil
	}
	answer.Rows = func(yield func([]json.RawMessage, error) bool) {
		defer response.Body.Close()
		for d.More() {
			var row []json.RawMessage
			if err := d.Decode(&row); err != nil {
				yield(nil, broke(err))
				return
			} else if !yield(row, nil) {
				return
			}
		}
		if _, err := d.Token(); err != nil {
			yield(nil, broke(err))
		}
	}
	return answer, nil
}

// readUpToRows leaves d before the first row, as a result may be larger than memory. The
// server sends the rows last.
func readUpToRows(d *json.Decoder, answer *eventshell.Answer) error {
	_, err := d.Token()
	for err == nil {
		var key json.Token
		if key, err = d.Token(); err != nil {
			break
		}
		switch key {
		case "data":
			_, err = d.Token()
		case "rows":
			_, err = d.Token()
			return err
		case "columns":
			err = d.Decode(&answer.Columns)
		case "message":
			err = d.Decode(&answer.Message)
		default:
			err = d.Decode(new(json.RawMessage))
		}
	}
	return err
}

// Schemas implements eventshell.Store.
func (c Events) Schemas(ctx context.Context) (schemas []events.Schema, err error) {
	err = c.call(ctx, http.MethodGet, "events/types", nil, &schemas)
	return schemas, err
}

// Append implements eventshell.Store.
func (c Events) Append(ctx context.Context, batch []events.Event) (eventshell.Outcome, error) {
	var body bytes.Buffer
	for _, e := range batch {
		if json.NewEncoder(&body).Encode(e) != nil {
			body.WriteString(`"not a finite number, or not a time"` + "\n") // to be refused in its place
		}
	}
	return c.store(ctx, "events", body.Bytes())
}

// Import implements eventshell.Store.
func (c Events) Import(ctx context.Context, export io.ReadSeeker) (eventshell.Outcome, error) {
	body, err := io.ReadAll(export)
	if err != nil {
		return eventshell.Outcome{}, err
	}
	return c.store(ctx, "events/import", body)
}

func (c Events) store(ctx context.Context, path string, body []byte) (eventshell.Outcome, error) {
	var data struct {
		Stored, Refused int
		Retry           []int
		Refusals        []struct {
			Line  int
			Error string
		}
	}
	response, err := c.send(ctx, http.MethodPost, path, nil, body)
	if err == nil {
		defer response.Body.Close()
		err = json.NewDecoder(response.Body).Decode(&struct{ Data any }{&data})
		return eventshell.Outcome{Stored: data.Stored, Unknown: err != nil}, err
	}
	r, answered := errors.AsType[*refusal](err)
	if !answered || json.Unmarshal(r.Data, &data) != nil {
		// A proxy that gave up waiting cannot tell either.
		return eventshell.Outcome{Unknown: !answered || r.status == http.StatusBadGateway || r.status == http.StatusGatewayTimeout}, err
	}
	o := eventshell.Outcome{Stored: data.Stored, Refused: data.Refused}
	for _, r := range data.Refusals {
		o.Refusals = append(o.Refusals, events.Refusal{Index: r.Line - 1, Err: errors.New(r.Error)})
	}
	for _, line := range data.Retry {
		o.Retry = append(o.Retry, line-1)
	}
	if r.status == http.StatusBadRequest && o.Refused > 0 {
		err = nil
	}
	return o, err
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
