package server

import (
	"bytes"
	"cmp"
	"errors"
	"net/http"
	"slices"

	"github.com/tsink/tsink-go/tsink/events"
	"github.com/tsink/tsink-go/tsink/ingest/text"
)

// eventBatch bounds the decoded events that one request holds.
const eventBatch = 10_000

// eventTally is the outcome of a request's events.
type eventTally struct {
	outcome
	ours bool // some were refused for a fault of the server's
}

// add counts what became of so many events, and returns an error that is not a refusal.
func (t *eventTally) add(err error, offered int, place func(index int) int) error {
	partly, ok := errors.AsType[*events.RefusedError](err)
	if !ok {
		if err == nil {
			t.Stored += offered
		}
		return err
	}
	t.Stored += partly.Stored
	for _, r := range partly.Refused {
		t.refuse(place(r.Index), r.Err)
		t.ours = t.ours || classify(eventFailure(r.Err)).kind == kindInternal
	}
	return nil
}

func (t *eventTally) answer(c *call, err error) error {
	c.scope.part.ChargeEvents(t.Stored, t.Refused)
	slices.SortStableFunc(t.Refusals, func(a, b refusal) int { return cmp.Compare(a.Line, b.Line) })
	switch {
	case err != nil:
		return err
	case t.ours:
		return &failure{http.StatusInternalServerError, kindInternal, &t.outcome}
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
		err := tally.add(store.Append(c.context(), batch...), len(batch), func(i int) int { return lines[i] })
		batch, lines = batch[:0], lines[:0]
		return err
	}
	err = text.Each(bytes.NewReader(b.data), len(b.data)+2, func(line int, data []byte) error {
		var e events.Event
		if err := e.UnmarshalJSON(data); err != nil {
			tally.refuse(line, err)
		} else if batch, lines = append(batch, e), append(lines, line); len(batch) == eventBatch {
			return flush()
		}
		return nil
	})
	if err == nil {
		err = flush()
	}
	return tally.answer(c, err)
}
