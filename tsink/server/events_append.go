package server

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/tsink/tsink-go/tsink/events"
	"github.com/tsink/tsink-go/tsink/ingest/text"
)

// eventBatch bounds the decoded events that one request holds.
const eventBatch = 10_000

// eventTally is the outcome of a request's events. They have no key, so after a failure of
// the store the client must learn exactly which of them to send again.
type eventTally struct {
	outcome
	Retry      []int `json:"retry,omitempty"`      // good, but not stored
	RetryFrom  int   `json:"retry_from,omitempty"` // none from here on was tried
	NotDurable bool  `json:"not_durable,omitempty"`
}

// add counts the refusals in the error of a write, and returns the store's failure in it.
func (t *eventTally) add(err error, place func(index int) int) (fault error) {
	t.NotDurable = errors.Is(err, events.ErrNotDurable)
	partly, ok := errors.AsType[*events.RefusedError](err)
	if !ok {
		return err
	} else if _, alone := err.(*events.RefusedError); !alone { //nolint:errorlint // whether it is joined is the question
		fault = err
	}
	for _, r := range partly.Refused {
		if !r.Retryable() {
			t.refuse(place(r.Index), r.Err)
		} else if t.Retry = append(t.Retry, place(r.Index)); !t.NotDurable {
			fault = r.Err
		}
	}
	return fault
}

func (t *eventTally) answer(c *call, fault error) error {
	c.scope.part.ChargeEvents(t.Stored, t.Refused)
	slices.SortStableFunc(t.Refusals, func(a, b refusedLine) int { return cmp.Compare(a.Line, b.Line) })
	switch {
	case fault != nil && t.Stored == 0:
		return fault
	case fault != nil:
		// Never a status on which a client repeats the request.
		c.server.log.Error("request failed", "route", c.route.path, "err", fault)
		t.Refusals = append([]refusedLine{}, t.Refusals...)
		message := fmt.Sprintf("partial write: %d stored, and then: %v", t.Stored, fault)
		return c.sendJSON(http.StatusInternalServerError, envelope{Status: "error", ErrorType: kindInternal, Error: message, Data: t})
	case t.Refused > 0:
		return &failure{http.StatusBadRequest, kindBadData, &t.outcome}
	}
	return c.succeed(map[string]int{"stored": t.Stored})
}

// appendEvents stores the good lines of a body of JSON Lines.
func (s *Server) appendEvents(c *call) error {
	b, err := s.readBody(c, "")
	if err != nil {
		return err
	}
	defer b.release()
	store, err := s.eventsOf(c, false)
	if err != nil {
		return err
	}
	tally := eventTally{outcome: outcome{place: "line"}}
	var batch []events.Event
	var lines []int
	flush := func() error {
		err := store.Append(c.context(), batch...)
		if partly, ok := errors.AsType[*events.RefusedError](err); ok {
			tally.Stored += partly.Stored
		} else if err == nil || errors.Is(err, events.ErrNotDurable) {
			tally.Stored += len(batch)
		} else {
			tally.Retry = lines
		}
		err = tally.add(err, func(i int) int { return lines[i] })
		batch, lines = batch[:0], lines[:0]
		return err
	}
	err = text.Each(bytes.NewReader(b.data), len(b.data)+2, func(line int, data []byte) error {
		var e events.Event
		if err := e.UnmarshalJSON(data); err != nil {
			tally.refuse(line, err)
		} else if batch, lines = append(batch, e), append(lines, line); len(batch) == eventBatch {
			if err := flush(); err != nil {
				tally.RetryFrom = line + 1
				return err
			}
		}
		return nil
	})
	if err == nil {
		err = flush()
	}
	return tally.answer(c, err)
}

func (s *Server) importEvents(c *call) error {
	b, err := s.readBody(c, "")
	if err != nil {
		return err
	}
	defer b.release()
	store, err := s.eventsOf(c, events.IsExport(b.data))
	if err != nil {
		return err
	}
	tally := eventTally{outcome: outcome{place: "event"}}
	tally.Stored, err = store.Import(c.context(), bytes.NewReader(b.data))
	if tally.Stored == 0 && (errors.Is(err, events.ErrCorrupt) || errors.Is(err, events.ErrVersion)) {
		return badRequest("%w", err)
	}
	if err = tally.add(err, func(i int) int { return i + 1 }); err != nil {
		tally.RetryFrom = tally.Stored + tally.Refused + len(tally.Retry) + 1
	}
	return tally.answer(c, err)
}
