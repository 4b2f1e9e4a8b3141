// Package eventshell runs statements and imports on an event store, in a folder or behind
// a server, and prints the results.
package eventshell

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"iter"

	"github.com/tsink/tsink-go/tsink/events"
)

// Answer is a result whose cells are JSON, wherever it comes from.
type Answer struct {
	Columns []events.Field
	Message string
	Rows    iter.Seq2[[]json.RawMessage, error]
}

// Store is what a folder and a server both do. Append and Import report the events that
// were not stored in an *events.RefusedError, which may list only the first of them.
type Store interface {
	Run(ctx context.Context, text string, parsed *events.Statement) (*Answer, error)
	Schemas(ctx context.Context) ([]events.Schema, error)
	Append(ctx context.Context, batch []events.Event) error
	Export(ctx context.Context, w io.Writer, sel events.Selection) error
	Import(ctx context.Context, export io.ReadSeeker) (offered int, err error)
}

// Folder is a Store that opens its folder only as far as it must, so that reading neither
// makes a store nor keeps other readers out.
type Folder struct {
	Dir     string
	Options events.Options
	// MayCreate is asked before a store is made.
	MayCreate func() error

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
	o := f.Options
	o.ReadOnly, o.MustExist, f.writable = to == toRead, true, to != toRead
	if f.store, err = events.Open(f.Dir, o); to == toCreate && errors.Is(err, events.ErrNoStore) {
		if o.MustExist, err = false, f.MayCreate(); err == nil {
			f.store, err = events.Open(f.Dir, o)
		}
	}
	return err
}

// Close closes the store, if it is open.
func (f *Folder) Close() error {
	if f.store == nil {
		return nil
	}
	defer func() { f.store = nil }()
	return f.store.Close()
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
	return &Answer{result.Columns, result.Message, func(yield func([]json.RawMessage, error) bool) {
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
func (f *Folder) Append(ctx context.Context, batch []events.Event) error {
	if err := f.open(toWrite); err != nil {
		return err
	}
	return f.store.Append(ctx, batch...)
}

// Export implements Store.
func (f *Folder) Export(ctx context.Context, w io.Writer, sel events.Selection) error {
	err := f.open(toRead)
	if err == nil {
		_, err = f.store.Export(ctx, w, sel)
	}
	return err
}

// Import implements Store.
func (f *Folder) Import(ctx context.Context, export io.ReadSeeker) (offered int, err error) {
	if err := f.open(toCreate); err != nil {
		return 0, err
	}
	extents, err := f.store.Import(ctx, export)
	for _, x := range extents {
		offered += int(x.Events)
	}
	return offered, err
}
