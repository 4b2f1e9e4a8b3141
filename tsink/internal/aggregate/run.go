package aggregate

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/scan"
)

// Spec says how to reduce the series of a snapshot.
type Spec struct {
	Reducer
	// Grid is nil for one bucket of all points, stamped with the time of the first.
	Grid Grid
	// Across reduces all series together, or those that agree in the labels of By.
	Across bool
	By     []string
	// Buckets, if set, makes the source of each goroutine. Otherwise that is the raw points.
	Buckets func() Source
}

// Source adds all that is known of a cursor's series to a folder, in order of time.
type Source func(*Folder, *scan.Cursor) error

// Raw is the Source of the raw points.
func Raw(f *Folder, c *scan.Cursor) error { return f.AddRaw(c, c.First, c.Last) }

// Piece is some buckets of one series or group, with values of one kind. It is reused.
type Piece struct {
	scan.Batch
	Inexact Inexact // of the whole series or group
}

// Run gives visit one value for each bucket that has points. The snapshot's limit and direction
// apply to the buckets.
func Run(ctx context.Context, s *scan.Snapshot, spec Spec, visit func(*Piece) error) error {
	r := &run{Spec: spec, snapshot: s, visit: visit}
	if spec.Across || len(spec.By) > 0 {
		return r.groups(ctx)
	}
	return r.eachSeries(ctx)
}

// run is an aggregation under way.
type run struct {
	Spec
	snapshot *scan.Snapshot
	visit    func(*Piece) error
	out      Piece
}

// worker folds one goroutine's share of the series.
type worker struct {
	Folder
	source Source
	cursor *scan.Cursor
}

func (r *run) newWorker(emit func(start int64, s *State) error) *worker {
	w := &worker{Folder: Folder{Grid: r.Grid, Func: r.Func, Needs: NeedsOf(r.Func), Emit: emit}, source: Raw}
	if r.Grid == nil {
		w.Grid = Whole
	}
	if r.Buckets != nil {
		w.source = r.Buckets()
	}
	return w
}

// fold emits the buckets of the cursor's series.
func (w *worker) fold(c *scan.Cursor) error {
	w.cursor = c
	w.Reset()
	if err := w.source(&w.Folder, c); err != nil {
		return err
	}
	return w.Flush()
}

// results is the values of many series or groups, end to end.
type results struct {
	times []int64
	kinds []codec.Kind
	bits  []uint64 // or an index into blobs
	blobs [][]byte
}

// Results are charged to the query in blocks.
const resultBytes, resultBlock = 17, 4096

func (r *run) reset(res *results) {
	r.snapshot.Refund(len(res.times) / resultBlock * resultBlock * resultBytes)
	*res = results{times: res.times[:0], kinds: res.kinds[:0], bits: res.bits[:0]}
}

// add reduces a bucket. name says whose it is, should that fail.
func (r *run) add(res *results, start int64, s *State, name func() registry.Identity) error {
	if r.Grid == nil {
		start = s.Start
	}
	v, ok := r.Reduce(s)
	if !ok {
		return fmt.Errorf("%w: the %s of %s at %d does not fit %s", errs.ErrOverflow, r.Func, name(), start, v.Kind)
	}
	if !v.Kind.Numeric() {
		v.Bits, res.blobs = uint64(len(res.blobs)), append(res.blobs, *v.Blob)
	}
	res.times, res.kinds, res.bits = append(res.times, start), append(res.kinds, v.Kind), append(res.bits, v.Bits)
	if len(res.times)%resultBlock == 0 {
		return r.snapshot.Charge(resultBlock * resultBytes)
	}
	return nil
}

// deliver gives visit the results [from, to) of one series or group, in pieces of one kind.
func (r *run) deliver(id registry.Identity, inexact Inexact, res *results, from, to int) error {
	times, kinds, bits := res.times[from:to], res.kinds[from:to], res.bits[from:to]
	if from == to && inexact.Marked { // something must carry the mark
		times, kinds, bits = []int64{inexact.First}, []codec.Kind{codec.Float}, []uint64{math.Float64bits(math.NaN())}
		if r.Grid == nil {
			times[0] = inexact.since
		}
	}
	if r.snapshot.Descending {
		slices.Reverse(times)
		slices.Reverse(kinds)
		slices.Reverse(bits)
	}
	if limit := r.snapshot.Limit; limit > 0 {
		times = times[:min(len(times), limit)]
	}
	for at, end := 0, 0; at < len(times); at = end {
		for end = at + 1; end < min(len(times), at+scan.BatchPoints) && kinds[end] == kinds[at]; {
			end++
		}
		values := codec.Column{Kind: kinds[at], Bits: bits[at:end:end]}
		for i := at; i < end && !values.Kind.Numeric(); i++ {
			values.Blobs = append(values.Blobs, res.blobs[bits[i]])
		}
		r.out = Piece{Batch: scan.Batch{Identity: id, Times: times[at:end:end], Values: values, Continued: at > 0}, Inexact: inexact}
		if err := r.visit(&r.out); err != nil {
			return err
		}
	}
	return nil
}
