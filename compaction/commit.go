package compaction

import (
	"fmt"
	"path/filepath"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/segfmt"
)

// Edit is a change to a Tree.
type Edit struct {
	Add        []segfmt.Manifest // finished by a Writer from Create
	Remove     []uint64
	Tombstones []*Tombstone
	Flushed    uint64 // raises Version.Flushed
	Note       []byte // replaces Version.Note unless nil
	// Tiers moves segments, whose files are in the new place already. It also
	// gives the tier of an added segment that is not local.
	Tiers map[uint64]uint8
	// Series gives the series of added segments, which saves reading a remote one for them.
	Series map[uint64]*roaring64.Bitmap
	NextID uint64 // raises the ID of the next segment
	// DropTombstones makes Tombstones replace the present ones.
	DropTombstones bool
}

// Commit applies an edit atomically and durably, and drops the tombstones that
// hide nothing any more. It takes over the added segments. After an error the
// state in memory is the old one, and a crash leaves either; a retry needs new
// segments.
func (t *Tree) Commit(e Edit) error {
	t.commitMu.Lock()
	defer t.commitMu.Unlock()
	old := t.Acquire()
	defer old.Release()
	if err := t.checkEdit(old, &e); err != nil {
		return err
	}

	next := &Version{Flushed: max(old.Flushed, e.Flushed), Note: old.Note}
	if e.Note != nil {
		next.Note = e.Note
	}
	var fresh []*Segment
	var written []string
	for _, s := range old.Segments {
		switch tier, moved := e.Tiers[s.ID]; {
		case slices.Contains(e.Remove, s.ID):
		case moved && tier != s.Tier:
			fresh = append(fresh, t.segment(s.Manifest, tier, s.seriesAfterMove(tier)))
		default:
			next.Segments = append(next.Segments, s)
		}
	}
	for _, m := range e.Add {
		fresh = append(fresh, t.segment(m, e.Tiers[m.ID], newSeriesSet(e.Series[m.ID])))
		if t.reserve(m.ID); e.Tiers[m.ID] == 0 {
			written = append(written, t.Dir(&m.Meta))
		}
	}
	next.Segments = append(next.Segments, fresh...)
	t.reserve(max(e.NextID, 1) - 1)
	kept := old.Tombstones.All()
	if e.DropTombstones {
		kept = nil
	}
	next.Tombstones = needed(kept, e.Tombstones, next.Segments, t.keepAfter.Load())

	t.mu.Lock()
	garbage := slices.Clone(t.garbage)
	t.mu.Unlock()
	if err := t.writeList(old, next, written); err != nil {
		for _, s := range fresh {
			_ = s.Close() // only unmaps
		}
		return err
	}
	t.install(next)

	t.mu.Lock()
	t.garbage = t.garbage[len(garbage):]
	t.mu.Unlock()
	for _, s := range old.shards {
		if !slices.ContainsFunc(next.shards, func(n shard) bool { return n.shardFile == s.shardFile }) {
			garbage = append(garbage, t.shardPath(s.shardFile))
		}
	}
	for _, path := range garbage {
		t.remove(path)
	}
	return nil
}

// checkEdit refuses what would make a list that cannot be read back.
func (t *Tree) checkEdit(old *Version, e *Edit) error {
	switch {
	case t.isClosed():
		return errClosed
	case t.opts.ReadOnly:
		return errReadOnly
	}
	listed := make(map[uint64]bool)
	for _, s := range old.Segments {
		listed[s.ID] = !slices.Contains(e.Remove, s.ID)
	}
	for i := range e.Add {
		m := &e.Add[i].Meta
		if err := checkPlace(m); err != nil {
			return err
		} else if listed[m.ID] {
			return fmt.Errorf("segment %d is live already", m.ID)
		}
		listed[m.ID] = true
	}
	return nil
}

// writeList makes next durable. If it fails, it disposes of the paths that were
// written for next.
func (t *Tree) writeList(old, next *Version, written []string) error {
	t.generation++
	l := list{generation: t.generation, nextID: t.NextID(), flushed: next.Flushed, note: next.Note}
	for _, s := range next.Segments {
		l.segments = append(l.segments, listed{s.Manifest, s.Tier, s.series})
	}
	shards, shardPaths, err := t.writeShards(old, next.Tombstones, l.generation)
	next.shards, written = shards, append(written, shardPaths...)
	for _, s := range shards {
		l.shards = append(l.shards, s.shardFile)
	}

	name := filepath.Join(t.dir, listFile)
	if err == nil {
		err = vfs.WriteFile(t.fs, name+segfmt.TempSuffix, l.encode())
	}
	if err != nil {
		_ = t.fs.Remove(name + segfmt.TempSuffix) // the next attempt overwrites it
		for _, path := range written {
			t.remove(path)
		}
		return err
	}
	if err = t.fs.Rename(name+segfmt.TempSuffix, name); err == nil {
		err = t.fs.SyncDir(t.dir)
	}
	if err != nil {
		t.postpone(written...)
	}
	return err
}
