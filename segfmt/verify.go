package segfmt

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math"
	"path/filepath"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/codec"
)

// Verify reads every byte of the segment from its files, decodes every chunk, and
// checks that the five files agree. It returns the first problem.
func (s *Segment) Verify(ctx context.Context) error {
	// A fresh view, because this one may answer from what it has cached.
	fresh := New(s.Manifest, s.dir, s.open, nil)
	err := fresh.verifyFiles()
	if err == nil {
		err = fresh.verifyChunks(ctx)
	}
	return s.recordDamage(errors.Join(err, fresh.Close()))
}

func (s *Segment) verifyFiles() error {
	name := filepath.Join(s.dir, ManifestFile)
	r, err := s.open(name)
	if err != nil {
		return missingIsDamage(name, err)
	}
	data, err := io.ReadAll(io.NewSectionReader(r, 0, min(r.Size(), 1<<20)))
	if err = errors.Join(err, r.Close()); err != nil {
		return err
	}
	if m, err := DecodeManifest(name, data); err != nil {
		return err
	} else if m != s.Manifest {
		return binio.Corrupt(name, 0, "the manifest is of another segment")
	}
	for i, want := range s.Files {
		f, err := s.file(i)
		if err != nil {
			return err
		}
		if hash, err := f.Verify(); err != nil {
			return err
		} else if hash != want.Hash {
			return binio.Corrupt(s.path(i), 0, "the file is not the one that the manifest describes")
		}
	}
	return nil
}

func (s *Segment) verifyChunks(ctx context.Context) error {
	wrong := func(format string, args ...any) error { return binio.Corrupt(s.path(indexFile), -1, format, args...) }
	var (
		found    = Manifest{Meta: s.Meta, Files: s.Files, MinTime: math.MaxInt64, MaxTime: math.MinInt64}
		ids      = roaring64.New()
		previous Chunk
		times    []int64
		values   codec.Column
		stats    []byte
	)
	err := s.Walk(func(c *Cursor) (err error) {
		e, _ := c.entry()
		chunk := c.Chunk()
		if c.at == 0 {
			if key := indexKey(chunk.Series, chunk.Min); !bytes.Equal(key[:], c.index.Key(c.blockAt)) {
				return wrong("block %d is under a wrong key", c.blockAt)
			}
		}
		if found.Chunks == 0 || chunk.Series > previous.Series {
			ids.Add(chunk.Series)
			found.Series++
		} else if chunk.Series < previous.Series || chunk.Min <= previous.Max {
			return wrong("chunks of series %d are out of order", chunk.Series)
		}
		previous = chunk
		found.MinTime, found.MaxTime = min(found.MinTime, chunk.Min), max(found.MaxTime, chunk.Max)
		found.Chunks++
		found.Points += int64(chunk.Count)

		values.Reset(chunk.Kind)
		if times, err = c.ReadAll(times[:0], &values); err != nil {
			return err
		}
		if e.statsSize > 0 {
			stats = codec.AppendStats(stats[:0], chunk.Kind, codec.Summarize(values))
			if !bytes.Equal(stats, c.rawStats(e)) {
				return wrong("statistics of series %d disagree with its points", chunk.Series)
			}
		}
		return ctx.Err()
	}, func(_ Gap, err error) error { return err })
	if err != nil {
		return err
	}
	if found != s.Manifest {
		return wrong("the index disagrees with the manifest's totals")
	}
	return s.verifySeries(ids)
}

func (s *Segment) verifySeries(want *roaring64.Bitmap) error {
	table, err := s.Table()
	if err != nil {
		return err
	}
	if err := table.Verify(); err != nil {
		return err
	}
	for file, ids := range map[int]func() (*roaring64.Bitmap, error){indexFile: s.indexedIDs, seriesFile: table.IDs} {
		if got, err := ids(); err != nil {
			return err
		} else if !got.Equals(want) {
			return binio.Corrupt(s.path(file), -1, "lists other series than those that have chunks")
		}
	}
	return nil
}

// Gap is a stretch of the index that cannot be read: from a series and time, up to
// and without another.
type Gap struct {
	FromSeries, ToSeries uint64
	FromTime, ToTime     int64
}

// Walk visits every chunk in order, and calls lost for each stretch of the index
// that cannot be read. It stops at the first error that either returns.
func (s *Segment) Walk(visit func(*Cursor) error, lost func(Gap, error) error) error {
	index, err := s.entries()
	if err != nil {
		return lost(Gap{0, math.MaxUint64, math.MinInt64, math.MaxInt64}, err)
	}
	c := s.Cursor(&Scratch{Uncached: true})
	c.index = index
	for i := range index.Len() {
		if err := c.load(i); err != nil {
			gap := Gap{ToSeries: math.MaxUint64, ToTime: math.MaxInt64}
			if gap.FromSeries, gap.FromTime = parseKey(index.Key(i)); i+1 < index.Len() {
				gap.ToSeries, gap.ToTime = parseKey(index.Key(i + 1))
			}
			if err := lost(gap, err); err != nil {
				return err
			}
			continue
		}
		for c.at = range c.block.entries {
			if err := visit(c); err != nil {
				return err
			}
		}
	}
	return nil
}
