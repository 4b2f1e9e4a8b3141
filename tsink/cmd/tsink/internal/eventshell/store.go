// Package eventshell runs statements and imports on an event store, in a folder or behind
// a server, and prints the results.
package eventshell

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"iter"
	"slices"

	"github.com/tsink/tsink-go/tsink/events"
)

// Answer is a result whose cells are JSON, wherever it comes from.
type Answer struct {
	Columns []events.Field
	Message string
	Rows    iter.Seq2[[]json.RawMessage, error]

	terminal bool // is where it is printed
}

// Outcome says what became of a batch of events, by their indexes. Those past the ones that
// it counts were not tried.
type Outcome struct {
	Stored, Refused int
	Refusals        []events.Refusal // at least the first of them
	Retry           []int            // good events that the store failed to take
	Unknown         bool             // no answer came, so any may be stored
}

// Store is what a folder and a server both do. The error of Append and Import is a failure
// of the store, and never the refusal of an event.
type Store interface {
	Run(ctx context.Context, text string, parsed *events.Statement) (*Answer, error)
	Schemas(ctx context.Context) ([]events.Schema, error)
	Append(ctx context.Context, batch []events.Event) (Outcome, error)
	Export(ctx context.Context, w io.Writer, sel events.Selection) error
	Import(ctx context.Context, export io.ReadSeeker) (Outcome, error)
}

// Folder is a Store that opens its folder only as far as it must, so that reading neither
// makes a store nor keeps other readers out.
type Folder struct {
	Dir, Tenant string
	Options     []events.Option
	// MayCreate is asked before a store is made.
	MayCreate func() error

	tenants  *events.Tenants
	store    *events.Store
	writable bool
}

type access int

const (
	toRead access = iota
	toWrite
	toCreate
)

func (f *Folder) open(to access) (err error) {
	if f.store != nil && (f.writable || to == toRead) {
		return nil
	} else if err := f.Close(); err != nil {
		return err
	}
	opts := slices.Clip(f.Options)
	if f.writable = to != toRead; !f.writable {
		opts = append(opts, events.ReadOnly())
	}
	f.tenants = events.NewTenants(f.Dir, opts...)
	if f.store, err = f.tenants.Store(f.Tenant); to == toCreate && errors.Is(err, events.ErrNoStore) {
		if err = f.MayCreate(); err == nil {
			f.store, err = f.tenants.Create(f.Tenant)
		}
	}
	return err
}

// Close closes the store, if it is open.
func (f *Folder) Close() error {
	if f.store == nil {
		return nil
	}
	f.store = nil
	return f.tenants.Close()
}

// Run implements Store.
func (f *Folder) Run(ctx context.Context, _ string, parsed *events.Statement) (*Answer, error) {
	to := toRead
	if parsed.Verb() == "DEFINE" {
		to = toCreate
	} else if parsed.Writes() {
		to = toWrite
	} else if parsed.Verb() == "SHOW" && f.open(toWrite) == nil {
		to = toWrite // so that what it adds is kept, where that is allowed
	}
	if err := f.open(to); err != nil {
		return nil, err
	}
	result, err := f.store.Run(ctx, parsed)
	if err != nil {
		return nil, err
	}
	return &Answer{Columns: result.Columns, Message: result.Message, Rows: func(yield func([]json.RawMessage, error) bool) {
		for row, err := range result.Rows {
			cells := make([]json.RawMessage, len(row))
			for i, v := range row {
				cells[i], _ = v.MarshalJSON() // never fails
			}
			if !yield(cells, err) {
				return
			}
		}
	}}, nil
}

// Schemas implements Store.
func (f *Folder) Schemas(context.Context) ([]events.Schema, error) {
	if err := f.open(toRead); errors.Is(err, events.ErrNoStore) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return f.store.Schemas(), nil
}

// Append implements Store.
func (f *Folder) Append(ctx context.Context, batch []events.Event) (Outcome, error) {
	if err := f.open(toWrite); err != nil {
		return Outcome{}, err
	}
	err := f.store.Append(ctx, batch...)
	if err == nil || errors.Is(err, events.ErrNotDurable) {
		return outcomeOf(len(batch), err)
	}
	return outcomeOf(0, err)
}

// outcomeOf sorts the refusals in an error from the store's failure.
func outcomeOf(stored int, err error) (o Outcome, fault error) {
	partly, ok := errors.AsType[*events.RefusedError](err)
	if !ok {
		return Outcome{Stored: stored}, err
	} else if _, alone := err.(*events.RefusedError); !alone { //nolint:errorlint // whether it is joined is the question
		fault = err
	}
	for _, r := range partly.Refused {
		if r.Retryable() {
			o.Retry, fault = append(o.Retry, r.Index), cmp.Or(fault, r.Err)
		} else {
			o.Refusals = append(o.Refusals, r)
		}
	}
	o.Stored, o.Refused = partly.Stored, len(o.Refusals)
	return o, fault
}

// Export implements Store.
func (f *Folder) Export(ctx context.Context, w io.Writer, sel events.Selection) error {
	if err := f.open(toRead); err != nil {
		return err
	}
	return f.store.Export(ctx, w, sel)
}

// Import implements Store.
func (f *Folder) Import(ctx context.Context, export io.ReadSeeker) (Outcome, error) {
	if err := f.open(toCreate); err != nil {
		return Outcome{}, err
	}
	return outcomeOf(f.store.Import(ctx, export))
}
