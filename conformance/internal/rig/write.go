package rig

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tsink/tsink-go/conformance/internal/model"
	"github.com/tsink/tsink-go/tsink"
)

// Route is a way into the store.
type Route string

// The routes. The zero Route is Insert.
const (
	Handles Route = "handles"
	Column  Route = "column" // the rows are of one series and kind
)

// Write stores one batch.
type Write struct {
	Rows  []tsink.Row
	Route Route
}

// Do implements Step.
func (s Write) Do(r *Rig) error {
	result, err := s.send(r)
	if _, some := errors.AsType[*tsink.RefusedError](err); err != nil && !some {
		rows, _ := r.admit(s.Rows, nil)
		r.Promise = r.Fail(func(m model.Store) model.Store { return m.Write(rows) })
		return err
	}
	rows, wrong := r.admit(s.Rows, result.Refused)
	switch {
	case wrong != nil:
		return wrong
	case result.Stored != len(rows) || (err == nil) != (len(rows) == len(s.Rows)):
		return broken("%d rows stored and error %v, want %d of %d", result.Stored, err, len(rows), len(s.Rows))
	case r.Sync == tsink.SyncAlways && !result.Durable:
		return broken("a synced write is not called durable")
	case len(rows) > 0:
		r.acknowledge(func(m model.Store) model.Store { return m.Write(rows) }, result.Durable, tsink.Change{Sequence: result.Sequence, Rows: rows})
	}
	return nil
}

func (s Write) send(r *Rig) (tsink.Result, error) {
	if s.Route == "" {
		return r.DB.InsertWithResult(ctx, s.Rows)
	}
	var samples []tsink.Sample
	var column tsink.Column
	for _, row := range s.Rows {
		// Handles are kept, so that they meet the eviction of their series.
		key := model.Identify(row).String()
		if r.handles[key] == nil {
			h, err := r.DB.Handle(row.Metric, row.Labels)
			if err != nil {
				return tsink.Result{}, err
			}
			r.handles[key] = h
		}
		samples = append(samples, tsink.Sample{Series: r.handles[key], Timestamp: row.Timestamp, Value: row.Value})
		column.Add(row.Timestamp, row.Value)
	}
	if s.Route == Column {
		return samples[0].Series.AppendColumn(ctx, column)
	}
	return r.DB.Append(ctx, samples)
}

// admit returns the rows that the store must take, and an error unless it refused
// exactly the others, each for the right reason.
func (r *Rig) admit(rows []tsink.Row, refusals []tsink.Refusal) (taken []tsink.Row, wrong error) {
	types := map[string]tsink.Kind{}
	for _, s := range r.Want() {
		types[s.String()] = family(s.Points[0].Value)
	}
	for i, row := range rows {
		var got, want error
		if at := slices.IndexFunc(refusals, func(f tsink.Refusal) bool { return f.Index == i }); at >= 0 {
			got = refusals[at].Err
		}
		id := model.Identify(row)
		switch held := types[id.String()]; {
		case row.Timestamp > r.newest(r.Now):
			want = tsink.ErrFuture
		case row.Timestamp < r.oldest(r.Now, id):
			want = tsink.ErrExpired
		case held != 0 && held != family(row.Value):
			want = tsink.ErrType
		case held == 0 && errors.Is(got, tsink.ErrType) && r.everHeldAnother(id, family(row.Value)):
			want = tsink.ErrType // an emptied series keeps its type until it leaves the index
		default:
			taken, types[id.String()] = append(taken, row), family(row.Value)
		}
		if !errors.Is(got, want) {
			wrong = broken("row %d (%s at %d): got error %v, want %v", i, id, row.Timestamp, got, want)
		}
	}
	return taken, wrong
}

func (r *Rig) everHeldAnother(id tsink.Identity, k tsink.Kind) bool {
	return slices.ContainsFunc(r.History, func(e tsink.Change) bool {
		return slices.ContainsFunc(e.Rows, func(row tsink.Row) bool {
			return family(row.Value) != k && model.Identify(row).Compare(id) == 0
		})
	})
}

// family is the type that a value gives its series.
func family(v tsink.Value) tsink.Kind {
	if v.Kind() == tsink.KindHistogram {
		return tsink.KindFloat
	}
	return v.Kind()
}

// GoString keeps a log of steps readable.
func (s Write) GoString() string {
	var b strings.Builder
	for _, row := range s.Rows {
		fmt.Fprintf(&b, "\n\t%s %d %s %.20q", model.Identify(row), row.Timestamp, row.Value.Kind(), row.Value)
	}
	return fmt.Sprintf("Write{%s%s}", s.Route, b.String())
}
