package rollup

import (
	"slices"

	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/segfmt"
	"github.com/tsink/tsink-go/tsink/internal/aggregate"
)

// A segment is ordered field by field, so buckets are gathered up to this many first.
const gatherBuckets = 1 << 18

// writer turns buckets into segments, which the caller commits or abandons.
type writer struct {
	Tree     *compaction.Tree
	Meta     segfmt.Meta
	Encoding segfmt.Encoding
	Needs    aggregate.Needs
	Set      columnSet

	Segments []segfmt.Manifest
	Buckets  int64

	series  []gathered
	fields  []field
	starts  []int64
	columns [numFields][]uint64
}

type gathered struct {
	registry.Entry
	from, to int // in starts
}

// Add adds a bucket. Series ascend, and so do the buckets of each.
func (w *writer) Add(e registry.Entry, start int64, s *aggregate.State) error {
	if len(w.starts) >= gatherBuckets {
		if err := w.Flush(); err != nil {
			return err
		}
	}
	if n := len(w.series); n == 0 || w.series[n-1].ID != e.ID {
		e.Labels = slices.Clone(e.Labels)
		w.series = append(w.series, gathered{Entry: e, from: len(w.starts)})
		w.fields = fieldsFor(w.fields[:0], codec.Kind(e.Type), w.Needs)
	}
	w.starts = append(w.starts, start)
	w.series[len(w.series)-1].to = len(w.starts)
	for _, f := range w.fields {
		w.columns[f] = append(w.columns[f], f.get(start, s))
	}
	w.Buckets++
	return nil
}

// Flush writes the gathered buckets as one segment.
func (w *writer) Flush() error {
	if len(w.series) == 0 {
		return nil
	}
	out, err := w.Tree.Create(w.Meta, w.Encoding)
	if err != nil {
		return err
	}
	for f := range numFields {
		bits := w.columns[f]
		for _, s := range w.series {
			kind, n := codec.Kind(s.Type), s.to-s.from
			if w.fields = fieldsFor(w.fields[:0], kind, w.Needs); !slices.Contains(w.fields, f) {
				continue
			}
			if w.Set+f == fieldCount {
				out.Series(s.Entry)
			} else {
				out.Series(registry.Entry{ID: (w.Set + f).of(s.ID), Type: s.Type, Identity: registry.Identity{Metric: "field"}})
			}
			out.Append(w.starts[s.from:s.to], codec.Column{Kind: f.kind(kind), Bits: bits[:n]})
			bits = bits[n:]
		}
		w.columns[f] = w.columns[f][:0]
	}
	w.series, w.starts = w.series[:0], w.starts[:0]
	m, err := out.Finish()
	if err == nil {
		w.Segments = append(w.Segments, m)
	}
	return err
}
