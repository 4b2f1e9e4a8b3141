package compaction

import (
	"context"
	"errors"
	"fmt"
	iofs "io/fs"
	"path/filepath"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/segfmt"
)

// quarantineDir is the folder of a tree in which damaged files are kept.
const quarantineDir = "quarantine"

// Loss is something that a salvage could not keep.
type Loss struct {
	Series   uint64 // 0 if unknown
	Min, Max int64  // inclusive
	Points   int64  // 0 if unknown
	KeptAs   string
	Cause    error
}

// keepAside links or copies a file or a segment's folder into the quarantine.
func (t *Tree) keepAside(path string) (kept string, err error) {
	info, err := t.fs.Stat(path)
	if errors.Is(err, iofs.ErrNotExist) {
		return "", nil
	} else if err != nil {
		return "", err
	}
	for n := 1; err == nil; n++ {
		kept = filepath.Join(t.dir, quarantineDir, fmt.Sprintf("%s.%d", filepath.Base(path), n))
		_, err = t.fs.Stat(kept)
	}
	into, links := filepath.Dir(kept), map[string]string{path: kept}
	if info.Dir {
		names, err := t.fs.List(path)
		if err != nil {
			return "", err
		}
		into, links = kept, make(map[string]string)
		for _, name := range names {
			links[filepath.Join(path, name)] = filepath.Join(kept, name)
		}
	}
	if err := vfs.MkdirAll(t.fs, into); err != nil {
		return "", err
	}
	for from, to := range links {
		if err := vfs.LinkOrCopy(t.fs, from, to); err != nil {
			return "", err
		}
	}
	return kept, t.fs.SyncDir(into)
}

// Salvage replaces a damaged segment with what can be read of it, keeps its files
// in the quarantine folder, and returns what is lost. labels gives the labels of a
// series, since the segment's own may be the damaged part.
func (t *Tree) Salvage(ctx context.Context, id uint64, e segfmt.Encoding, labels func(id uint64) (registry.Entry, bool)) (lost []Loss, kept string, err error) {
	v := t.Acquire()
	defer v.Release()
	s := v.Segment(id)
	if s == nil {
		return nil, "", fmt.Errorf("segment %d is not live", id)
	}
	if s.Tier == 0 {
		if kept, err = t.keepAside(s.Dir()); err != nil {
			return nil, "", err
		}
	}
	meta := s.Meta
	meta.Applied = v.Flushed
	w, err := t.stage(meta, e)
	if err != nil {
		return nil, "", err
	}
	defer w.Abort()
	r := rescue{segment: s, writer: w, labels: labels, tombstones: v.Tombstones}
	if err := s.Walk(func(c *segfmt.Cursor) error { return errors.Join(r.chunk(c), ctx.Err()) }, r.gap); err != nil {
		return nil, "", err
	}
	m := &marker{sources: []uint64{id}}
	if r.saved {
		out, err := w.Finish()
		if err != nil {
			return nil, "", err
		}
		m.outputs = append(m.outputs, out)
	}
	for i := range r.lost {
		r.lost[i].KeptAs = kept
	}
	return r.lost, kept, t.replace(m)
}

// rescue copies the readable chunks of a segment.
type rescue struct {
	segment    *Segment
	writer     *segfmt.Writer
	labels     func(id uint64) (registry.Entry, bool)
	tombstones *Tombstones
	stream     stream
	series     uint64
	known      bool
	saved      bool
	lost       []Loss
}

func (r *rescue) chunk(c *segfmt.Cursor) error {
	chunk, s := c.Chunk(), &r.stream
	if chunk.Series != r.series {
		var e registry.Entry
		if e, r.known = r.labels(chunk.Series); r.known {
			r.writer.Series(e)
		}
		r.series, s.hide = chunk.Series, nil
		for _, t := range r.tombstones.Of(nil, chunk.Series) {
			if t.Covers(&r.segment.Manifest) {
				s.hide = append(s.hide, span{t.Min, t.Max})
			}
		}
	}
	s.cursor, s.min, s.max, s.kind = c, chunk.Min, chunk.Max, chunk.Kind
	if _, all := s.hidden(); all {
		return nil
	}
	err := s.decode()
	if err == nil && !r.known {
		err = r.segment.Quarantine("series", "the labels of series %d are lost", chunk.Series)
	}
	if errors.Is(err, binio.ErrCorrupt) {
		r.lost = append(r.lost, Loss{Series: chunk.Series, Min: chunk.Min, Max: chunk.Max, Points: int64(chunk.Count), Cause: err})
		return nil
	} else if err != nil {
		return err
	}
	r.writer.Append(s.times, s.values)
	r.saved = r.saved || len(s.times) > 0
	return r.writer.Err()
}

// gap records a lost stretch of the index, series by series where they are known.
func (r *rescue) gap(g segfmt.Gap, cause error) error {
	if !errors.Is(cause, binio.ErrCorrupt) {
		return cause
	}
	ids, err := r.segment.IDs()
	if err != nil {
		r.lost = append(r.lost, Loss{Min: r.segment.MinTime, Max: r.segment.MaxTime, Points: r.segment.Points, Cause: cause})
		return nil //nolint:nilerr // recorded as a loss
	}
	it := ids.Iterator()
	for it.AdvanceIfNeeded(g.FromSeries); it.HasNext() && it.PeekNext() <= g.ToSeries; {
		l := Loss{Series: it.Next(), Min: r.segment.MinTime, Max: r.segment.MaxTime, Cause: cause}
		if l.Series == g.FromSeries {
			l.Min = max(l.Min, g.FromTime)
		}
		if l.Series == g.ToSeries {
			if g.ToTime <= l.Min {
				continue
			}
			l.Max = min(l.Max, g.ToTime-1)
		}
		r.lost = append(r.lost, l)
	}
	return nil
}
