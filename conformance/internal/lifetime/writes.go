package lifetime

import (
	"errors"
	"fmt"
	"slices"

	"github.com/tsink/tsink-go/tsink"
)

type sample struct {
	*series
	at    int64
	value tsink.Value
}

// samples draws points of some series in a span. Their values compress badly, and add up exactly.
func (l *life) samples(chosen []*series, in span, every int64) (batch []sample) {
	for _, s := range chosen {
		for at := in.whole(every).first + every; at <= in.last; at += every {
			n := int64(l.IntN(1 << 30))
			value := tsink.Int(n)
			if s.kind == tsink.KindFloat {
				value = tsink.Float(float64(n) / 4)
			} else if s.kind == tsink.KindString {
				if value = tsink.String(fmt.Sprint(n % 10)); !l.oneIn(10) {
					continue
				}
			}
			batch = append(batch, sample{series: s, at: at - int64(pick(l, 0, 0, 1, l.IntN(minute))), value: value})
		}
	}
	return batch
}

func (l *life) someSeries(of, in int) []*series {
	return slices.DeleteFunc(slices.Clone(l.series), func(*series) bool { return l.IntN(in) >= of })
}

// scrape lets some time pass, and writes what happened in it.
func (l *life) scrape() {
	l.now += pick[int64](l, 10*minute, hour, 3*hour, 5*hour+7*minute, 9*hour)
	in := span{first: max(l.scrapedTo, l.now-12*hour), last: l.now}
	l.scrapedTo = l.now
	l.note("scrape %v", in)
	l.insert(l.samples(l.someSeries(7, 8), in, 5*minute))
}

// backfill writes into the past, on and between the points that are there.
func (l *life) backfill() {
	in := l.drawSpan()
	in.last = min(in.last, in.first+12*hour, l.now)
	l.note("backfill %v", in)
	l.insert(l.samples(l.someSeries(1, 3), in, pick[int64](l, 5*minute, 7*minute, hour)))
}

// insert reports false if the whole batch is refused, for a fault or the disk limit.
func (l *life) insert(batch []sample) bool {
	rows := make([]tsink.Row, len(batch))
	for i, s := range batch {
		rows[i] = tsink.Row{Metric: s.Metric, Labels: s.Labels, Timestamp: s.at * l.unit(), Value: s.value}
	}
	result, err := l.db.InsertWithResult(ctx, rows)
	if errors.Is(err, tsink.ErrDiskFull) && l.DiskLimit > 0 {
		l.judgeLimitRefusal()
		return false
	} else if _, some := errors.AsType[*tsink.RefusedError](err); !some && !l.succeeded(err) {
		for _, s := range batch {
			s.lastTry = l.now
		}
		return false
	}
	refusals := map[int]error{}
	for _, r := range result.Refused {
		refusals[r.Index] = r.Err
	}
	var limited, admitted []*series
	for i, s := range batch {
		switch got := refusals[i]; {
		case s.at < l.rawFrom(s.series) != errors.Is(got, tsink.ErrExpired):
			l.fail("%s at %d: got %v, and its retention starts at %d", s.Identity, s.at, got, l.rawFrom(s.series))
		case errors.Is(got, tsink.ErrSeriesLimit):
			limited = append(limited, s.series)
		case got == nil:
			if !s.written {
				admitted = append(admitted, s.series)
			}
			l.write(s.series, s.at, s.value)
			s.lastWrite, s.lastTry = l.now, l.now
		case !errors.Is(got, tsink.ErrExpired):
			l.must(got)
		}
	}
	l.judgeSeriesLimits(limited, admitted)
	return true
}

func (l *life) judgeLimitRefusal() {
	l.note("the write is refused for the disk limit")
	l.seen["a write refused for the disk limit"]++
	if stats := l.db.Stats(); stats.DiskBytes*2 < l.DiskLimit || l.db.Health() == nil || !stats.Health.RefusingWrites {
		l.fail("a write is refused at %d bytes, with %+v", stats.DiskBytes, stats.Health)
	}
}

// forgetActivity is for a store that has just been opened: it may count the series that its log
// names as active, or not.
func (l *life) forgetActivity() {
	for _, s := range l.series {
		s.lastWrite, s.lastTry = never, l.now
	}
}

// judgeSeriesLimits looks at the store after a batch in which some series were refused for a
// limit, and some were written for the first time.
func (l *life) judgeSeriesLimits(refused, admitted []*series) {
	var live, maybeLive, active, maybeActive int
	count := func(n *int, is bool) {
		if is {
			*n++
		}
	}
	visible := l.visible()
	for _, s := range l.series {
		shown := slices.ContainsFunc(s.points, func(p point) bool { return visible(s, p) })
		count(&live, shown)
		count(&maybeLive, shown || len(s.disturbed) > 0 || slices.ContainsFunc(s.points, func(p point) bool { return p.counted != 0 }))
		count(&active, s.lastWrite == l.now)
		count(&maybeActive, s.lastTry >= l.now-30*minute)
	}
	if len(refused) > 0 {
		l.seen["a series refused"]++
		if len(l.faults) == 0 && (l.SeriesLimit == 0 || maybeLive < l.SeriesLimit) && (l.ActiveLimit == 0 || maybeActive < l.ActiveLimit) {
			l.fail("%s is refused, with at most %d series and %d active", refused[0].Identity, maybeLive, maybeActive)
		}
	}
	if len(admitted) > 0 && (l.SeriesLimit > 0 && live > l.SeriesLimit || l.ActiveLimit > 0 && active > l.ActiveLimit) {
		l.fail("%s is admitted, which makes %d series and %d active", admitted[0].Identity, live, active)
	}
}

func (l *life) deleteSome() {
	in, chosen := l.drawSpan(), pick(l, l.series...)
	if l.oneIn(8) {
		in = pick(l, always, span{first: always.first, last: in.last})
	}
	l.delete(tsink.Query{Matchers: pick(l, chosen.matchers(), chosen.matchers()[:1], chosen.matchers()[2:])}, in)
}

// delete checks that a delete is refused only if it cuts a bucket without raw points, and counts
// the series that it must.
func (l *life) delete(q tsink.Query, in span) {
	l.note("delete %v in %v", q.Matchers, in)
	q.Range = l.rangeOf(in)
	h, visible := l.currentHistory(), l.visible()
	n, err := l.db.Delete(ctx, q)
	refused := errors.Is(err, tsink.ErrSplitsBucket)
	if !refused {
		l.must(err)
	}
	least, cuts := 0, false
	for _, s := range l.series {
		if !matches(q, s) {
			continue
		}
		hit := slices.ContainsFunc(s.points, func(p point) bool { return in.has(p.at) && visible(s, p) })
		for _, r := range l.rollups {
			hit = hit || slices.ContainsFunc(h[r][s], func(b bucket) bool { return !b.marked && in.has(b.first) && in.has(b.last) })
			for _, b := range r.buckets(s, func(_ *series, p point) bool { return p.raw }) {
				if !b.meets(in) || in.has(b.first) && in.has(b.last) {
					continue
				}
				// A rollup cannot tell what it had missed from what it has lost.
				if !refused && !r.complete && b.last <= l.cutTo {
					s.disturb(b.span)
				}
				if b.hidden == 0 {
					continue
				}
				// The store cannot refuse for the sake of a bucket that it does not show.
				if cuts = true; !refused && (l.InexactDeletes || h == nil || b.first < l.keptFrom(s, r.retention)) {
					s.disturb(b.span)
				}
			}
			cuts = cuts || s.disturbedIn(in.whole(r.step))
		}
		if hit {
			least++
		}
	}
	switch {
	case refused && (!cuts || l.InexactDeletes):
		l.fail("the delete cuts no bucket that it may not, and is refused: %w", err)
	case refused:
		l.seen["a delete refused"]++
	case n < least:
		l.fail("the delete reports %d series, want at least %d", n, least)
	}
	if !refused {
		l.forget(q, in)
	}
}
