package main

import (
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/tsink/tsink-go/benchmarks/runner"
	"github.com/tsink/tsink-go/benchmarks/workload"
	"github.com/tsink/tsink-go/tiering"
	"github.com/tsink/tsink-go/tsink"
)

func init() { runner.Register("cold", cold) }

// cold moves the store to a bucket, which it then removes. It reports the largest share
// of a segment's bytes that a newly opened store fetches to read one whole series.
func cold(r *runner.Run) error {
	bucket, err := os.MkdirTemp(r.Cache, "bucket")
	if err != nil {
		return err
	}
	defer os.RemoveAll(bucket)
	opened := func(use func(*tsink.DB) error) error {
		db, err := tsink.Open(r.Dir, tsink.WithManualMaintenance(), tsink.WithTiering(tsink.Tiering{Bucket: tiering.NewDir(nil, bucket), ColdAfter: time.Hour}))
		if err != nil {
			return err
		}
		return errors.Join(use(db), db.Close())
	}
	err = opened(func(db *tsink.DB) error { return db.Maintain(ctx) })
	for _, q := range r.Set.Narrow(8) {
		if err != nil {
			break
		}
		q.First, q.Last = workload.Everything().First, workload.Everything().Last
		err = opened(func(db *tsink.DB) error {
			checker := r.Set.NewChecker(q)
			if err := (&store{db: db}).Read(q, true, checker.Add); err != nil {
				return err
			}
			tier := db.Stats().Tier
			if v := checker.Verdict(); !v.Exact() {
				return fmt.Errorf("a cold query %s", v)
			}
			if tier.Hot.Segments > 0 || tier.SegmentsRead == 0 {
				return fmt.Errorf("the store is not cold: %+v", tier)
			}
			touched := float64(tier.Cold.Bytes) * float64(min(tier.SegmentsRead, tier.Cold.Segments)) / float64(tier.Cold.Segments)
			r.Metrics["cold_share"] = max(r.Metrics["cold_share"], float64(tier.BytesRead)/touched)
			return nil
		})
	}
	return err
}
