package tsink

import (
	"context"
	"errors"
	"slices"

	"github.com/tsink/tsink-go/compaction"
)

const (
	// Close stops compacting at this much work, in points: a second or so.
	closeBudget = 16 << 20
	seriesCost  = 64
)

// compactAtClose keeps a store that is only ever open briefly from piling up segments, so work
// that is too large must not stand in the way of the rest. What is left is done after the next Open.
func (db *DB) compactAtClose() {
	ctx, budget := context.Background(), db.opts.closeBudget
	var err error
	mayExpire := false // points get into their buckets before they go
	if backlog := db.rollupBacklog(); backlog <= budget {
		budget -= backlog
		if err = db.rollUp(ctx, false, nil); err == nil {
			err = db.expireByAge(ctx, false)
		}
		mayExpire = err == nil
	}
	finished, mergeErr := db.mergeWithin(ctx, budget)
	if mergeErr == nil && finished && mayExpire {
		mergeErr = db.expireBySize(ctx)
	}
	if mergeErr == nil && db.compactor.shrunk {
		mergeErr = db.dropEmptySeries(false)
	}
	if err = errors.Join(err, mergeErr); err != nil {
		db.opts.logger.Warn("compaction at close", "error", err)
	}
}

// mergeWithin runs the jobs that fit a budget, and reports whether that was all of them.
func (db *DB) mergeWithin(ctx context.Context, budget int64) (finished bool, err error) {
	const maxJobs = 128
	var spared []uint64
	for range maxJobs {
		job, ok := db.nextJob(db.tree, db.policy(), db.purgeDue(), spared...)
		if !ok {
			return len(spared) == 0, nil
		}
		cost, largest := db.weigh(job)
		if cost > budget {
			spared = append(spared, largest)
			continue
		}
		budget -= cost
		if err := db.runJob(ctx, db.tree, job, nil); err != nil {
			return false, err
		}
	}
	return false, nil
}

// weigh returns the work of a job, and the input that takes most of it.
func (db *DB) weigh(job compaction.Job) (cost int64, largest uint64) {
	v := db.tree.Acquire()
	defer v.Release()
	var most int64
	for _, s := range v.Segments {
		if job.Drop || !slices.Contains(job.Inputs, s.ID) {
			continue
		}
		work := jobCost(s)
		if cost += work; work > most {
			most, largest = work, s.ID
		}
	}
	return cost, largest
}

// jobCost is the work of reading a segment, in points. Close never waits for a bucket.
func jobCost(s *compaction.Segment) int64 {
	if s.Tier != 0 {
		return closeBudget + 1
	}
	return s.Points + seriesCost*s.Series
}

// rollupBacklog returns the work, in points, that would bring the rollups up to date.
func (db *DB) rollupBacklog() (cost int64) {
	v := db.tree.Acquire()
	defer v.Release()
	for _, r := range db.rollups() {
		cursor := r.cursor()
		for _, s := range v.Segments {
			if s.MaxSeq > cursor {
				cost += jobCost(s)
			}
		}
	}
	return cost
}
