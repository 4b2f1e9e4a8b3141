package compaction

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"math"
	"slices"

	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/segfmt"
)

// Outcome says what a job read and wrote.
type Outcome struct {
	Inputs, Outputs []segfmt.Manifest
	CopiedChunks    int64 // moved without being decoded
}

// paceEvery is the work, in points, between calls of a job's pace function.
const paceEvery = 1 << 16

// Run carries out a job. pace, which may be nil, is called every few milliseconds
// of work and may sleep. After an error or a crash the tree holds either the inputs
// or the outputs, and the job can be planned again. An input found damaged is
// quarantined.
func (t *Tree) Run(ctx context.Context, job Job, e segfmt.Encoding, pace func()) (Outcome, error) {
	if job.Level > TopLevel || job.Step < 0 {
		return Outcome{}, fmt.Errorf("a job cannot have level %d and step %d", job.Level, job.Step)
	}
	v := t.Acquire()
	defer v.Release()
	var out Outcome
	r := &run{tree: t, job: job, encoding: e, pace: pace, open: make(map[int64]*output), outcome: &out}
	r.meta = segfmt.Meta{Level: job.Level, MinSeq: math.MaxUint64, Applied: v.Flushed}
	for _, s := range v.Segments {
		if slices.Contains(job.Inputs, s.ID) {
			r.inputs, out.Inputs = append(r.inputs, s), append(out.Inputs, s.Manifest)
			r.meta.Lane, r.meta.MinSeq, r.meta.MaxSeq = s.Lane, min(r.meta.MinSeq, s.MinSeq), max(r.meta.MaxSeq, s.MaxSeq)
		}
	}
	if len(r.inputs) == 0 || len(r.inputs) != len(job.Inputs) || !job.Drop && r.inputs[0].Lane != r.meta.Lane {
		return Outcome{}, fmt.Errorf("segments %v are not live segments of one lane", job.Inputs)
	}
	if job.Drop {
		return out, t.Commit(Edit{Remove: job.Inputs})
	}
	if err := r.merge(ctx, v.Tombstones); err != nil {
		r.abort()
		return Outcome{}, err
	}
	return out, t.replace(&marker{job.Inputs, out.Outputs})
}

// run is a job under way.
type run struct {
	tree     *Tree
	job      Job
	encoding segfmt.Encoding
	pace     func()
	meta     segfmt.Meta
	inputs   []*Segment
	outcome  *Outcome

	merger Merger
	entry  registry.Entry
	open   map[int64]*output // by cell of the grid
	work   int
}

type output struct {
	*segfmt.Writer
	series uint64
}

func (r *run) merge(ctx context.Context, tombstones *Tombstones) error {
	r.merger.Scratch.Uncached = true
	r.merger.Use(r.inputs)
	ids, err := SeriesOf(r.inputs)
	if err != nil {
		return err
	}
	labels := make([]labelStream, len(r.inputs))
	defer func() {
		for i := range labels {
			labels[i].close()
		}
	}()
	var hide []*Tombstone
	for it := ids.Iterator(); it.HasNext(); {
		id := it.Next()
		i := slices.IndexFunc(r.inputs, func(s *Segment) bool {
			held, _ := s.IDs() // loaded above
			return held.Contains(id)
		})
		if r.entry, err = labels[i].find(r.inputs[i], id); err != nil {
			return err
		}
		hide = tombstones.Of(hide[:0], id)
		r.merger.Start(id, math.MinInt64, math.MaxInt64, hide)
		for r.merger.Next() {
			if err := errors.Join(r.piece(), r.yield(ctx)); err != nil {
				return err
			}
		}
		if err := r.merger.Err(); err != nil {
			return err
		}
	}
	for _, c := range slices.Sorted(maps.Keys(r.open)) {
		if err := r.finish(c); err != nil {
			return err
		}
	}
	return nil
}

func (r *run) yield(ctx context.Context) error {
	if r.work += 32; r.work < paceEvery {
		return nil
	}
	if r.work = 0; r.pace != nil {
		r.pace()
	}
	return ctx.Err()
}

// piece moves the merger's piece to the outputs.
func (r *run) piece() error {
	if c := r.merger.Chunk(); c != nil {
		if chunk := c.Chunk(); cell(chunk.Min, r.job.Step) == cell(chunk.Max, r.job.Step) {
			w, err := r.output(chunk.Min)
			if err != nil {
				return err
			}
			// A short chunk that has nothing to join, and that a merge encoded
			// already, would come out the same.
			if w.Full(chunk) || r.merger.single() && w.Pending() == 0 && c.Last() && c.Segment().Level > 0 {
				w.Copy(c)
				r.outcome.CopiedChunks++
				r.work += chunk.Bytes / 8
				return w.Err()
			}
		}
	}
	times, values, err := r.merger.Points()
	for r.work += len(times); err == nil && len(times) > 0; {
		n, here := len(times), cell(times[0], r.job.Step)
		if here != cell(times[n-1], r.job.Step) {
			n = below(times, (here+1)*r.job.Step)
		}
		var w *output
		if w, err = r.output(times[0]); err == nil {
			w.Append(times[:n], values.Slice(0, n))
			times, values, err = times[n:], values.Slice(n, len(times)), w.Err()
		}
	}
	return err
}

// output returns the writer for the present series at time t.
func (r *run) output(t int64) (*output, error) {
	c := cell(t, r.job.Step)
	o := r.open[c]
	if o != nil && o.series == r.entry.ID {
		return o, nil
	}
	if o != nil && r.job.MaxBytes > 0 && o.Size() >= r.job.MaxBytes {
		if err := r.finish(c); err != nil {
			return nil, err
		}
		o = nil
	}
	if o == nil {
		w, err := r.tree.stage(r.meta, r.encoding)
		if err != nil {
			return nil, err
		}
		o = &output{Writer: w}
		r.open[c] = o
	}
	o.series = r.entry.ID
	o.Series(r.entry)
	return o, nil
}

func (r *run) finish(c int64) error {
	m, err := r.open[c].Finish()
	if delete(r.open, c); err == nil {
		r.outcome.Outputs = append(r.outcome.Outputs, m)
	}
	return err
}

func (r *run) abort() {
	for _, o := range r.open {
		o.Abort()
	}
	r.tree.unstage(r.outcome.Outputs)
}

// labelStream reads the series of one segment in order of their IDs.
type labelStream struct {
	next func() (registry.Entry, bool)
	stop func()
	err  error
}

var errStopped = errors.New("stopped")

func (l *labelStream) find(s *Segment, id uint64) (registry.Entry, error) {
	if l.next == nil {
		l.next, l.stop = iter.Pull(func(yield func(registry.Entry) bool) {
			l.err = s.EachSeries(func(e registry.Entry) error {
				if !yield(e) {
					return errStopped
				}
				return nil
			})
		})
	}
	e, ok := l.next()
	for ok && e.ID < id {
		e, ok = l.next()
	}
	if l.err == nil && (!ok || e.ID != id) {
		return e, s.Quarantine("series", "series %d has chunks but no labels", id)
	}
	return e, l.err
}

func (l *labelStream) close() {
	if l.stop != nil {
		l.stop()
	}
}
