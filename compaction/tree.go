package compaction

import (
	"encoding/binary"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"github.com/cespare/xxhash/v2"

	"github.com/tsink/tsink-go/binio/blockfile"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/segfmt"
)

// The lanes. Their segments are never merged with each other, and where both hold
// a point of one series, the blob lane's is the later.
const (
	NumericLane = iota
	BlobLane
	laneCount
)

// TopLevel is the last of the levels, which start at 0.
const TopLevel = 2

const stagingDir = ".compaction-replacements"

var (
	laneDirs = [laneCount]string{"lane_numeric", "lane_blob"}

	errClosed = errors.New("the segment tree is closed")
)

// Options configure a Tree.
type Options struct {
	FS    vfs.FS
	Cache *blockfile.Cache
	// Salt tells this tree's segments from those of another with the same IDs.
	Salt     uint64
	ReadOnly bool
	// Remote says where a segment of a tier other than 0 is, and opens its files.
	Remote func(m *segfmt.Manifest, tier uint8) (dir string, open segfmt.Opener)
}

// Tree is a folder of segments and tombstones.
type Tree struct {
	fs        vfs.FS
	dir       string
	opts      Options
	nextID    atomic.Uint64
	keepAfter atomic.Uint64
	dirs      sync.Map // those known to exist durably

	commitMu   sync.Mutex
	generation uint64

	mu      sync.Mutex
	current *Version
	held    map[*Segment]struct{}
	// garbage are paths to remove after the next commit: until then the list on
	// disk may name them, or an earlier attempt to remove them failed.
	garbage []string
	closed  bool
}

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

func (t *Tree) levelDir(lane, level uint8) string {
	return filepath.Join(t.dir, laneDirs[lane], fmt.Sprintf("L%d", level))
}

func segmentName(id uint64) string { return fmt.Sprintf("%08d", id) }

func (t *Tree) segmentDir(m *segfmt.Meta) string {
	return filepath.Join(t.levelDir(m.Lane, m.Level), segmentName(m.ID))
}

func (t *Tree) segment(m segfmt.Manifest, tier uint8, series seriesSet) *Segment {
	dir, open := t.segmentDir(&m.Meta), segfmt.Opener(t.fs.Map)
	if tier != 0 && t.opts.Remote != nil {
		dir, open = t.opts.Remote(&m, tier)
	} else if tier != 0 {
		open = func(string) (vfs.Reader, error) {
			return nil, fmt.Errorf("segment %d is in tier %d, which is not configured", m.ID, tier)
		}
	}
	return &Segment{Segment: segfmt.New(m, dir, open, t.opts.Cache), Tier: tier, series: series}
}

func (t *Tree) ensureDir(dir string) error {
	if _, ok := t.dirs.Load(dir); ok {
		return nil
	}
	if err := vfs.MkdirAll(t.fs, dir); err != nil {
		return err
	}
	t.dirs.Store(dir, true)
	return nil
}

// KeepDeletesAfter keeps the tombstones of later deletes, even once they hide
// nothing, for a reader that has not seen them yet.
func (t *Tree) KeepDeletesAfter(seq uint64) { t.keepAfter.Store(seq) }

// NextID returns a number above the ID of every segment made so far.
func (t *Tree) NextID() uint64 { return t.nextID.Load() }

func (t *Tree) allot(m *segfmt.Meta) {
	m.ID = t.nextID.Add(1) - 1
	m.Salt = xxhash.Sum64(binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(nil, t.opts.Salt), m.ID))
}

// Create starts a segment under a new ID. It is live once committed.
func (t *Tree) Create(m segfmt.Meta, e segfmt.Encoding) (*segfmt.Writer, error) {
	if err := t.ensureDir(t.levelDir(m.Lane, m.Level)); err != nil {
		return nil, err
	}
	t.allot(&m)
	return segfmt.Create(t.fs, t.segmentDir(&m), m, e)
}

// Abandon removes finished segments that will not be committed.
func (t *Tree) Abandon(segments []segfmt.Manifest) {
	for i := range segments {
		t.remove(t.segmentDir(&segments[i].Meta))
	}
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
	if t.isClosed() || t.opts.ReadOnly {
		return errClosed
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
			written = append(written, t.segmentDir(&m.Meta))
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
	for _, f := range old.shards {
		if !slices.Contains(next.shards, f) {
			garbage = append(garbage, t.shardPath(f))
		}
	}
	for _, path := range garbage {
		t.remove(path)
	}
	return nil
}

// reserve keeps an ID from being allotted.
func (t *Tree) reserve(id uint64) {
	for next := t.nextID.Load(); next <= id && !t.nextID.CompareAndSwap(next, id+1); next = t.nextID.Load() {
	}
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
	l.shards, next.shards, written = shards, shards, append(written, shardPaths...)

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

func (t *Tree) postpone(paths ...string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.garbage = append(t.garbage, paths...)
}

func (t *Tree) remove(path string) {
	if vfs.RemoveAll(t.fs, path) != nil {
		t.postpone(path)
	}
}

// discard removes the files of a segment that nobody uses.
func (t *Tree) discard(s *Segment) {
	switch {
	case s.Tier != 0 || t.opts.ReadOnly:
	case s.expired:
		t.hollow(&s.Manifest)
	default:
		t.remove(s.Dir())
	}
}

func (t *Tree) isClosed() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.closed
}

// Close ends all changes to the folder. Versions that are held stay readable.
func (t *Tree) Close() {
	t.commitMu.Lock()
	defer t.commitMu.Unlock()
	t.mu.Lock()
	t.closed = true
	t.mu.Unlock()
	t.install(&Version{})
}
