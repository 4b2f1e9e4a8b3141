package tsink

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/binio/blockfile"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink/internal/rollup"
)

// rolledTables returns the labels of the series that have buckets, for a rebuild of the registry.
func (db *DB) rolledTables() (tables []*registry.Table, err error) {
	for _, r := range db.rollups() {
		v := r.tree.Acquire()
		for _, s := range v.Segments {
			t, tableErr := rawTable(s)
			if tableErr == nil {
				tables = append(tables, t)
			} else if !db.opts.repair || !errors.Is(tableErr, ErrCorrupt) {
				err = errors.Join(err, tableErr)
			}
		}
		v.Release()
	}
	return slices.Clip(tables), err
}

func rawTable(s *compaction.Segment) (*registry.Table, error) {
	var builder registry.TableBuilder
	err := s.EachSeries(func(e registry.Entry) error {
		if _, labelled := rollup.Raw(e.ID); labelled {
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

// salvageRollup repairs a rollup's segments. It drops each bucket that has lost a part, and
// resets the cursor, so that those whose raw points remain are made again.
func (db *DB) salvageRollup(ctx context.Context, r *rollupState) error {
	name := func(id uint64) (registry.Entry, bool) {
		raw, labelled := rollup.Raw(id)
		e, ok, err := db.registry.NewReader().Entry(raw, nil)
		if e.ID = id; !labelled {
			e.Labels = nil
		}
		return e, ok && err == nil
	}
	return db.salvageSegments(ctx, r.tree, name, func(lost []compaction.Loss) error {
		v := r.tree.Acquire()
		defer v.Release()
		edit := compaction.Edit{Flushed: v.Flushed + 1, Note: r.note(0)}
		for _, l := range lost {
			raw, _ := rollup.Raw(l.Series)
			series := roaring64.BitmapOf(raw)
			if l.Series == 0 {
				series = db.registry.Stored()
			}
			edit.Tombstones = append(edit.Tombstones, &compaction.Tombstone{Series: rollup.StoredSeries(series), Min: l.Min, Max: l.Max, Seq: edit.Flushed})
		}
		return r.tree.Commit(edit)
	})
}
