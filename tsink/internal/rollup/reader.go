package rollup

import (
	"slices"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/tsink/internal/aggregate"
)

// reader reads the buckets of one series at a time. It is for one goroutine.
type reader struct {
	// starts are the buckets that load found, in order.
	starts []int64

	set      columnSet
	version  *compaction.Version
	segments []*compaction.Segment
	kind     codec.Kind
	fields   []field
	columns  [numFields]column
	hide     []*compaction.Tombstone
}

type column struct {
	merger *compaction.Merger // one a field, as each goes through its own part of the index
	times  []int64
	values codec.Column
}

// newReader returns a reader of the buckets of v that start in [first, last].
func newReader(v *compaction.Version, set columnSet, first, last int64) *reader {
	outside := func(s *compaction.Segment) bool { return !s.Overlaps(first, last) }
	return &reader{set: set, version: v, segments: slices.DeleteFunc(slices.Clone(v.Segments), outside)}
}

// load reads what is needed of the buckets of a series that start in [first, last].
func (r *reader) load(series uint64, kind codec.Kind, needs aggregate.Needs, first, last int64) error {
	r.kind, r.fields = kind, fieldsFor(r.fields[:0], kind, needs)
	for _, f := range r.fields {
		if err := r.loadField(f, series, first, last); err != nil {
			return err
		}
		if r.starts = r.columns[fieldCount].times; len(r.starts) == 0 {
			return nil
		} else if len(r.columns[f].times) != len(r.starts) {
			return binio.Corrupt(r.segments[0].Dir(), -1, "the columns of series %d differ in length", series)
		}
	}
	return nil
}

func (r *reader) loadField(f field, series uint64, first, last int64) (err error) {
	c, id := &r.columns[f], (r.set + f).of(series)
	if c.merger == nil {
		c.merger = new(compaction.Merger)
		c.merger.Use(r.segments)
	}
	c.times = c.times[:0]
	c.values.Reset(f.kind(r.kind))
	r.hide = r.version.Tombstones.Of(r.hide[:0], id)
	for c.merger.Start(id, first, last, r.hide); c.merger.Next(); {
		if c.merger.Kind() != f.kind(r.kind) {
			return binio.Corrupt(r.segments[0].Dir(), -1, "a column of series %d is of the wrong type", series)
		}
		if c.times, err = c.merger.AppendTo(c.times, &c.values); err != nil {
			return err
		}
	}
	return c.merger.Err()
}

// state sets s to bucket i.
func (r *reader) state(i int, s *aggregate.State) {
	*s = aggregate.State{}
	s.Kind, s.Start, s.FirstTime, s.LastTime = r.kind, r.starts[i], r.starts[i], r.starts[i]
	for _, f := range r.fields {
		f.set(s, r.columns[f].values.Bits[i])
	}
}
