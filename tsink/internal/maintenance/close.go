package maintenance

import (
	"cmp"
	"context"
	"errors"

	"github.com/tsink/tsink-go/tsink/internal/compact"
	"github.com/tsink/tsink-go/tsink/internal/retention"
)

// Finish keeps a store that is only ever open briefly from piling up segments, with about
// Config.CloseBudget of work. What is left is done after the next Open. The caller has the
// compactor's lock.
func (r *Runner) Finish() {
	if err := r.finish(context.Background(), r.Config.CloseBudget); err != nil {
		r.Config.Logger.Warn("compaction at close", "error", err)
	}
}

func (r *Runner) finish(ctx context.Context, budget int64) error {
	v := r.Manifest.Current()
	for _, each := range r.Rollups.List() {
		seen := each.Hold().Seq
		for _, s := range v.Segments {
			if s.MaxSeq > seen {
				budget -= compact.Cost(s)
			}
		}
	}
	v.Release()
	var err error
	last, over := round{Runner: r}, false
	if budget > 0 {
		last.rollupErr = r.rollUp(ctx, nil)
		over, err = last.expire(ctx, retention.Round{}, true)
		err = cmp.Or(err, r.mergeRollups(ctx, compact.Task{}))
	} else {
		budget = r.Config.CloseBudget
	}
	err = errors.Join(err, r.Compactor.RunWithin(ctx, r.task(nil), budget))
	if over && err == nil {
		err = last.shrink(ctx, retention.Round{})
	}
	return errors.Join(last.rollupErr, err, r.dropEmpty(false))
}
