package tsink_test

import (
	"errors"
	iofs "io/fs"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tiering"
	"github.com/tsink/tsink-go/tiering/buckettest"
	"github.com/tsink/tsink-go/tsink"
)

// tiered is a store whose points are warm after a day and cold after ten, in two buckets.
type tiered struct {
	*store
	remote     *vfs.Mem
	warm, cold *buckettest.Faulty
	config     tsink.Tiering
}

// errRefused is a failure that is not retried, which keeps tests quick.
var errRefused = errors.Join(errors.New("refused"), iofs.ErrPermission)

func tiersOn(remote *vfs.Mem, mirror bool) *tiered {
	s := &tiered{
		remote: remote,
		warm:   &buckettest.Faulty{Bucket: tiering.NewDir(remote, "/first")},
		cold:   &buckettest.Faulty{Bucket: tiering.NewDir(remote, "/second")},
	}
	s.config = tsink.Tiering{Bucket: s.warm, ColdBucket: s.cold, WarmAfter: 24 * time.Hour, ColdAfter: 240 * time.Hour, Mirror: mirror}
	return s
}

func newTiered(t *testing.T, mirror bool, opts ...tsink.Option) *tiered {
	s := tiersOn(vfs.NewMem(), mirror)
	s.store = newStore(t, append(opts, tsink.WithTiering(s.config))...)
	t.Cleanup(func() { s.setHook(nil) })
	return s
}

func (s *tiered) setHook(hook func(buckettest.Request) error) {
	s.warm.SetHook(hook)
	s.cold.SetHook(hook)
}

func (s *tiered) fail(err error) { s.setHook(func(buckettest.Request) error { return err }) }

func (s *tiered) sync()     { s.t.Helper(); s.must(s.SyncTiers(ctx)) }
func (s *tiered) maintain() { s.t.Helper(); s.must(s.Maintain(ctx)) }

// history writes two series, a point an hour, for the last twenty days, and returns them.
func (s *tiered) history() []string {
	s.fill("a", epoch-20*day, hour, 20*24)
	s.fill("b", epoch-20*day, hour, 20*24)
	s.flush()
	return s.lines(s.DB)
}

func (s *tiered) lines(db *tsink.DB) []string {
	s.t.Helper()
	lines, err := dump(db, all)
	s.must(err)
	return lines
}

func (s *tiered) expectIn(db *tsink.DB, want ...string) {
	s.t.Helper()
	if got := s.lines(db); !slices.Equal(got, want) {
		s.t.Fatalf("-want +got:\n%s", cmp.Diff(want, got))
	}
}

func (s *tiered) wantError(got, want error) {
	s.t.Helper()
	if !errors.Is(got, want) {
		s.t.Fatalf("got error %v, want %v", got, want)
	}
}

func (s *tiered) wantPoints(hot, warm, cold int64) {
	s.t.Helper()
	if t := s.Stats().Tier; t.Hot.Points != hot || t.Warm.Points != warm || t.Cold.Points != cold {
		s.t.Fatalf("the tiers have %d, %d and %d points, want %d, %d and %d", t.Hot.Points, t.Warm.Points, t.Cold.Points, hot, warm, cold)
	}
}

// stored counts the segments' worth of objects in the buckets.
func (s *tiered) stored() int64 {
	n := 0
	for prefix, b := range map[string]tiering.Bucket{"hot/": s.warm.Bucket, "warm/": s.warm.Bucket, "cold/": s.cold.Bucket} {
		keys, err := b.List(ctx, prefix)
		s.must(err)
		n += len(keys)
	}
	return int64(n+4) / 5
}

func (s *tiered) closeLater(db *tsink.DB, err error) *tsink.DB {
	s.t.Helper()
	s.must(err)
	s.t.Cleanup(func() { s.must(db.Close()) })
	return db
}

func (s *tiered) replica() *tsink.DB {
	s.t.Helper()
	return s.closeLater(tsink.OpenReplica(ctx, s.options()...))
}

func (s *tiered) openAt(dir string) *tsink.DB {
	s.t.Helper()
	return s.closeLater(tsink.Open(dir, s.options()...))
}

func (s *tiered) takeOver(dir string) *tsink.DB {
	s.t.Helper()
	s.must(tsink.TakeOver(ctx, dir, s.options()...))
	return s.openAt(dir)
}

var hotWindow = tsink.Query{Range: tsink.Since(epoch - day)}
