package rig

import (
	"fmt"
	"iter"
	"slices"
	"sync"

	"github.com/tsink/tsink-go/conformance/internal/model"
	"github.com/tsink/tsink-go/tsink"
)

// answer puts the pieces of a reply together.
type answer struct {
	series model.Store
	marks  model.Marks
}

func (a *answer) add(piece *tsink.Series) error {
	i := slices.IndexFunc(a.series, func(s model.Series) bool { return s.Compare(piece.Identity) == 0 })
	if piece.Continued != (i >= 0) || piece.Len() == 0 {
		return broken("%s: a piece of %d points has Continued %t", piece.Identity, piece.Len(), piece.Continued)
	}
	if mark, marked := a.marks[piece.String()]; i >= 0 && (marked != (piece.Inexact != nil) || marked && mark != *piece.Inexact) {
		return broken("%s: the pieces are not marked alike", piece.Identity)
	} else if piece.Inexact != nil {
		if a.marks == nil {
			a.marks = model.Marks{}
		}
		a.marks[piece.String()] = *piece.Inexact
	}
	if i < 0 {
		i, a.series = len(a.series), append(a.series, model.Series{Identity: piece.Clone().Identity})
	}
	for at, t := range piece.Timestamps {
		a.series[i].Points = append(a.series[i].Points, tsink.Point{Timestamp: t, Value: piece.Value(at)})
	}
	return nil
}

func byIdentity(a, b model.Series) int { return a.Compare(b.Identity) }

// Collect returns a streamed reply, which must be exact, as a model. If sorted, it must
// come in order.
func Collect(reply iter.Seq2[*tsink.Series, error], sorted bool) (model.Store, error) {
	series, marks, err := CollectMarked(reply, sorted)
	if len(marks) > 0 {
		return nil, broken("the answer is marked inexact: %v", marks)
	}
	return series, err
}

// CollectMarked is Collect for a reply that may be inexact.
func CollectMarked(reply iter.Seq2[*tsink.Series, error], sorted bool) (model.Store, model.Marks, error) {
	var a answer
	for piece, err := range reply {
		if err == nil {
			err = a.add(piece)
		}
		if err != nil {
			return nil, nil, err
		}
	}
	if sorted && !slices.IsSortedFunc(a.series, byIdentity) {
		return nil, nil, broken("the series are not sorted")
	}
	slices.SortFunc(a.series, byIdentity)
	return a.series, a.marks, nil
}

// Select returns a store's answer as a model.
func Select(db *tsink.DB, q tsink.Query) (model.Store, error) {
	return Collect(db.Select(ctx, q), q.Sorted)
}

func describe(q tsink.Query) string {
	first, last := q.Range.Bounds()
	return fmt.Sprintf("%s%v in [%d, %d], limit %d, descending %t, sorted %t", q.Metric, q.Matchers, first, last, q.Limit, q.Descending, q.Sorted)
}

func agree(want, got model.Store, err error) error {
	if err != nil {
		return err
	}
	if err := model.Compare(want, got); err != nil {
		return broken("%w", err)
	}
	return nil
}

// Read runs a query.
type Read struct{ tsink.Query }

// Do implements Step.
func (s Read) Do(r *Rig) error {
	got, err := Select(r.DB, s.Query)
	return agree(r.Want().Select(s.Query), got, err)
}

// GoString keeps a log of steps readable.
func (s Read) GoString() string { return fmt.Sprintf("Read{%s}", describe(s.Query)) }

// Ask puts a query to the store in every form that it takes one.
type Ask struct{ tsink.Query }

// Do implements Step.
func (s Ask) Do(r *Rig) error {
	for _, form := range []struct {
		name string
		ask  func(*Rig) error
	}{
		{"Select", Read(s).Do}, {"SelectParallel", s.inParallel}, {"Get and Latest", s.oneByOne},
		{"Page", s.inPages}, {"Series", s.series}, {"labels", s.labels},
	} {
		if err := form.ask(r); err != nil {
			return fmt.Errorf("%s: %w", form.name, err)
		}
	}
	return nil
}

// GoString keeps a log of steps readable.
func (s Ask) GoString() string { return fmt.Sprintf("Ask{%s}", describe(s.Query)) }

func (s Ask) inParallel(r *Rig) error {
	var mu sync.Mutex
	var a answer
	err := r.DB.SelectParallel(ctx, s.Query, func(piece *tsink.Series) error {
		mu.Lock()
		defer mu.Unlock()
		return a.add(piece)
	})
	slices.SortFunc(a.series, byIdentity)
	return agree(r.Want().Select(s.Query), a.series, err)
}

func (s Ask) inPages(r *Rig) error {
	var a answer
	want := r.Want().Select(s.Query)
	for cursor, size := "", 1+want.Len()/4; ; {
		page, err := r.DB.Page(ctx, s.Query, cursor, size)
		for i := 0; err == nil && i < len(page.Series); i++ {
			err = a.add(page.Series[i])
		}
		if cursor = page.Next; err != nil || cursor == "" || a.series.Len() > want.Len() {
			slices.SortFunc(a.series, byIdentity)
			return agree(want, a.series, err)
		}
	}
}

// oneByOne also asks for the series that have expired.
func (s Ask) oneByOne(r *Rig) error {
	all := r.Want()
	inRange, newest := all.Select(tsink.Query{Range: s.Range}), all.Select(tsink.Query{Descending: true, Limit: 1})
	for _, series := range r.Visible {
		id := series.Identity
		got, err := r.DB.Get(ctx, id.Metric, id.Labels, s.Range)
		if err != nil {
			return err
		} else if want := inRange.Points(id); !slices.Equal(got, want) {
			return broken("%s has %v, want %v", id, got, want)
		}
		latest, ok, err := r.DB.Latest(ctx, id.Metric, id.Labels)
		if err != nil {
			return err
		} else if want := newest.Points(id); ok != (want != nil) || ok && latest != want[0] {
			return broken("the latest point of %s is %v, want %v", id, latest, want)
		}
	}
	return nil
}

func (s Ask) series(r *Rig) error {
	var got []tsink.Identity
	for id, err := range r.DB.Series(ctx, s.Query) {
		if err != nil {
			return err
		}
		got = append(got, id)
	}
	if !s.Sorted {
		slices.SortFunc(got, tsink.Identity.Compare)
	}
	var want []tsink.Identity
	for _, series := range r.Want().Select(s.Query) {
		want = append(want, series.Identity)
	}
	if !slices.EqualFunc(got, want, func(a, b tsink.Identity) bool { return a.Compare(b) == 0 }) {
		return broken("got %v, want %v", got, want)
	}
	return nil
}

func (s Ask) labels(r *Rig) error {
	chosen := r.Want().Select(s.Query)
	if got, err := r.DB.LabelNames(ctx, s.Query); err != nil {
		return err
	} else if want := chosen.LabelNames(); !slices.Equal(got, want) {
		return broken("the names are %q, want %q", got, want)
	}
	for _, name := range r.Visible.LabelNames() {
		if got, err := r.DB.LabelValues(ctx, name, s.Query); err != nil {
			return err
		} else if want := chosen.LabelValues(name); !slices.Equal(got, want) {
			return broken("the values of %s are %q, want %q", name, got, want)
		}
	}
	return nil
}
