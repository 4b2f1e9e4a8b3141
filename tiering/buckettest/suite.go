// Package buckettest holds the suite that every tiering.Bucket must pass, and a bucket
// that fails on request.
package buckettest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	iofs "io/fs"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/tsink/tsink-go/tiering"
)

// Run tests a kind of bucket, alone and under a Writer and a Remote. Each call of
// empty returns a bucket of its own with nothing in it.
func Run(t *testing.T, empty func(*testing.T) tiering.Bucket) {
	for _, test := range []struct {
		name string
		run  func(*testing.T, tiering.Bucket)
	}{
		{"ReadsExactRanges", readsExactRanges},
		{"SwapsOnlyTheGivenVersion", swapsOnlyTheGivenVersion},
		{"OneOfRacingSwapsWins", oneOfRacingSwapsWins},
		{"ListsOverAThousandObjects", listsOverAThousandObjects},
		{"StopsWhenCancelled", stopsWhenCancelled},
		{"SegmentsPassThroughTheTiers", segmentsPassThroughTheTiers},
		{"ReadsAreRangedAndCached", readsAreRangedAndCached},
		{"CleanUpSparesAnUploadThatIsRetried", cleanUpSparesAnUploadThatIsRetried},
		{"GarbledUploadIsNotCommitted", garbledUploadIsNotCommitted},
		{"LostAnswerToACommitKeepsTheClaim", lostAnswerToACommitKeepsTheClaim},
		{"FailedReadsAreNoDamage", failedReadsAreNoDamage},
		{"DamageInTheBucketIsNamed", damageInTheBucketIsNamed},
		{"SecondWriterIsRefused", secondWriterIsRefused},
		{"FormerWriterRemovesNothing", formerWriterRemovesNothing},
	} {
		t.Run(test.name, func(t *testing.T) {
			t.Parallel()
			test.run(t, empty(t))
		})
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got error %v, want %v", got, want)
	}
}

func put(t *testing.T, b tiering.Bucket, key, data string) {
	t.Helper()
	must(t, b.Put(t.Context(), key, strings.NewReader(data), int64(len(data))))
}

func list(t *testing.T, b tiering.Bucket, prefix string) []string {
	t.Helper()
	keys, err := b.List(t.Context(), prefix)
	must(t, err)
	return keys
}

func readsExactRanges(t *testing.T, b tiering.Bucket) {
	const text = "0123456789"
	ctx := t.Context()
	put(t, b, "a/b", "replaced by a shorter one")
	put(t, b, "a/b", text)
	for _, r := range [][2]int{{0, 1}, {0, 10}, {3, 7}, {9, 10}} {
		got := make([]byte, r[1]-r[0])
		if must(t, b.ReadAt(ctx, "a/b", got, int64(r[0]))); string(got) != text[r[0]:r[1]] {
			t.Errorf("range %v is %q", r, got)
		}
	}
	for _, offset := range []int64{8, 10, 99} {
		if b.ReadAt(ctx, "a/b", make([]byte, 3), offset) == nil {
			t.Errorf("a read at %d passed the end", offset)
		}
	}
	for range 2 {
		must(t, b.Delete(ctx, "a/b"))
	}
	wantError(t, b.ReadAt(ctx, "a/b", make([]byte, 1), 0), iofs.ErrNotExist)
}

func swapsOnlyTheGivenVersion(t *testing.T, b tiering.Bucket) {
	ctx := t.Context()
	_, _, err := b.Load(ctx, "k", "")
	wantError(t, err, iofs.ErrNotExist)
	first, err := b.Swap(ctx, "k", []byte("one"), "")
	must(t, err)
	second, err := b.Swap(ctx, "k", []byte("two"), first)
	must(t, err)
	for _, stale := range [][2]string{{"k", ""}, {"k", first}, {"missing", second}} {
		_, err = b.Swap(ctx, stale[0], []byte("three"), stale[1])
		wantError(t, err, tiering.ErrConflict)
	}
	for known, want := range map[string][]byte{"": []byte("two"), first: []byte("two"), second: nil} {
		data, version, err := b.Load(ctx, "k", known)
		if must(t, err); !bytes.Equal(data, want) || version != second {
			t.Errorf("knowing %q: loaded %q at %q, want %q at %q", known, data, version, want, second)
		}
	}
}

func oneOfRacingSwapsWins(t *testing.T, b tiering.Bucket) {
	for round, old := 0, ""; round < 3; round++ {
		var group sync.WaitGroup
		var winners atomic.Int32
		for i := range 8 {
			group.Go(func() {
				if _, err := b.Swap(t.Context(), "k", fmt.Append(nil, round, i), old); err == nil {
					winners.Add(1)
				}
			})
		}
		if group.Wait(); winners.Load() != 1 {
			t.Fatalf("round %d had %d winners", round, winners.Load())
		}
		_, version, err := b.Load(t.Context(), "k", "")
		must(t, err)
		old = version
	}
}

func listsOverAThousandObjects(t *testing.T, b tiering.Bucket) {
	var want []string
	for i := range 1010 {
		want = append(want, fmt.Sprintf("warm/%d/%d", i%7, i))
		put(t, b, want[i], "x")
	}
	put(t, b, "warmer/1", "x")
	if slices.Sort(want); !slices.Equal(list(t, b, "warm/"), want) {
		t.Errorf("listed %d keys, not the %d that were put", len(list(t, b, "warm/")), len(want))
	}
	if keys := list(t, b, "cold/"); len(keys) > 0 {
		t.Errorf("an unused prefix has %q", keys)
	}
}

func stopsWhenCancelled(t *testing.T, b tiering.Bucket) {
	put(t, b, "a/b", "x")
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, listErr := b.List(ctx, "a/")
	_, _, loadErr := b.Load(ctx, "a/b", "")
	for _, err := range []error{listErr, loadErr, b.ReadAt(ctx, "a/b", make([]byte, 1), 0), b.Delete(ctx, "a/b")} {
		wantError(t, err, context.Canceled)
	}
}
