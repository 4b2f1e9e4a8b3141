package tsink

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/registry"
)

// expirySteps is how many times in a retention period its cutoff is stored. Reads
// apply the exact one, so the step only delays the return of disk space.
const expirySteps = 32

// retentionRule keeps the series that it matches for a time; 0 is for ever.
type retentionRule struct {
	selector *registry.Selector // nil matches all
	keep     time.Duration
}

func newRetentionRule(selector string, keep time.Duration) (retentionRule, error) {
	rule := retentionRule{keep: keep}
	matchers, err := ParseSelector(selector)
	if err == nil {
		rule.selector, err = compile(matchers)
	}
	if err == nil && keep < 0 {
		err = fmt.Errorf("%w: the time is negative", ErrInvalid)
	}
	if err != nil {
		return rule, fmt.Errorf("retention rule %s: %w", selector, err)
	}
	return rule, nil
}

// retention says how long points are kept.
type retention struct {
	precision Precision
	rules     []retentionRule // the last is the default
	// Of the rules; 0 is for ever.
	shortest, longest time.Duration
}

func newRetention(o *options, p Precision) retention {
	r := retention{precision: p, rules: append(slices.Clone(o.rules), retentionRule{keep: o.retention}), longest: o.retention}
	for _, rule := range r.rules {
		if rule.keep > 0 && (r.shortest == 0 || rule.keep < r.shortest) {
			r.shortest = rule.keep
		}
		if r.longest > 0 && (rule.keep == 0 || rule.keep > r.longest) {
			r.longest = rule.keep
		}
	}
	return r
}

// of returns how long a series is kept.
func (r *retention) of(id Identity) time.Duration {
	last := len(r.rules) - 1
	for _, rule := range r.rules[:last] {
		if rule.selector.Matches(id) {
			return rule.keep
		}
	}
	return r.rules[last].keep
}

// cutoff returns the oldest timestamp that is still kept.
func (r *retention) cutoff(now time.Time, keep time.Duration) int64 {
	if keep == 0 {
		return math.MinInt64
	}
	t, _ := r.precision.convert(now.Add(-keep))
	return t
}

// strictest returns the oldest timestamp that every series keeps.
func (r *retention) strictest(now time.Time) int64 { return r.cutoff(now, r.shortest) }

// loosest returns the oldest timestamp that any series keeps.
func (r *retention) loosest(now time.Time) int64 { return r.cutoff(now, r.longest) }

// expireByAge stores the cutoffs that have moved on by a step, or all as they are now
// if exact, and drops the segments that are wholly before them.
func (db *DB) expireByAge(ctx context.Context, exact bool) error {
	r, c := &db.retention, &db.compactor
	if r.shortest == 0 {
		return nil
	}
	now := db.opts.clock()
	cutoffs := make([]int64, len(r.rules))
	for i, rule := range r.rules {
		if cutoffs[i] = r.cutoff(now, rule.keep); !exact && rule.keep > 0 {
			cutoffs[i] = r.cutoff(now.Truncate(max(rule.keep/expirySteps, time.Second)), rule.keep)
		}
		cutoffs[i] = db.holdBack(cutoffs[i])
	}
	if !exact && slices.Equal(cutoffs, c.expiredTo) {
		return nil
	}
	if !db.readyToExpire(ctx) {
		return ctx.Err()
	}
	var expiries []compaction.Cutoff
	rest := db.registry.Stored()
	for i, rule := range r.rules {
		series := rest
		if rule.selector != nil {
			var err error
			if series, err = db.registry.Select(rule.selector); err != nil {
				return err
			}
			series.And(rest)
			rest.AndNot(series)
		}
		if cutoffs[i] > math.MinInt64 && !series.IsEmpty() {
			expiries = append(expiries, compaction.Cutoff{Series: series.Clone(), Last: cutoffs[i] - 1})
		}
	}
	if err := db.expire(expiries); err != nil {
		return err
	}
	c.expiredTo = cutoffs
	return nil
}

// readyToExpire gets points into their buckets before they go. A failure is reported by the
// work that failed, and puts expiry off, unless waiting cannot mend it.
func (db *DB) readyToExpire(ctx context.Context) bool {
	if len(db.rollups()) == 0 || db.closed.Load() { // Close has just done this
		return true
	}
	err := db.flush(ctx, false)
	if err == nil {
		err = markFull(db.rollUp(ctx, false, nil))
	}
	return err == nil || errors.Is(err, ErrDiskFull) || errors.Is(err, ErrCorrupt)
}

func (db *DB) expire(cutoffs []compaction.Cutoff) error {
	dropped, err := db.tree.Expire(cutoffs)
	if err != nil {
		return fmt.Errorf("expire: %w", err)
	}
	for _, m := range dropped {
		db.counters.expiredSegments.Add(1)
		db.counters.expiredPoints.Add(m.Points)
	}
	db.compactor.shrunk = db.compactor.shrunk || len(dropped) > 0
	return nil
}

// expireBySize expires the oldest points until the store fits its disk limit, with
// room for the log to grow to its share.
func (db *DB) expireBySize(ctx context.Context) error {
	limit := db.opts.diskLimit
	for round := 0; limit > 0; round++ {
		v := db.tree.Acquire()
		excess := localBytes(v) + db.rollupBytes() + db.registry.DiskBytes() + 2*db.logShare() - limit
		var last int64
		var ok bool
		// Space that is only waiting for compaction goes first. Then a little more
		// than is needed, so that the next flush does not start this again.
		if excess > 0 && (round > 0 || len(v.Tombstones.All()) == 0) {
			last, ok = v.CutoffFor(excess + limit/20)
		}
		v.Release()
		if excess <= 0 || round > 0 && !ok {
			break
		}
		if ok {
			if err := db.expire([]compaction.Cutoff{{Series: db.registry.Stored(), Last: last}}); err != nil {
				return err
			}
			db.opts.logger.Warn("disk limit reached: expiring the oldest points", "up_to", db.file.precision.Time(last))
		}
		jobs, err := db.runJobs(ctx, db.policy(), purgeAll, nil)
		if err == nil {
			err = db.dropEmptySeries(false)
		}
		if err != nil || ok && jobs == 0 && round > 8 { // what is left is damaged, or held
			return err
		}
	}
	return nil
}

func localBytes(v *compaction.Version) (n int64) {
	for _, s := range v.Segments {
		if s.Tier == 0 {
			n += s.Bytes()
		}
	}
	return n
}

func (db *DB) rollupBytes() (n int64) {
	for _, r := range db.rollups() {
		v := r.tree.Acquire()
		n += localBytes(v)
		v.Release()
	}
	return n
}
