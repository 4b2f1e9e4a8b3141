package main

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/tsink/tsink-go/benchmarks/eventload"
	"github.com/tsink/tsink-go/benchmarks/runner"
	"github.com/tsink/tsink-go/tsink/events"
)

func init() {
	eventload.Register(func(dir string) (eventload.Store, error) { return openEvents(dir) })
	runner.Register("events-own", eventsOwn)
}

type eventStore struct {
	*events.Store
	batch []events.Event
}

func openEvents(dir string) (*eventStore, error) {
	s, err := events.Open(dir)
	if err != nil {
		return nil, err
	}
	return &eventStore{Store: s}, s.Define(context.Background(), events.Schema{Name: "shop", Fields: []events.Field{
		{Name: "action", Type: events.Enum, Variants: eventload.Actions}, {Name: "country", Type: events.String},
		{Name: "items", Type: events.Int}, {Name: "latency", Type: events.Int}, {Name: "member", Type: events.Bool},
		{Name: "amount", Type: events.Float},
	}})
}

func (s *eventStore) Append(batch []eventload.Event) error {
	for len(s.batch) < len(batch) {
		s.batch = append(s.batch, events.Event{Type: "shop", Payload: map[string]any{}})
	}
	for i, from := range batch {
		e := &s.batch[i]
		e.Context, e.Time = from.Context, time.UnixMilli(from.Millis)
		p := e.Payload
		p["action"], p["country"], p["amount"] = from.Action, from.Country, from.Amount
		p["items"], p["latency"], p["member"] = from.Items, from.Latency, from.Member
	}
	return s.Store.Append(context.Background(), s.batch[:len(batch)]...)
}

func (s *eventStore) Settle() error  { return s.Flush(context.Background()) }
func (s *eventStore) Compact() error { return s.Store.Compact(context.Background()) }

// total runs a statement whose rows end in an amount, with a count before it if grouped.
func (s *eventStore) total(statement string, grouped bool) (t eventload.Totals, err error) {
	result, err := s.Exec(context.Background(), statement)
	if err != nil {
		return t, err
	}
	for row, err := range result.Rows {
		if err != nil {
			return t, err
		}
		n := int64(1)
		if grouped {
			n = row[len(row)-2].Int()
		}
		t.Add(n, row[len(row)-1].Float())
	}
	return t, nil
}

func (s *eventStore) Aggregate(q eventload.Query) (eventload.Totals, error) {
	return s.total(q.Events, true)
}

func (s *eventStore) Lookup(context string) (eventload.Totals, error) {
	return s.total("QUERY shop FOR "+context, false)
}

// eventsOwn measures what SQLite has no counterpart of: the zones that a lookup reads,
// and SHOW beside its query, each once after each of five additions of 1%.
func eventsOwn(r *runner.Run) (err error) {
	s, err := openEvents(r.Dir)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	for _, name := range eventload.Contexts() {
		plan, err := s.Explain(context.Background(), events.Query{Type: "shop", Context: name})
		if err != nil {
			return err
		}
		r.Metrics["zones"] = max(r.Metrics["zones"], float64(plan.ZonesRead)/float64(plan.Zones))
	}
	if _, err := s.Exec(context.Background(), "REMEMBER "+eventload.Selective+" AS refunds"); err != nil {
		return err
	}
	const rounds = 5
	var took [2][rounds]float64
	for round, n := 0, eventload.Size(r); round < rounds; round++ {
		if err := eventload.Feed(r, s, n+round*n/100, n+(round+1)*n/100); err != nil {
			return err
		}
		var got [2]eventload.Totals
		for i, statement := range []string{"SHOW refunds", eventload.Selective} {
			start := time.Now()
			if got[i], err = s.total(statement, false); err != nil {
				return err
			}
			took[i][round] = time.Since(start).Seconds()
		}
		if err := got[0].Check("SHOW", got[1]); err != nil {
			return err
		}
	}
	for i, name := range []string{"show", "again"} {
		slices.Sort(took[i][:])
		r.Metrics[name] = took[i][rounds/2]
	}
	return nil
}
