package tsink

import (
	"context"
	"errors"
	"path/filepath"
	"slices"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/registry"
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
func (db *DB) Verify(ctx context.Context) (VerifyReport, error) {
	var v view
	if err := db.look(&v); err != nil {
		return VerifyReport{}, err
	}
	defer v.release()
	r := VerifyReport{Segments: len(v.version.Segments), Series: db.registry.Len()}
	check := func(err error) {
		if err != nil {
			r.Problems = append(r.Problems, err)
		}
	}
	check(db.verifyStoreFile())
	check(db.tree.Verify())
	check(db.log.Verify())
	if db.opts.readOnly { // otherwise Open has replaced the damaged files
		check(db.recovery.registry)
	}
	check(db.registry.Verify())
	for _, s := range v.version.Segments {
		err := s.Verify(ctx)
		if err == nil {
			err = db.verifyNames(s)
		}
		if err := ctx.Err(); err != nil {
			return r, err
		} else if db.closed.Load() {
			return r, ErrClosed
		}
		check(err)
		r.Chunks, r.Points, r.Bytes = r.Chunks+s.Chunks, r.Points+s.Points, r.Bytes+s.Bytes()
	}
	for _, rollup := range v.rollups {
		// One that was dropped meanwhile may have lost its folder.
		if err := rollup.tree.Verify(); slices.Contains(db.rollups(), rollup.rollupState) {
			check(err)
		}
		for _, s := range rollup.version.Segments {
			if err := s.Verify(ctx); ctx.Err() != nil {
				return r, ctx.Err()
			} else {
				check(err)
			}
			r.Bytes += s.Bytes()
		}
	}
	return r, db.orClosed(errors.Join(r.Problems...))
}

func (db *DB) verifyStoreFile() error {
	file, err := readStoreFile(db.opts.fs, db.dir)
	if err == nil && file != db.file {
		return binio.Corrupt(filepath.Join(db.dir, storeFileName), 0, "the file has changed since the store was opened")
	}
	return err
}

// verifyNames checks that the series index agrees with a segment about its series.
func (db *DB) verifyNames(s *compaction.Segment) error {
	names := db.registry.NewReader()
	var labels Labels
	return s.EachSeries(func(want registry.Entry) error {
		got, ok, err := names.Entry(want.ID, labels)
		if labels = got.Labels; err == nil && (!ok || got.Type != want.Type || got.Compare(want.Identity) != 0) {
			return binio.Corrupt(filepath.Join(db.dir, "series_index.bin"), -1, "disagrees with %s about series %s", s.Dir(), want.Identity)
		}
		return err
	})
}
