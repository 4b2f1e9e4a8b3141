package promql

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/promql/internal/window"
)

// fullPiece is the size at which a DB cuts a series. Nothing marks a series' last
// piece, so a shorter first piece is taken to be the only one, until that proves wrong.
const fullPiece = 1 << 16

var errShortPiece = errors.New("a short piece was continued")

// row is the values of one series at consecutive steps, some of which may be absent.
type row struct {
	labels labels.Labels
	first  int
	values []float64

	// The samples that are needed again if another piece follows.
	tailTimes  []int64
	tailValues []float64
}

func sortRows(rows []*row) {
	slices.SortFunc(rows, func(a, b *row) int { return labels.Compare(a.labels, b.labels) })
}

// trim drops the absent values at both ends.
func (r *row) trim() {
	for len(r.values) > 0 && window.IsAbsent(r.values[0]) {
		r.first, r.values = r.first+1, r.values[1:]
	}
	for len(r.values) > 0 && window.IsAbsent(r.values[len(r.values)-1]) {
		r.values = r.values[:len(r.values)-1]
	}
}

// scan turns each series of a plan into a row, on the goroutine that decoded it.
type scan struct {
	plan      *plan
	store     tsink.Store
	limit     int64
	precision tsink.Precision
	keepTails bool // of short pieces too

	mu      sync.Mutex
	rows    []*row
	open    map[string]*row // those with a tail
	idle    []*worker
	held    int64 // values and tails
	longest int64 // at least the samples of any one window
}

// run returns the rows that have values, sorted as the reference engine reads them.
// They last until release.
func (s *scan) run(ctx context.Context) ([]*row, error) {
	s.precision = s.store.Precision()
	g := s.plan.windows
	query := storeQuery(s.precision, g.End-g.Width+1, g.EndOf(g.Count-1), s.plan.matchers)
	visit := func(piece *tsink.Series) error { return s.visit(ctx, piece) }
	err := s.store.SelectParallel(ctx, query, visit)
	if errors.Is(err, errShortPiece) {
		s.release()
		s.keepTails, s.rows, s.open, s.held = true, nil, nil, 0
		err = s.store.SelectParallel(ctx, query, visit)
	}
	if err != nil {
		return nil, err
	} else if s.overLimit() {
		return nil, errUnusual
	}
	rows := slices.DeleteFunc(s.rows, func(r *row) bool {
		r.trim()
		return len(r.values) == 0
	})
	sortRows(rows)
	return rows, nil
}

func (s *scan) overLimit() bool { return s.held+s.longest > s.limit }

func (s *scan) visit(ctx context.Context, piece *tsink.Series) error {
	if piece.Kind == tsink.KindHistogram {
		return errUnusual
	} else if !piece.Kind.Numeric() || len(piece.Timestamps) == 0 {
		return nil
	}
	w := s.worker()
	defer s.rest(w)
	r := &row{labels: labelsOf(&w.builder, piece.Identity)}
	if piece.Continued {
		s.mu.Lock()
		r = s.open[string(r.labels.Bytes(nil))]
		s.mu.Unlock()
		if r == nil && s.keepTails {
			return errUnusual
		} else if r == nil {
			return errShortPiece
		}
	}

	g := s.plan.windows
	times, values := w.samples(r, &piece.Column, s.precision)
	from, to := g.Reaching(times[0]), g.Reaching(times[len(times)-1]+g.Width)
	if piece.Continued { // the steps before the tail's end are final
		from = g.Reaching(r.tailTimes[len(r.tailTimes)-1])
	} else {
		r.first = from
	}
	grown := to - r.first - len(r.values)
	tail := len(times)
	if s.keepTails || piece.Continued || len(piece.Timestamps) >= fullPiece {
		pending := g.EndOf(g.Reaching(times[len(times)-1]))
		tail, _ = slices.BinarySearch(times[:len(times)-1], pending-g.Width+1)
	}
	if err := s.admit(r, piece.Continued, grown, len(times)-tail, len(times)); err != nil {
		return err
	}
	r.tailTimes, r.tailValues = append(r.tailTimes[:0], times[tail:]...), append(r.tailValues[:0], values[tail:]...)
	if piece.Continued {
		r.values, _ = extend(r.values, grown)
	} else {
		r.values = w.rows.take(grown)
	}
	return w.evaluator.Fill(ctx, r.values[from-r.first:], s.plan.function, g, from, times, values)
}

// admit counts a row's new values and new tail against the limit, before they take memory.
func (s *scan) admit(r *row, known bool, grown, tail, samples int) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.held += int64(grown + tail - len(r.tailTimes))
	s.longest = max(s.longest, int64(samples))
	if s.overLimit() {
		return errUnusual
	}
	if known {
		return nil
	}
	s.rows = append(s.rows, r)
	if tail > 0 {
		if s.open == nil {
			s.open = map[string]*row{}
		}
		s.open[string(r.labels.Bytes(nil))] = r
	}
	return nil
}

// worker returns one that the caller has to itself until rest.
func (s *scan) worker() *worker {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.idle) == 0 {
		return workers.Get().(*worker)
	}
	w := s.idle[len(s.idle)-1]
	s.idle = s.idle[:len(s.idle)-1]
	return w
}

func (s *scan) rest(w *worker) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.idle = append(s.idle, w)
}

func (s *scan) release() {
	for _, w := range s.idle {
		w.rows.release()
		workers.Put(w)
	}
	s.idle = nil
}
