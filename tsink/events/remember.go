package events

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/tsink/tsink-go/tsink/events/internal/column"
)

// Keep limits a remembered result. The zero value keeps all of it.
type Keep struct {
	Rows int           // only the newest so many rows, or the last so many groups
	Age  time.Duration // only the events this recent, or the buckets that reach into that time
}

// Remembered describes a remembered query.
type Remembered struct {
	Name  string
	Query string
	Keep  Keep
	Rows  int64 // in its files; a group may be there more than once
	Bytes int64
}

// result is what Show has added to a remembered result since that was saved. Losing it
// loses nothing, as the events give it again.
type result struct {
	mu      sync.Mutex
	gone    bool // it has left Store.results
	unsaved bool
	mark    uint64         // if unsaved, it takes the place of the manifest's
	afresh  bool           // the files are void
	frames  []*column.Zone // appended to, never changed
}

func (r *result) reset() { r.unsaved, r.mark, r.afresh, r.frames = false, 0, false, nil }

func (s *Store) lockResult(name string) *result {
	for {
		x, _ := s.results.LoadOrStore(name, new(result))
		r := x.(*result)
		if r.mu.Lock(); !r.gone {
			return r
		}
		r.mu.Unlock()
	}
}

// unlockResult keeps nothing for a name that is not remembered.
func (s *Store) unlockResult(name string, r *result) {
	if r.gone = s.state.Load().remembered(name) < 0; r.gone {
		s.results.Delete(name)
	}
	r.mu.Unlock()
}

func (st *state) findRemembered(name string) (rememberedEntry, error) {
	i := st.remembered(name)
	if i < 0 {
		return rememberedEntry{}, errorf(ErrNotFound, "no query is remembered as %.100q; LIST REMEMBERED names them", name)
	}
	return st.Remembered[i], nil
}

func (st *state) bindRemembered(e rememberedEntry) (*plan, error) {
	statement, err := Parse(e.Query)
	if err != nil {
		return nil, err
	}
	p, err := st.bind(statement.query)
	switch {
	case err != nil:
		return nil, err
	case e.MaxRows < 0 || e.MaxAge < 0:
		return nil, invalid("KEEP is negative")
	case e.MaxRows > 0 && p.Limit > 0:
		return nil, invalid("a remembered query has LIMIT or KEEP n ROWS, not both")
	case e.MaxAge > 0 && len(p.Aggregates) > 0 && p.Per == Bucket{}:
		return nil, invalid("KEEP with an age drops whole buckets, so an aggregate needs PER")
	}
	return p, nil
}

// Remember runs a query and stores its result, durably, under a new name.
func (s *Store) Remember(ctx context.Context, name string, q Query, keep Keep) error {
	if err := cmp.Or(s.writable(), ctx.Err(), checkName("a remembered query", name)); err != nil {
		return err
	}
	if _, err := s.state.Load().bind(q); err != nil {
		return err
	}
	r := s.lockResult(name)
	defer s.unlockResult(name, r)
	if s.state.Load().remembered(name) >= 0 {
		return errorf(ErrExists, "a query is remembered as %q already; FORGET it first", name)
	}
	defer r.reset()
	return s.save(ctx, r, rememberedEntry{Name: name, Query: q.String(), MaxRows: keep.Rows, MaxAge: keep.Age})
}

// Show returns what a remembered query would give now, within its limits. Of the events
// it reads only those that arrived since it was last shown, whatever their times.
func (s *Store) Show(ctx context.Context, name string) (*Result, error) {
	st := s.state.Load()
	asked, err := st.findRemembered(name)
	if err != nil {
		return nil, err
	}
	p, err := st.bindRemembered(asked)
	if err != nil {
		return nil, err
	}
	return newResult(p.output, func(emit func([]Value) bool) error {
		r := s.lockResult(name)
		var current *frames
		e, err := s.state.Load().findRemembered(name)
		if err == nil && e.Query != asked.Query {
			err = errorf(ErrNotFound, "the query that was remembered as %q has been forgotten", name)
		} else if err == nil {
			current, err = s.refresh(ctx, r, e)
		}
		if s.unlockResult(name, r); err != nil {
			return err
		}
		defer current.view.release()
		return current.emit(ctx, emit)
	}), nil
}

// Forget removes a remembered query and its result.
func (s *Store) Forget(ctx context.Context, name string) error {
	if err := cmp.Or(s.writable(), ctx.Err()); err != nil {
		return err
	}
	r := s.lockResult(name)
	defer s.unlockResult(name, r)
	if _, err := s.state.Load().findRemembered(name); err != nil {
		return err
	}
	r.reset()
	return s.commit(nil, func(m *manifest) error {
		m.Remembered = slices.DeleteFunc(m.Remembered, func(e rememberedEntry) bool { return e.Name == name })
		return nil
	}, nil)
}

// Remembered lists the remembered queries, oldest first.
func (s *Store) Remembered() []Remembered {
	st := s.state.Load()
	var list []Remembered
	for _, e := range st.Remembered {
		r := Remembered{Name: e.Name, Query: e.Query, Keep: Keep{e.MaxRows, e.MaxAge}}
		for _, n := range e.Files {
			r.Rows, r.Bytes = r.Rows+int64(st.files[n].Rows), r.Bytes+st.files[n].size
		}
		list = append(list, r)
	}
	return list
}

// saveResults saves the results that have grown, or that hold what has expired.
func (s *Store) saveResults(ctx context.Context) (errs error) {
	for _, listed := range s.state.Load().Remembered {
		r, st := s.lockResult(listed.Name), s.state.Load()
		if e, err := st.findRemembered(listed.Name); err == nil && (r.unsaved || s.holdsExpired(st, e)) {
			if err := s.save(ctx, r, e); err != nil {
				errs = errors.Join(errs, fmt.Errorf("save the result of %q: %w", e.Name, err))
			}
		}
		s.unlockResult(listed.Name, r)
	}
	return errs
}

// holdsExpired lets rows outlive their age by a sixteenth, to rewrite them less often.
func (s *Store) holdsExpired(st *state, e rememberedEntry) bool {
	p, err := st.bindRemembered(e)
	if err != nil {
		return false
	}
	floor := max(st.Horizon, s.ageFloor(p, e.MaxAge+min(e.MaxAge/16, 1<<63-1-e.MaxAge)))
	return slices.ContainsFunc(e.Files, func(n uint64) bool { return st.files[n].MinTime < floor })
}

// save brings a result up to date and stores it. After an error the stored result is
// as it was, or wholly new. The caller holds r.mu.
func (s *Store) save(ctx context.Context, r *result, e rememberedEntry) error {
	current, err := s.refresh(ctx, r, e)
	if err != nil {
		return err
	}
	defer current.view.release()
	// The result must not outlive an event that it counts.
	if err := s.Sync(ctx); err != nil {
		return err
	}
	b := s.newBatch()
	if e.Files, err = current.write(ctx, b); err != nil {
		return b.abandon(err)
	}
	e.Mark = current.view.lastEvent
	err = b.commit(func(m *manifest) error {
		if i := m.remembered(e.Name); i >= 0 {
			m.Remembered[i] = e
		} else if len(m.Remembered) >= maxResults {
			return invalid("the store remembers %d queries, which is the most; FORGET one first", maxResults)
		} else {
			m.Remembered = append(m.Remembered, e)
		}
		return nil
	}, nil)
	if err == nil {
		r.reset()
	}
	return err
}
