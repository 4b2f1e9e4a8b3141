package buckettest

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/segfmt"
	"github.com/tsink/tsink-go/tiering"
)

const (
	points     = 500
	cacheBytes = 256 << 10
	grace      = time.Minute
)

// node is a writer with a disk and a clock of its own.
type node struct {
	*tiering.Writer
	t      *testing.T
	id     uint64
	fs     *vfs.Mem
	bucket *Faulty
	remote *tiering.Remote
	now    time.Time
}

func newNode(t *testing.T, b tiering.Bucket, id uint64, fs *vfs.Mem) *node {
	n := &node{t: t, id: id, fs: fs, bucket: &Faulty{Bucket: b}, now: time.Unix(1e9, 0)}
	var err error
	n.remote, err = tiering.NewRemote(tiering.Options{Bucket: n.bucket, CacheBytes: cacheBytes, Timeout: time.Minute})
	must(t, err)
	t.Cleanup(n.remote.Close)
	n.Writer = tiering.NewWriter(n.remote, tiering.WriterOptions{FS: fs, Dir: "/", ID: id, Grace: grace, Clock: func() time.Time { return n.now }})
	return n
}

// restart returns the node that comes up on what a power cut leaves of this one's disk.
func (n *node) restart() *node {
	return newNode(n.t, n.bucket.Bucket, n.id, n.fs.Crash(vfs.LoseUnsynced, 0))
}

// value does not compress.
func value(series uint64, t int64) uint64 {
	x := (series<<32 + uint64(t)) * 0x9e3779b97f4a7c15
	return (x ^ x>>29) * 0xbf58476d1ce4e5b9
}

// segment writes a local segment that is due for a tier.
func (n *node) segment(id, series uint64, to tiering.Tier) tiering.Segment {
	dir := fmt.Sprint("/", id)
	w, err := segfmt.Create(n.fs, dir, segfmt.Meta{ID: id, MinSeq: id, MaxSeq: id, Salt: n.id}, segfmt.Encoding{})
	must(n.t, err)
	for s := uint64(1); s <= series; s++ {
		times, values := make([]int64, points), codec.Column{Kind: codec.Uint}
		for t := range times {
			times[t], values.Bits = int64(t), append(values.Bits, value(s, int64(t)))
		}
		w.Series(registry.Entry{ID: s, Type: uint8(codec.Uint), Identity: registry.Identity{Metric: fmt.Sprint("m", s)}})
		w.Append(times, values)
	}
	m, err := w.Finish()
	must(n.t, err)
	s := tiering.Segment{Segment: segfmt.New(m, dir, n.fs.Map, nil), To: to}
	s.Series, err = s.IDs()
	must(n.t, err)
	return s
}

func (n *node) try(segments ...tiering.Segment) (map[uint64]tiering.Tier, error) {
	moved, _, err := n.Publish(n.t.Context(), tiering.State{Segments: segments})
	return moved, err
}

// move publishes one segment, and returns it as it is read from then on.
func (n *node) move(s tiering.Segment) tiering.Segment {
	n.t.Helper()
	moved, err := n.try(s)
	if must(n.t, err); moved[s.ID] != s.To {
		n.t.Fatalf("moved %v, want segment %d in %s", moved, s.ID, s.To)
	}
	s.In = s.To
	return n.reopen(s)
}

func (n *node) reopen(s tiering.Segment) tiering.Segment {
	name, open := n.remote.Opener(&s.Manifest, s.In)
	s.Segment = segfmt.New(s.Manifest, name, open, nil)
	return s
}

func (n *node) sweepAfter(d time.Duration, held ...tiering.Entry) error {
	n.now = n.now.Add(d)
	return n.Sweep(n.t.Context(), held)
}

func (n *node) catalog() *tiering.Catalog {
	c, err := n.remote.Catalog(n.t.Context(), nil)
	must(n.t, err)
	return c
}

func (n *node) wantObjects(prefix string, want int) {
	n.t.Helper()
	if keys := list(n.t, n.bucket.Bucket, prefix); len(keys) != want {
		n.t.Fatalf("%s holds %q, want %d objects", prefix, keys, want)
	}
}

// read reads one series. It fails the test if it gets wrong points and no error.
func (n *node) read(s tiering.Segment, series uint64) error {
	n.t.Helper()
	c := s.Cursor(new(segfmt.Scratch))
	if _, err := c.Seek(series, math.MinInt64); err != nil {
		return err
	}
	var values codec.Column
	times, err := c.ReadAll(nil, &values)
	for t := 0; err == nil && t < points; t++ {
		if len(times) != points || values.Bits[t] != value(series, times[t]) {
			n.t.Fatalf("point %d of series %d is wrong", t, series)
		}
	}
	return err
}
