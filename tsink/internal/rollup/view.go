package rollup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/tsink/internal/aggregate"
	"github.com/tsink/tsink-go/tsink/internal/errs"
	"github.com/tsink/tsink-go/tsink/internal/retention"
	"github.com/tsink/tsink-go/tsink/internal/scan"
	"github.com/tsink/tsink-go/tsink/internal/timebase"
)

// View is a snapshot with the rollups of the same instant.
type View struct {
	*scan.Snapshot
	Rollups  []Version
	horizons *retention.Horizons
}

// Version is a rollup as a view holds it.
type Version struct {
	*Rollup
	Stored *compaction.Version
	progress
}

// Read runs body on a view and releases it.
func (s *Set) Read(ctx context.Context, r scan.Request, body func(*View) error) (err error) {
	var v View
	s.viewMu.RLock()
	for _, rollup := range s.List() { // first, so that none is ahead of the raw points
		v.Rollups = append(v.Rollups, Version{Rollup: rollup, Stored: rollup.tree.Acquire()})
	}
	v.Snapshot, err = s.Scanner.Open(ctx, r)
	state := s.manifest.State()
	s.viewMu.RUnlock()
	defer func() {
		for _, rollup := range v.Rollups {
			rollup.Stored.Release()
		}
		if v.Snapshot != nil {
			err = v.Close(err)
		}
	}()
	if err != nil {
		return err
	}
	if len(v.Rollups) > 0 {
		v.Now()
		v.horizons = s.Scanner.Policy.Horizons(state)
	}
	for i := range v.Rollups {
		v.Rollups[i].progress = progressOf(v.Rollups[i].Stored)
	}
	return body(&v)
}

// coverBuckets has cursors reach all raw points of the buckets that the request's range meets,
// also those that the retention hides from other reads.
func (v *View) coverBuckets() {
	first, last := v.First, v.Last
	for _, r := range v.Rollups {
		first, last = min(first, r.floor(v.First)), max(last, r.ceil(v.Last))
	}
	v.Cover(first, last)
}

// eachJoin visits each series of the view with each rollup that covers it.
func (v *View) eachJoin(ctx context.Context, rollups []Version, counts bool, visit func(*join) error) error {
	v.coverBuckets()
	var joins []*join
	for _, r := range rollups {
		joins = append(joins, v.newJoin(r, r.needs))
		if counts {
			joins[len(joins)-1].setNeeds(0)
		}
	}
	return v.Visit(ctx, roaring64.Values(v.IDs), func(c *scan.Cursor) error {
		for _, j := range joins {
			ok, err := j.seek(c)
			if ok {
				err = visit(j)
			}
			if err != nil {
				return fmt.Errorf("rollup %q: %w", j.policy.Name, err)
			}
		}
		return nil
	})
}

// WithBuckets returns the series of the view that have a bucket in its range: one that reads
// see, or with expired any that may yet come back.
func (v *View) WithBuckets(ctx context.Context, expired bool) (*roaring64.Bitmap, error) {
	found := roaring64.New()
	if len(v.Rollups) == 0 {
		return found, nil
	}
	return found, v.eachJoin(ctx, v.Rollups, true, func(j *join) error {
		first := j.visibleFrom
		if expired {
			first = j.storedFrom
		}
		if found.Contains(j.cursor.ID) {
			return nil
		}
		err := j.each(max(first, j.floor(v.First)), v.Last, func(int64, *aggregate.State) error { return errs.ErrStopped })
		if errors.Is(err, errs.ErrStopped) {
			found.Add(j.cursor.ID)
			return nil
		}
		return err
	})
}

// CheckDelete returns the series that have points in the view's range of which only the rollups
// still know. It fails with ErrSplitsBucket if it cannot tell those from their bucket's others.
func (v *View) CheckDelete(ctx context.Context) (found *roaring64.Bitmap, err error) {
	found = roaring64.New()
	if len(v.Rollups) == 0 || v.First > v.Last {
		return found, nil
	}
	var split error
	err = v.eachJoin(ctx, v.Rollups, true, func(j *join) error {
		bound := j.expiredBound()
		if bound < j.floor(v.First) {
			return nil
		}
		return j.each(max(j.visibleFrom, j.floor(v.First)), min(bound, v.Last), func(start int64, s *aggregate.State) error {
			hit, splits, err := j.deletion(start, s, v.First, v.Last)
			if hit {
				found.Add(j.cursor.ID)
			}
			if splits && split == nil {
				split = j.splitError(start, v.First, v.Last)
			}
			return err
		})
	})
	return found, cmp.Or(split, err)
}

// deletion reports whether a delete of [first, last] takes points of a bucket, and whether that
// is some, or may be, of those that are gone.
func (j *join) deletion(start int64, s *aggregate.State, first, last int64) (hit, splits bool, err error) {
	c, end := j.cursor, j.ceil(start)
	if first <= start && end <= last {
		return true, false, nil
	}
	onDisk, err := c.Count(c.Start(start, end))
	if err != nil {
		return false, false, err
	}
	if j.hasCheckpoint(start) && j.lost.Last < end {
		end = j.checkpointAt
	}
	if (onDisk < s.Count || s.Inexact && s.Count > 0) && first <= end {
		return true, first > start || last < end, nil
	}
	_, hit, err = c.FirstTime(max(first, start), min(last, j.ceil(start)))
	return hit, false, err
}

func (j *join) splitError(start, first, last int64) error {
	unit := j.set.cfg.Unit
	edge := func(t int64, open string) string {
		if t == math.MinInt64 || t == math.MaxInt64 {
			return open
		}
		return unit.Time(t).Format(time.RFC3339Nano)
	}
	return fmt.Errorf("%w: %w: of %s, rollup %q has only the total for the %s from %s, as its points have expired; whole buckets would be from %s to %s",
		errs.ErrInvalid, errs.ErrSplitsBucket, j.entry.Identity, j.policy.Name, j.policy.Resolution, edge(start, "the start"),
		edge(j.floor(first), "the start"), edge(timebase.Add(j.ceil(last), 1), "the end"))
}
