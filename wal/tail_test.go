package wal

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"

	"github.com/tsink/tsink-go/binio/vfs"
)

func TestTailStartsAnywhereAndFollows(t *testing.T) {
	for after := range uint64(20) {
		l, _, _ := open(t, options(fiveFiles(t), SyncAlways))
		l.frameLimit = 16
		tail, err := l.Tail(after)
		check(t, err)
		got := drain(t, tail)
		for i := range 6 {
			if put(t, l, 1, 40); i == 3 {
				l.Rotate()
			}
			got = append(got, drain(t, tail)...)
		}
		wantRecords(t, got, upTo(after+1, 21)...)
		check(t, tail.Close())
		if _, _, err := tail.TryNext(); !errors.Is(err, ErrClosed) {
			t.Fatalf("closed tail: %v", err)
		}
	}
}

func TestTailWaitsForTheCommit(t *testing.T) {
	for _, mode := range syncModes {
		synctest.Test(t, func(t *testing.T) {
			l, _, _ := open(t, options(vfs.NewMem(), mode))
			tail, err := l.Tail(0)
			check(t, err)
			results := make(chan error, 1)
			next := func(ctx context.Context) {
				go func() { _, err := tail.Next(ctx); results <- err }()
				synctest.Wait()
			}
			next(t.Context())
			seq, err := l.Append(1, nil)
			check(t, err)
			synctest.Wait()
			if delivered := len(results) > 0; delivered != (mode != SyncAlways) {
				t.Errorf("mode %d: delivered before the sync: %v", mode, delivered)
			}
			_, err = l.Commit(seq)
			check(t, errors.Join(err, <-results))

			ctx, cancel := context.WithCancel(t.Context())
			next(ctx)
			if cancel(); !errors.Is(<-results, context.Canceled) {
				t.Error("Next outlived its context")
			}
			next(t.Context())
			if check(t, l.Close()); !errors.Is(<-results, ErrClosed) {
				t.Error("Next outlived its log")
			}
		})
	}
}

func TestTailBehindATrim(t *testing.T) {
	fs := fiveFiles(t)
	o := options(fs, SyncAlways)
	l, _, _ := open(t, o)
	slow, err := l.Tail(0)
	check(t, errors.Join(err, l.Publish(15), l.Trim(7)))
	if _, _, err := slow.TryNext(); !errors.Is(err, ErrTrimmed) {
		t.Errorf("got %v", err)
	}
	o.FS, o.After = fs.Crash(vfs.LoseUnsynced, 0), 15
	reopened, _, _ := open(t, o)
	for _, l := range []*Log{l, reopened} {
		if _, err := l.Tail(5); !errors.Is(err, ErrTrimmed) {
			t.Errorf("got %v", err)
		}
		tail, err := l.Tail(6)
		check(t, err)
		wantRecords(t, drain(t, tail), upTo(7, 15)...)
	}
}
