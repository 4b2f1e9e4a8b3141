package tiering

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/segfmt"
)

const (
	stagingDir = ".tier-staging"
	// A backlog is committed in batches, so that the local disk gets relief early.
	batchSegments = 16
)

// Segment is one of the caller's live segments.
type Segment struct {
	*segfmt.Segment
	Series *roaring64.Bitmap
	// In is where the caller reads it: for Hot, from its folder on the Writer's FS.
	// To is where it should be.
	In, To Tier
}

// State is all that the caller holds at one instant.
type State struct {
	Segments []Segment
	// Mirror asks for a copy of the segments that stay hot. Without it, the copies that
	// exist are kept up until their segments are merged with newer ones.
	Mirror bool
	// A change of Tombstones calls for a commit. Note only goes along with one.
	Tombstones, Note []byte
}

// Stage downloads a segment and calls use, during which reading it makes no request.
func (w *Writer) Stage(ctx context.Context, s Segment, use func() error) error {
	e := Entry{Manifest: s.Manifest, Tier: s.In}
	staged := stagedCopy{w.opts.FS, filepath.Join(w.opts.Dir, stagingDir)}
	defer func() { _ = vfs.RemoveAll(staged.fs, staged.dir) }() // or else by the next scan for orphans
	if err := w.remote.Download(ctx, e, staged.fs, staged.dir); err != nil {
		if causedBy(err, errWrongBytes) {
			_ = s.Verify(ctx) // quarantines it if the bucket is to blame and not the way
		}
		return err
	}
	w.remote.setStaged(e.folder(), &staged)
	defer w.remote.setStaged(e.folder(), nil)
	return use()
}

// draft is the next catalog in the making.
type draft struct {
	entries map[uint64]Entry
	dropped []Entry
	// A catalog without the needed segments would lose points that the last one has.
	// The wanted ones can wait.
	needed, wanted []Segment
}

func newDraft(c *Catalog, s State) *draft {
	d := &draft{entries: make(map[uint64]Entry)}
	live := make(map[segfmt.Manifest]bool)
	for _, seg := range s.Segments {
		live[seg.Manifest] = true
	}
	for _, e := range c.Segments {
		if !live[e.Manifest] {
			d.dropped = append(d.dropped, e)
		} else {
			d.entries[e.ID] = e
		}
	}
	for _, seg := range s.Segments {
		seg.To = max(seg.To, seg.In)
		switch e, listed := d.entries[seg.ID]; {
		case listed && e.Tier >= seg.To:
		case !listed && seg.In != Hot: // the catalog was lost
			seg.To = seg.In
			d.needed = append(d.needed, seg)
		case seg.Damage() != nil || seg.To == Hot && !s.Mirror && !slices.ContainsFunc(d.dropped, seg.renewsMirror):
		case !listed && slices.ContainsFunc(d.dropped, seg.succeeds):
			d.needed = append(d.needed, seg)
		default:
			d.wanted = append(d.wanted, seg)
		}
	}
	return d
}

// succeeds reports whether s may have been made from e.
func (s Segment) succeeds(e Entry) bool {
	return s.Lane == e.Lane && s.MinSeq <= e.MinSeq && e.MaxSeq <= s.MaxSeq && s.Overlaps(e.MinTime, e.MaxTime)
}

// renewsMirror reports whether s is a rewrite of the mirrored e, with nothing newer in it.
func (s Segment) renewsMirror(e Entry) bool {
	return e.Tier == Hot && s.MaxSeq == e.MaxSeq && s.succeeds(e)
}

// Publish brings the catalog in line with a state: it uploads segments, reads them back,
// and commits. It makes no request if nothing has changed since the last call.
//
// moved gives the segments that the catalog now has in a later tier than the caller
// reads them in, and holds even if there is an error. Once the caller has recorded that
// durably, it may drop their local files. more says that a backlog is left. A segment
// found damaged is quarantined and stays where it is.
func (w *Writer) Publish(ctx context.Context, s State) (moved map[uint64]Tier, more bool, err error) {
	known, err := w.Catalog(ctx)
	if err != nil {
		return nil, false, err
	}
	d := newDraft(known, s)
	if len(d.needed)+len(d.wanted) > 0 { // no upload to what is now another's
		if err := w.Check(ctx); err != nil {
			return nil, false, err
		}
		d = newDraft(w.catalog, s)
	}
	if err := w.claim(ctx, d, s); err != nil {
		return nil, false, err
	}
	for _, seg := range d.needed {
		if err := w.place(ctx, d, seg); err != nil {
			return nil, false, err
		}
	}
	// One bucket that fails holds up neither the other nor the tombstones.
	var failures [tierCount]error
	for i, placed := 0, 0; i < len(d.wanted) && !more; i++ {
		if seg := d.wanted[i]; failures[seg.To] == nil {
			failures[seg.To] = w.place(ctx, d, seg)
			placed++
			more = placed == batchSegments && i+1 < len(d.wanted)
		}
	}
	if err := w.commitDraft(ctx, d, s); err != nil {
		return nil, false, err
	}
	moved = make(map[uint64]Tier)
	for _, seg := range s.Segments {
		if e := d.entries[seg.ID]; e.Tier > seg.In {
			moved[seg.ID] = e.Tier
		}
	}
	return moved, more, errors.Join(failures[:]...)
}

// claim decides who owns the buckets before anything is uploaded. Where a catalog was
// lost, the commit comes only after its segments have been found.
func (w *Writer) claim(ctx context.Context, d *draft, s State) error {
	switch {
	case w.catalog.Generation > 0 && len(d.needed)+len(d.wanted) == 0:
		return nil
	case w.catalog.Generation > 0:
		return w.markFirst(ctx)
	case len(d.needed) > 0:
		for _, seg := range d.needed {
			if err := w.place(ctx, d, seg); err != nil {
				return fmt.Errorf("%w, nor this writer's segments; is it the right one? %w", ErrNoCatalog, err)
			}
		}
	}
	if err := w.markFirst(ctx); err != nil {
		return err
	}
	if err := w.markCold(ctx); err != nil {
		return err
	}
	return w.commitDraft(ctx, d, s)
}

// place gets a segment into its tier, and into the draft.
func (w *Writer) place(ctx context.Context, d *draft, s Segment) (err error) {
	r, e := w.remote, Entry{s.Manifest, s.To, s.Series}
	done := w.verified[e.folder()] || d.entries[s.ID].Manifest == s.Manifest && d.entries[s.ID].Tier == s.To
	if !done && s.To == Cold && s.In != Cold {
		if err := w.markCold(ctx); err != nil {
			return err
		}
	}
	switch {
	case done:
	case s.In == Hot:
		err = w.upload(ctx, &e, s.Dir())
		if damage, ok := errors.AsType[*binio.CorruptionError](err); ok {
			_ = s.Quarantine(filepath.Base(damage.File), "%s", damage.Reason) // the caller finds it in Damage
			return nil
		}
	case s.In == s.To:
		err = r.check(ctx, &e)
	default:
		err = w.Stage(ctx, s, func() error { return w.upload(ctx, &e, filepath.Join(w.opts.Dir, stagingDir)) })
	}
	if err == nil {
		w.verified[e.folder()], d.entries[s.ID] = true, e
	}
	return err
}

func (w *Writer) commitDraft(ctx context.Context, d *draft, s State) error {
	old := w.catalog
	same := func(e Entry) bool { return d.entries[e.ID].Manifest == e.Manifest && d.entries[e.ID].Tier == e.Tier }
	next := Catalog{Tombstones: s.Tombstones, Note: s.Note, retired: slices.Clone(old.retired)}
	for _, e := range old.Segments {
		if !same(e) {
			next.retired = append(next.retired, retired{e.folder(), w.opts.Clock().Unix()})
		}
	}
	if old.Generation > 0 && len(next.retired) == len(old.retired) && len(d.entries) == len(old.Segments) && bytes.Equal(s.Tombstones, old.Tombstones) {
		return nil
	}
	inUse := make(map[string]bool)
	for _, seg := range s.Segments {
		if e, ok := d.entries[seg.ID]; ok {
			next.Segments, inUse[e.folder()] = append(next.Segments, e), true
		}
	}
	next.retired = slices.DeleteFunc(next.retired, func(r retired) bool { return inUse[r.folder] })
	err := w.commit(ctx, next)
	if err == nil {
		clear(w.verified)
	}
	return err
}
