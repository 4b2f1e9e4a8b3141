package compaction

import (
	"encoding/binary"
	"errors"
	"fmt"
	iofs "io/fs"
	"path/filepath"
	"sync"
	"sync/atomic"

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

	errClosed   = fmt.Errorf("the segment tree: %w", iofs.ErrClosed)
	errReadOnly = errors.New("the segment tree is read-only")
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

func (t *Tree) levelDir(lane, level uint8) string {
	return filepath.Join(t.dir, laneDirs[lane], fmt.Sprintf("L%d", level))
}

func segmentName(id uint64) string { return fmt.Sprintf("%08d", id) }

// Dir returns the folder in which a local segment must be before it is committed.
func (t *Tree) Dir(m *segfmt.Meta) string {
	return filepath.Join(t.levelDir(m.Lane, m.Level), segmentName(m.ID))
}

func (t *Tree) segment(m segfmt.Manifest, tier uint8, series seriesSet) *Segment {
	dir, open := t.Dir(&m.Meta), segfmt.Opener(t.fs.Map)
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

func checkPlace(m *segfmt.Meta) error {
	if m.Lane >= laneCount || m.Level > TopLevel {
		return fmt.Errorf("segment %d is in lane %d, level %d", m.ID, m.Lane, m.Level)
	}
	return nil
}

// Create starts a segment under a new ID. It is live once committed.
func (t *Tree) Create(m segfmt.Meta, e segfmt.Encoding) (*segfmt.Writer, error) {
	if err := checkPlace(&m); err != nil {
		return nil, err
	}
	if err := t.ensureDir(t.levelDir(m.Lane, m.Level)); err != nil {
		return nil, err
	}
	t.allot(&m)
	return segfmt.Create(t.fs, t.Dir(&m), m, e)
}

// Abandon removes finished segments that will not be committed.
func (t *Tree) Abandon(segments []segfmt.Manifest) {
	for i := range segments {
		t.remove(t.Dir(&segments[i].Meta))
	}
}

// reserve keeps an ID from being allotted.
func (t *Tree) reserve(id uint64) {
	for next := t.nextID.Load(); next <= id && !t.nextID.CompareAndSwap(next, id+1); next = t.nextID.Load() {
	}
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
		t.removeDataFiles(&s.Manifest)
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
