package compact

import (
	"context"
	"slices"

	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/tsink/internal/flush"
)

// Cost returns the work of reading a segment, in points. No budget pays for one in a bucket.
func Cost(s *compaction.Segment) int64 {
	if s.Tier != 0 {
		return 1 << 40
	}
	return s.Points + flush.SeriesCost*s.Series
}

// RunWithin runs the jobs of a task that fit a budget of work, and plans around those that do not,
// so that large ones do not stand in the way of the rest.
func (c *Compactor) RunWithin(ctx context.Context, t Task, budget int64) error {
	const maxJobs = 128
	var tooLarge []uint64
	t.Busy = func(s *compaction.Segment) bool { return slices.Contains(tooLarge, s.ID) }
	for range maxJobs {
		job, ok := c.Next(t)
		if !ok {
			break
		}
		cost, largest := jobCost(t.Tree, job)
		if cost > budget {
			tooLarge = append(tooLarge, largest)
			continue
		}
		budget -= cost
		if err := c.RunJob(ctx, t.Tree, job, nil); err != nil {
			return err
		}
	}
	return nil
}

// jobCost returns the work of a job, and the input that takes most of it.
func jobCost(tree *compaction.Tree, job compaction.Job) (cost int64, largest uint64) {
	v := tree.Acquire()
	defer v.Release()
	var most int64
	for _, s := range v.Segments {
		if job.Drop || !slices.Contains(job.Inputs, s.ID) {
			continue
		}
		cost += Cost(s)
		if Cost(s) > most {
			most, largest = Cost(s), s.ID
		}
	}
	return cost, largest
}
