package tsink

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/tsink/internal/rollup"
	"github.com/tsink/tsink-go/tsink/internal/scan"
)

// VerifyReport says what Verify read, and what is wrong with it.
type VerifyReport struct {
	Segments, Series      int
	Chunks, Points, Bytes int64
	Problems              []error
}

// Verify reads every stored byte back, checks its checksum, decodes every chunk, and
// checks that all files agree. Writes go on meanwhile. The error joins the report's
// problems. A segment found damaged is quarantined.
func (db *DB) Verify(ctx context.Context) (r VerifyReport, err error) {
	err = db.readSegments(ctx, func(v *rollup.View) error {
		r.Segments, r.Series = len(v.Version.Segments), db.index.Len()
		r.Problems = slices.Concat(db.manifest.Verify(), []error{db.committer.Log.Verify()}, db.index.Verify())
		for _, s := range v.Version.Segments {
			err := s.Verify(ctx)
			if err == nil {
				err = db.index.VerifyNames(s)
			}
			if ctx.Err() != nil || db.committer.Closed() {
				return cmp.Or(ctx.Err(), ErrClosed)
			}
			r.Problems = append(r.Problems, err)
			r.Chunks, r.Points, r.Bytes = r.Chunks+s.Chunks, r.Points+s.Points, r.Bytes+s.Bytes()
		}
		for _, each := range v.Rollups {
			// One that was dropped meanwhile may have lost its folder.
			if err := each.Tree().Verify(); slices.Contains(db.rollups.List(), each.Rollup) {
				r.Problems = append(r.Problems, err)
			}
			for _, s := range each.Stored.Segments {
				err := s.Verify(ctx)
				if ctx.Err() != nil {
					return ctx.Err()
				}
				r.Problems, r.Bytes = append(r.Problems, err), r.Bytes+s.Bytes()
			}
		}
		return errors.Join(r.Problems...)
	})
	r.Problems = own(slices.DeleteFunc(r.Problems, func(err error) bool { return err == nil }))
	return r, err
}

// readSegments runs body on the segments of the store and its rollups at one instant.
func (db *DB) readSegments(ctx context.Context, body func(*rollup.View) error) error {
	if db.committer.Closed() {
		return ErrClosed
	}
	none := func() (*roaring64.Bitmap, error) { return roaring64.New(), nil }
	return db.orClosed(db.rollups.Read(ctx, scan.Request{Series: none, Internal: true, Flushed: true}, body))
}
