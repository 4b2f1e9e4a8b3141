package buckettest

import (
	"errors"
	"io"
	iofs "io/fs"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tiering"
)

// failing returns a hook that gives a fault for so many requests of one kind.
func failing(verb, keySuffix string, times int, fault error) func(Request) error {
	return func(r Request) error {
		if r.Verb != verb || !strings.HasSuffix(r.Key, keySuffix) || times == 0 {
			return nil
		}
		times--
		return fault
	}
}

const always = -1

func segmentsPassThroughTheTiers(t *testing.T, b tiering.Bucket) {
	n := newNode(t, b, 1, vfs.NewMem())
	put(t, b, "warm/notes.txt", "not a segment")
	s := n.segment(1, 3, tiering.Hot)
	moved, _, err := n.Publish(t.Context(), tiering.State{Segments: []tiering.Segment{s}, Mirror: true, Tombstones: []byte("t")})
	if c := n.catalog(); err != nil || len(moved) > 0 || string(c.Tombstones) != "t" || !c.Segments[0].Series.Equals(s.Series) {
		t.Fatalf("mirroring moved %v, with %v, and left %+v", moved, err, c)
	}
	for _, s.To = range []tiering.Tier{tiering.Warm, tiering.Cold} {
		s = n.move(s)
		must(t, vfs.RemoveAll(n.fs, "/1"))
		must(t, errors.Join(n.read(s, 2), s.Verify(t.Context())))
	}
	must(t, n.sweepAfter(grace-time.Second))
	n.wantObjects("hot/", 5)
	must(t, n.sweepAfter(time.Second, tiering.Entry{Manifest: s.Manifest, Tier: tiering.Warm}))
	n.wantObjects("hot/", 0)
	n.wantObjects("warm/", 6)

	before := n.remote.Stats().Requests
	_, err = n.try(s)
	must(t, errors.Join(err, n.sweepAfter(0, tiering.Entry{Manifest: s.Manifest, Tier: tiering.Warm})))
	if made := n.remote.Stats().Requests - before; made > 0 {
		t.Errorf("%d requests with nothing to do", made)
	}

	n = n.restart()
	_, err = n.try()
	must(t, errors.Join(err, n.sweepAfter(2*grace)))
	n.wantObjects("warm/", 1)
	n.wantObjects("cold/", 0)
}

func readsAreRangedAndCached(t *testing.T, b tiering.Bucket) {
	const series = 400
	n := newNode(t, b, 1, vfs.NewMem())
	s := n.move(n.segment(1, series, tiering.Warm))
	start := n.remote.Stats()
	must(t, n.read(s, 123))
	cold := n.remote.Stats()
	must(t, n.read(s, 123))
	warm := n.remote.Stats()
	if got := cold.BytesRead - start.BytesRead; got == 0 || got > s.Bytes()/20 {
		t.Errorf("one series took %d of %d bytes", got, s.Bytes())
	}
	if warm.Requests != cold.Requests || warm.CacheHits == cold.CacheHits {
		t.Errorf("a second read went from %+v to %+v", cold, warm)
	}
	for id := uint64(1); id <= series; id += 3 {
		must(t, n.read(s, id))
	}
	if size := n.remote.Stats().CacheBytes; size > cacheBytes || size < cacheBytes/2 {
		t.Errorf("the cache holds %d bytes, with a limit of %d", size, cacheBytes)
	}
	if must(t, s.Close()); n.remote.Stats().CacheBytes > 0 {
		t.Error("a closed segment stays in the cache")
	}
}

func cleanUpSparesAnUploadThatIsRetried(t *testing.T, b tiering.Bucket) {
	n := newNode(t, b, 1, vfs.NewMem())
	s, abandoned := n.segment(1, 3, tiering.Warm), n.segment(2, 3, tiering.Cold)
	n.bucket.SetHook(failing("Put", "/chunk_index", always, io.ErrClosedPipe))
	moved, err := n.try(s, abandoned)
	if wantError(t, err, tiering.ErrUnavailable); len(moved) > 0 || len(n.catalog().Segments) > 0 {
		t.Fatal("half an upload was committed")
	}
	must(t, n.sweepAfter(0))
	n.wantObjects("cold/", 1)
	n.bucket.SetHook(failing("Put", "/chunk_index", 2, io.ErrClosedPipe))
	s = n.move(s)
	must(t, errors.Join(n.sweepAfter(2*grace), s.Verify(t.Context())))
	n.wantObjects("cold/", 0)
}

func garbledUploadIsNotCommitted(t *testing.T, b tiering.Bucket) {
	n := newNode(t, b, 1, vfs.NewMem())
	s := n.segment(1, 3, tiering.Warm)
	n.bucket.SetHook(failing("Put", "/series", 1, ErrGarble))
	moved, err := n.try(s)
	if wantError(t, err, tiering.ErrUnavailable); len(moved) > 0 || len(n.catalog().Segments) > 0 || s.Damage() != nil {
		t.Fatal("a garbled upload was committed, or blamed on its source")
	}
	must(t, n.move(s).Verify(t.Context()))
}

func lostAnswerToACommitKeepsTheClaim(t *testing.T, b tiering.Bucket) {
	n := newNode(t, b, 1, vfs.NewMem())
	n.bucket.SetHook(failing("Swap", "catalog.bin", 1, ErrLostAnswer))
	s := n.move(n.segment(1, 3, tiering.Warm))
	n.bucket.SetHook(failing("Swap", "catalog.bin", always, ErrLostAnswer))
	s.To = tiering.Cold
	if moved, err := n.try(s); err == nil || len(moved) > 0 {
		t.Fatalf("a commit without an answer moved %v", moved)
	}
	n = n.restart()
	if must(t, n.move(s).Verify(t.Context())); n.remote.Stats().Uploads > 0 {
		t.Error("a committed segment was uploaded again")
	}
}

func failedReadsAreNoDamage(t *testing.T, b tiering.Bucket) {
	n := newNode(t, b, 1, vfs.NewMem())
	s := n.move(n.segment(1, 3, tiering.Warm))
	for _, fault := range []error{io.EOF, iofs.ErrNotExist, iofs.ErrPermission} {
		s = n.reopen(s)
		n.bucket.SetHook(func(Request) error { return fault })
		wantError(t, n.read(s, 1), tiering.ErrUnavailable)
		must(t, s.Damage())
	}
	for _, passing := range []error{io.ErrUnexpectedEOF, ErrGarble} {
		s = n.reopen(s)
		n.bucket.SetHook(failing("ReadAt", "/chunks", 1, passing))
		must(t, errors.Join(n.read(s, 1), s.Damage()))
	}
	n.bucket.SetHook(failing("Load", "", always, io.EOF))
	wantError(t, n.Check(t.Context()), tiering.ErrUnavailable)
	wantError(t, n.sweepAfter(2*grace), tiering.ErrUnavailable)
	n.wantObjects("warm/", 5)
}

func damageInTheBucketIsNamed(t *testing.T, b tiering.Bucket) {
	n := newNode(t, b, 1, vfs.NewMem())
	s := n.move(n.segment(1, 9, tiering.Warm))
	must(t, n.read(s, 5))
	keys := list(t, b, "warm/")
	key := keys[slices.IndexFunc(keys, func(k string) bool { return strings.HasSuffix(k, "/chunks") })]
	data, err := vfs.ReadFile(n.fs, "/1/chunks")
	must(t, err)
	data[5*4096-9] ^= 1
	put(t, b, key, string(data))
	damage, ok := errors.AsType[*binio.CorruptionError](s.Verify(t.Context()))
	if !ok || !strings.HasSuffix(damage.File, "chunks") || damage.Offset != 4*4096 {
		t.Fatalf("found %v", damage)
	}
	must(t, n.read(n.reopen(s), 1))
}

func secondWriterIsRefused(t *testing.T, b tiering.Bucket) {
	n := newNode(t, b, 1, vfs.NewMem())
	s := n.move(n.segment(1, 3, tiering.Warm))
	twin := n.restart()
	must(t, twin.Check(t.Context()))
	s.To = tiering.Cold
	s = n.move(s)
	for _, other := range []*node{newNode(t, b, 2, vfs.NewMem()), newNode(t, b, 1, vfs.NewMem()), newNode(t, b, 2, n.restart().fs), twin} {
		_, err := other.try(other.segment(2, 1, tiering.Warm))
		wantError(t, err, tiering.ErrSecondWriter)
		wantError(t, other.sweepAfter(2*grace), tiering.ErrSecondWriter)
	}
	n.wantObjects("warm/", 5)
	must(t, errors.Join(n.Check(t.Context()), s.Verify(t.Context())))
}

func formerWriterRemovesNothing(t *testing.T, b tiering.Bucket) {
	former, next := newNode(t, b, 1, vfs.NewMem()), newNode(t, b, 2, vfs.NewMem())
	former.move(former.segment(1, 3, tiering.Warm))
	_, err := next.TakeOver(t.Context(), func(*tiering.Catalog, bool) error { return io.EOF })
	wantError(t, err, io.EOF)
	must(t, former.Check(t.Context()))
	c, err := next.TakeOver(t.Context(), func(*tiering.Catalog, bool) error { return nil })
	if must(t, err); len(c.Segments) != 1 {
		t.Fatalf("took over %d segments", len(c.Segments))
	}
	s := next.move(next.segment(2, 3, tiering.Warm))
	for range 2 {
		wantError(t, former.sweepAfter(2*grace), tiering.ErrSecondWriter)
	}
	must(t, s.Verify(t.Context()))
}
