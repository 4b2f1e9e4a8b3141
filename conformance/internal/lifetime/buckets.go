package lifetime

import (
	"slices"

	"github.com/tsink/tsink-go/conformance/internal/model"
	"github.com/tsink/tsink-go/conformance/internal/rig"
	"github.com/tsink/tsink-go/tsink"
)

// policy is a rollup that a store may be given. Every step divides a day.
type policy struct {
	name            string
	bit             uint8
	step, retention int64
	selector        string
	matchers        []tsink.Matcher
	funcs           []tsink.Func
}

var (
	usualFuncs = []tsink.Func{tsink.Count, tsink.Sum, tsink.Min, tsink.Max, tsink.Avg}
	allFuncs   = append(slices.Clip(usualFuncs), tsink.First, tsink.Last, tsink.Increase, tsink.StdDev)

	policies = []policy{
		{name: "fine", bit: 1, step: 10 * minute, selector: "{}", funcs: usualFuncs},
		{name: "hourly", bit: 2, step: hour, selector: "{}", funcs: allFuncs},
		{name: "daily", bit: 4, step: day, selector: "{}", funcs: usualFuncs},
		{name: "brief", bit: 8, step: hour, retention: 3 * day, selector: `{tenant="a"}`, matchers: []tsink.Matcher{{Name: "tenant", Value: "a"}}, funcs: usualFuncs},
		{name: "odd", bit: 16, step: 90 * minute, retention: 6 * day, selector: "cpu", matchers: []tsink.Matcher{{Name: tsink.MetricLabel, Value: "cpu"}}, funcs: allFuncs},
	}
)

// rollup is a policy that the store has, and what is known of its buckets.
type rollup struct {
	policy
	// complete is set if no point had expired when it was added.
	complete bool
	// stored are the buckets that have been seen to outlast raw points, each with its dueSince.
	stored map[bucketKey]int64
	// mayLack is the time before which a series' buckets may have expired unseen.
	mayLack      map[*series]int64
	waitingSince int64 // as for points
}

type bucketKey struct {
	*series
	start int64
}

func (p policy) covers(s *series) bool {
	return s.kind.Numeric() && model.Matches(tsink.Query{Matchers: p.matchers}, s.Identity)
}

// bucket is what a bucket of a rollup must have counted.
type bucket struct {
	span
	points []point // a part of the ledger; not all of them may count
	count  int64
	sum    float64
	// hidden of its points are no longer shown raw.
	hidden int64
	// shown is whether the store gives it, and marked whether it calls it inexact.
	shown, marked bool
}

// buckets returns those of a series that count a point.
func (r *rollup) buckets(s *series, visible func(*series, point) bool) (all []bucket) {
	for rest := s.points; len(rest) > 0; {
		b, n := bucket{span: span{first: rest[0].at, last: rest[0].at}.whole(r.step)}, 0
		for ; n < len(rest) && b.has(rest[n].at); n++ {
			if p := rest[n]; p.counted&r.bit != 0 {
				if b.count, b.sum = b.count+1, b.sum+p.value.Float(); !visible(s, p) {
					b.hidden++
				}
			}
		}
		if b.points, rest = rest[:n], rest[n:]; b.count > 0 {
			all = append(all, b)
		}
	}
	return all
}

// history is the buckets that have hidden points, by rollup and series.
type history map[*rollup]map[*series][]bucket

// readHistory compares SelectRollups with the ledger: each bucket that it gives counts all it
// must, or is marked for a reason. The caller judges those that it does not give.
func (l *life) readHistory(db *tsink.DB, visible func(*series, point) bool) (history, error) {
	reply, marks, err := rig.CollectMarked(db.SelectRollups(ctx, tsink.Query{}), false)
	if err != nil {
		return nil, err
	}
	h := history{}
	for _, r := range l.rollups {
		h[r] = map[*series][]bucket{}
		for _, s := range l.series {
			h[r][s] = l.compareBuckets(r, s, visible, reply, marks)
		}
	}
	return h, nil
}

func (l *life) compareBuckets(r *rollup, s *series, visible func(*series, point) bool, reply model.Store, marks model.Marks) []bucket {
	column := func(f tsink.Func) (tsink.Identity, map[int64]float64) {
		id, values := tsink.Identity{Metric: s.Metric + ":" + r.name + ":" + f.String(), Labels: s.Labels}, map[int64]float64{}
		for _, p := range reply.Points(id) {
			values[p.Timestamp/l.unit()] = p.Value.Float()
		}
		return id, values
	}
	id, counts := column(tsink.Count)
	_, sums := column(tsink.Sum)
	marked := span{first: 1}
	if mark, ok := marks[id.String()]; ok {
		if marked = l.spanOf(mark).whole(r.step); !s.disturbedIn(marked) {
			l.fail("%s is marked in %v, where nothing has disturbed it", id, marked)
		}
		l.seen["a bucket marked inexact"]++
	}
	all := slices.DeleteFunc(r.buckets(s, visible), func(b bucket) bool { return b.hidden == 0 })
	for i := range all {
		b := &all[i]
		count, given := counts[b.first]
		if b.shown, b.marked = given || marked.has(b.first), marked.has(b.first); given && !b.marked && (count != float64(b.count) || sums[b.first] != b.sum) {
			l.fail("%s at %d counts %v points with a sum of %v, want %d and %v", id, b.first, count, sums[b.first], b.count, b.sum)
		}
		delete(counts, b.first)
	}
	for start, count := range counts {
		if !marked.has(start) {
			l.fail("%s at %d counts %v points, where none has expired", id, start, count)
		}
	}
	return all
}

func (l *life) spanOf(r tsink.Range) span {
	first, last := r.Bounds()
	second := func(t int64) int64 {
		return model.BucketOf(min(max(t, always.first*l.unit()), always.last*l.unit()), l.unit(), 0) / l.unit()
	}
	return span{first: second(first), last: second(last)}
}

// currentHistory returns the buckets that the open store shows, having checked that they are
// those inside their retention. It returns nil if a fault keeps it from saying.
func (l *life) currentHistory() history {
	h, err := l.readHistory(l.db, l.visible())
	if !l.succeeded(err) {
		return nil
	}
	for r, bySeries := range h {
		for s, buckets := range bySeries {
			from := l.keptFrom(s, r.retention)
			for _, b := range buckets {
				_, stored := r.stored[bucketKey{s, b.first}]
				if b.shown && b.last < from {
					l.fail("rollup %s shows %s at %d, which is past its retention", r.name, s.Identity, b.first)
				} else if !b.shown && b.first >= from && (stored || b.first >= r.mayLack[s]) {
					l.fail("rollup %s does not show %s at %d, with %d of %d points expired", r.name, s.Identity, b.first, b.hidden, b.count)
				}
			}
			bySeries[s] = slices.DeleteFunc(buckets, func(b bucket) bool { return !b.shown })
		}
	}
	return h
}
