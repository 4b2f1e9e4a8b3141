package tsink

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/tsink/tsink-go/tsink/internal/aggregate"
	"github.com/tsink/tsink-go/tsink/internal/manifest"
	"github.com/tsink/tsink-go/tsink/internal/rollup"
)

// Rollup is a stored policy: keep aggregates of some series, a bucket of time each.
// Aggregate uses them by itself, where they are quicker or all that is left. Series of
// strings, bytes or histograms are not rolled up.
type Rollup struct {
	Name     string
	Selector string // such as `cpu{env="prod"}`; `{}` is all series
	// Resolution is the length of a bucket. They count from the Unix epoch.
	Resolution time.Duration
	// Funcs are the functions to serve; by default Sum, Min, Max, Avg and Count. Median and
	// Quantile cannot be, as they need every point.
	Funcs []Func
	// Retention is how long the buckets are kept, whatever becomes of the raw points. Zero
	// is for ever.
	Retention time.Duration
}

// AddRollup stores a policy. Its buckets are made in the background, for past points too.
// Adding the same policy again does nothing; another of the same name is refused.
func (db *DB) AddRollup(ctx context.Context, policy Rollup) error {
	p := manifest.RollupPolicy{Name: policy.Name, Selector: policy.Selector, Resolution: policy.Resolution, Retention: policy.Retention}
	if len(policy.Funcs) == 0 {
		policy.Funcs = []Func{Sum, Min, Max, Avg, Count}
	}
	for _, f := range slices.Compact(slices.Sorted(slices.Values(policy.Funcs))) {
		p.Funcs = append(p.Funcs, f.String())
	}
	if err := db.maintenance.Exclusive(ctx, func(context.Context) error { return db.rollups.Add(p) }); err != nil {
		return fmt.Errorf("add rollup %q: %w", policy.Name, err)
	}
	db.maintenance.Job.Trigger()
	return nil
}

// DropRollup removes a policy and its buckets.
func (db *DB) DropRollup(ctx context.Context, name string) error {
	if err := db.maintenance.DropRollup(ctx, name); err != nil {
		return fmt.Errorf("drop rollup %q: %w", name, err)
	}
	return nil
}

// Rollups returns the stored policies.
func (db *DB) Rollups() (policies []Rollup) {
	for _, r := range db.rollups.List() {
		p := r.Policy()
		policies = append(policies, Rollup{Name: p.Name, Selector: p.Selector, Resolution: p.Resolution, Funcs: slices.Clone(r.Funcs), Retention: p.Retention})
	}
	return policies
}

// SelectRollups streams the history that Select leaves out: the buckets that meet q.Range and whose
// raw points have expired, wholly or in part. Each function of each rollup gives a series of its own,
// named METRIC:ROLLUP:FUNC, such as "cpu:hourly:sum". q.Sorted orders those of one function.
func (db *DB) SelectRollups(ctx context.Context, q Query) iter.Seq2[*Series, error] {
	return stream(func(visit func(*Series) error) error {
		return db.readWithRollups(ctx, q, func(v *rollup.View) (err error) {
			for _, r := range v.Rollups {
				for i := 0; err == nil && i < len(r.Funcs); i++ {
					spec := aggregate.Spec{Reducer: aggregate.Reducer{Func: r.Funcs[i]}}
					spec.Grid, spec.Buckets = v.Expired(r, spec.Func)
					err = aggregate.Run(ctx, v.Snapshot, spec, aggregates(func(s *Series) error {
						s.Metric += ":" + r.Policy().Name + ":" + spec.Func.String()
						return visit(s)
					}))
				}
			}
			return err
		})
	})
}
