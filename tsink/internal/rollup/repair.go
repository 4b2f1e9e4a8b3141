package rollup

import (
	"bytes"
	"context"
	"errors"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/binio/blockfile"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/recovery"
)

// Tables returns the labels of the series that have buckets, for a rebuild of the series index.
func (s *Set) Tables() (tables []*registry.Table, err error) {
	for _, r := range s.List() {
		v := r.tree.Acquire()
		for _, segment := range v.Segments {
			t, tableErr := rawTable(segment)
			if tableErr == nil {
				tables = append(tables, t)
			} else if !s.cfg.Repair || !errors.Is(tableErr, errs.ErrCorrupt) {
				err = errors.Join(err, tableErr)
			}
		}
		v.Release()
	}
	return tables, err
}

func rawTable(s *compaction.Segment) (*registry.Table, error) {
	var builder registry.TableBuilder
	err := s.EachSeries(func(e registry.Entry) error {
		if _, labelled := rawOf(e.ID); labelled {
			builder.Add(e)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	const magic = "TEMP"
	var buf bytes.Buffer
	w := blockfile.NewWriter(&buf, magic, 1, 0)
	builder.Write(w, w)
	size, _, err := w.Finish()
	if err != nil {
		return nil, err
	}
	f, err := blockfile.Open(bytes.NewReader(buf.Bytes()), size, s.Dir(), magic, 1, 0, nil)
	if err != nil {
		return nil, err
	}
	return registry.OpenTable(f, f)
}

// Salvage repairs the rollup's segments. It drops each bucket that has lost a part, and sets the
// cursor back, so that those whose raw points remain are made again.
func (r *Rollup) Salvage(ctx context.Context, report *recovery.Report) error {
	series := r.set.Scanner.Index
	name := func(id uint64) (registry.Entry, bool) {
		raw, labelled := rawOf(id)
		e, ok, err := series.NewReader().Entry(raw, nil)
		e.ID = id
		if !labelled {
			e.Labels = nil
		}
		return e, ok && err == nil
	}
	return report.Salvage(ctx, r.tree, r.set.cfg.Encoding(), name, func(lost []compaction.Loss) error {
		v := r.tree.Acquire()
		defer v.Release()
		edit := compaction.Edit{Flushed: v.Flushed + 1, Note: r.encode(progress{Deletes: progressOf(v).Deletes})}
		for _, l := range lost {
			raw, _ := rawOf(l.Series)
			ids, sets := roaring64.BitmapOf(raw), []columnSet{field(l.Series>>fieldShift) & checkpoints}
			if l.Series == 0 {
				ids, sets = series.Stored(), []columnSet{buckets, checkpoints}
			}
			edit.Tombstones = append(edit.Tombstones, &compaction.Tombstone{Series: columnsOf(ids, sets...), Min: l.Min, Max: l.Max, Seq: edit.Flushed})
		}
		return r.tree.Commit(edit)
	})
}
