package scan_test

import (
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/tsink/tsink-go/tsink/internal/config"
	"github.com/tsink/tsink-go/tsink/internal/partstest"
	"github.com/tsink/tsink-go/tsink/internal/scan"
)

func TestALongSeriesComesInBoundedBatchesEitherWay(t *testing.T) {
	const n = 3 * scan.BatchPoints
	s := partstest.Open(t, config.Config{})
	s.Write("m", 0, n, 2)
	s.Flush()
	s.Write("m", 1, n, 2)
	for _, descending := range []bool{false, true} {
		r := s.Request("m")
		r.Descending = descending
		var times []int64
		partstest.Must(t, s.Scanner.Read(t.Context(), r, func(snapshot *scan.Snapshot) error {
			return snapshot.Each(t.Context(), func(c *scan.Cursor) error {
				return c.Read(0, func(b *scan.Batch) error {
					if len(b.Times) > scan.BatchPoints+8192 || b.Continued != (times != nil) {
						t.Errorf("a batch of %d points after %d has Continued %t", len(b.Times), len(times), b.Continued)
					}
					times = append(times, b.Times...)
					return nil
				})
			})
		}))
		if descending {
			slices.Reverse(times)
		}
		if len(times) != n || !slices.IsSorted(times) {
			t.Errorf("descending %t: %d points, or out of order", descending, len(times))
		}
	}
}

func TestASnapshotIsUnchangedByASpillInTheMiddleOfASeries(t *testing.T) {
	const n = 3 * scan.BatchPoints
	for _, descending := range []bool{false, true} {
		s := partstest.Open(t, config.Config{Manual: true, MemoryBudget: 1 << 19})
		s.Write("m", 0, n, 1)
		s.Delete("m", 100_000, 100_009)
		r := s.Request("m")
		r.Descending = descending
		seen := make(map[int64]int)
		partstest.Must(t, s.Scanner.Read(t.Context(), r, func(snapshot *scan.Snapshot) error {
			return snapshot.Each(t.Context(), func(c *scan.Cursor) error {
				return c.Read(0, func(b *scan.Batch) error {
					if !b.Continued {
						s.Delete("m", 0, n)
						s.Flush()
						pinned := s.Table.Usage().Pinned
						s.Write("other", 0, 2*n, 1)
						if s.Write("m", n, n+1, 1); pinned == 0 || s.Table.Usage().Pinned > 0 {
							t.Errorf("%d bytes were pinned, and %d still are", pinned, s.Table.Usage().Pinned)
						}
					}
					for _, at := range b.Times {
						seen[at]++
					}
					return nil
				})
			})
		}))
		if len(seen) != n-10 || seen[100_000] > 0 || slices.Max(slices.Collect(maps.Values(seen))) > 1 {
			t.Errorf("descending %t: %d distinct points, want %d once each", descending, len(seen), n-10)
		}
		v := s.Manifest.Current()
		if names, err := s.Disk.List("/store/lane_numeric/L0"); len(names) != len(v.Segments) || err != nil {
			t.Errorf("the spill has outlived its reader: %q for %d segments; error %v", names, len(v.Segments), err)
		}
	}
}

func TestTheRetentionHidesPointsFromAllButWhoAsksForThem(t *testing.T) {
	s := partstest.Open(t, config.Config{Retention: time.Hour})
	s.Write("m", s.Now.Load()-10, s.Now.Load(), 1)
	s.Now.Add(7200)
	for expired, want := range map[bool]uint64{false: 0, true: 1} {
		r := s.Request("m")
		r.Expired = expired
		partstest.Must(t, s.Scanner.Read(t.Context(), r, func(snapshot *scan.Snapshot) error {
			live, err := snapshot.Live(t.Context())
			if err == nil && live.GetCardinality() != want {
				t.Errorf("expired %t: %v are live", expired, live)
			}
			return err
		}))
	}
}
