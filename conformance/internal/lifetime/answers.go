package lifetime

import (
	"fmt"
	"slices"
	"time"

	"github.com/tsink/tsink-go/conformance/internal/model"
	"github.com/tsink/tsink-go/conformance/internal/rig"
	"github.com/tsink/tsink-go/tsink"
)

var (
	// Offsets of half and three quarters of an hour, and clocks that change by half an hour or at midnight.
	zones = []*time.Location{
		nil, rig.Zone("Europe/Berlin"), rig.Zone("Asia/Kolkata"), rig.Zone("Asia/Kathmandu"), rig.Zone("Australia/Lord_Howe"), rig.Zone("Asia/Beirut"),
	}
	numbers = tsink.Matcher{Name: tsink.MetricLabel, Op: tsink.Regexp, Value: "cpu|requests"}
)

// audit checks the answers of the open store.
func (l *life) audit() {
	if got, err := rig.Select(l.db, tsink.Query{}); l.succeeded(err) {
		l.must(model.Compare(l.store(l.visible()), got))
	}
	h := l.currentHistory()
	if h == nil {
		l.seen["a read failed by a fault"]++
		h = l.certainHistory()
	}
	if h == nil {
		return
	}
	known := l.known(h)
	for range 3 {
		l.ask(h, known, l.drawQuestion())
	}
}

// certainHistory stands in for currentHistory. It returns nil unless the ledger alone tells.
func (l *life) certainHistory() history {
	h, visible := history{}, l.visible()
	for _, r := range l.rollups {
		h[r] = map[*series][]bucket{}
		for _, s := range l.series {
			for _, b := range r.buckets(s, visible) {
				if b.hidden == 0 || b.first < l.keptFrom(s, r.retention) {
					continue
				} else if _, stored := r.stored[bucketKey{s, b.first}]; !stored && b.first < r.mayLack[s] {
					return nil
				}
				h[r][s] = append(h[r][s], b)
			}
		}
	}
	return h
}

// known returns all that the store knows: the raw points that it shows, and those that the
// buckets it shows have counted.
func (l *life) known(h history) model.Store {
	counted := map[bucketKey]bool{}
	for r, bySeries := range h {
		for s, buckets := range bySeries {
			for _, b := range buckets {
				for _, p := range b.points {
					if p.counted&r.bit != 0 {
						counted[bucketKey{s, p.at}] = true
					}
				}
			}
		}
	}
	visible := l.visible()
	return l.store(func(s *series, p point) bool { return visible(s, p) || counted[bucketKey{s, p.at}] })
}

type question struct {
	tsink.Query
	tsink.Aggregation
	in span
}

func (q question) String() string {
	return fmt.Sprintf("%s of %s%v in %v, step %d from %d, calendar %d in %v, across %t by %v",
		q.Func, q.Metric, q.Matchers, q.in, q.Step, q.Origin, q.Calendar, q.Location, q.Across, q.By)
}

// drawSpan draws a span of the last days, often on the edges of hours or days.
func (l *life) drawSpan() span {
	first := l.scrapedTo - int64(l.IntN(pick(l, day, 4*day, 10*day)))
	return span{first: first, last: first + int64(l.IntN(pick(l, 20*minute, 5*hour, 3*day)))}.whole(pick[int64](l, 1, 1, hour, day))
}

func (l *life) drawQuestion() question {
	q := question{in: pick(l, always, l.drawSpan(), span{first: l.drawSpan().first, last: always.last})}
	q.Range, q.Matchers = l.rangeOf(q.in), []tsink.Matcher{numbers}
	if l.oneIn(2) {
		q.Matchers = append(q.Matchers, pick(l, l.series...).matchers()...)
	}
	q.Func = pick(l, tsink.Count, tsink.Sum, tsink.Sum, pick(l, allFuncs...), pick(l, allFuncs...), tsink.Median)
	switch l.IntN(5) {
	case 0:
	case 1, 2:
		q.Calendar, q.Location = pick(l, tsink.Day, tsink.Day, tsink.Month), pick(l, zones...)
	default:
		q.Step, q.Origin = l.unit()*pick[int64](l, hour, 3*hour, day, 90*minute, 25*minute), l.unit()*pick[int64](l, 0, 0, 0, hour, 30*minute)
	}
	if q.Func != tsink.First && q.Func != tsink.Last && l.oneIn(4) { // the model breaks no ties between series
		q.Across, q.By = true, pick(l, nil, []string{"tenant"})
	}
	return q
}

// matchers choose exactly one series.
func (s *series) matchers() []tsink.Matcher {
	return []tsink.Matcher{{Name: tsink.MetricLabel, Value: s.Metric}, {Name: "env", Value: s.Labels.Get("env")}, {Name: "tenant", Value: s.Labels.Get("tenant")}}
}

func (l *life) ask(h history, known model.Store, q question) {
	got, marks, err := rig.CollectMarked(l.db.Aggregate(ctx, q.Query, q.Aggregation), false)
	if !l.succeeded(err) {
		return
	}
	for group, mark := range marks {
		l.judgeMark(h, known, q, group, l.spanOf(mark))
	}
	want, slack, _ := known.AggregateIn(l.Precision, q.Query, q.Aggregation)
	if q.Step == 0 && q.Calendar == 0 {
		want, got, marks = model.Unstamped(want, got, marks)
	}
	if err := model.CompareRounded(marks.Outside(want), marks.Outside(got), slack/100); err != nil {
		l.fail("%s, with the marks %v: %w", q, marks, err)
	}
	if len(marks) > 0 {
		l.seen["an answer marked inexact"]++
	} else if known.Select(q.Query).Len() > l.store(l.visible()).Select(q.Query).Len() {
		l.seen["an exact answer about expired points"]++
	}
}

// judgeMark checks that a series of the group has a reason to be marked, and that the mark ends
// with the reasons.
func (l *life) judgeMark(h history, known model.Store, q question, group string, mark span) {
	reasonsEnd, needed := always.first, false
	for _, s := range l.series {
		if !model.Matches(q.Query, s.Identity) || model.GroupOf(s.Identity, q.Aggregation).String() != group {
			continue
		}
		// Of several rollups, the store must find one that the step is made of, but not one
		// that only happens to have the answer.
		answerable, hides := true, false
		for _, r := range l.rollups {
			for _, d := range s.disturbed {
				if d = d.whole(r.step); r.covers(s) && d.meets(q.in) {
					reasonsEnd, needed = max(reasonsEnd, d.last), true
				}
			}
			for _, b := range h[r][s] {
				if b.meets(q.in) {
					reasonsEnd, hides = max(reasonsEnd, b.last), true
				}
			}
			answerable = answerable && (!r.covers(s) || (r.complete || len(l.rollups) == 1) && l.answers(r, s, h[r][s], known, q))
		}
		needed = needed || hides && !answerable && !slices.ContainsFunc(l.rollups, func(r *rollup) bool {
			return r.complete && q.Step > 0 && q.Step/l.unit()%r.step == 0 && q.Origin/l.unit()%r.step == 0 && q.in == always && l.answers(r, s, h[r][s], known, q)
		})
	}
	if !needed {
		l.fail("%s: %s is marked in %v, though the store has the exact answer", q, group, mark)
	}
	// An increase also needs the point before it, however far back.
	if model.StartOf(l.Precision, q.Aggregation, mark.last*l.unit()) > reasonsEnd*l.unit() && q.Func != tsink.Increase {
		l.fail("%s: %s is marked in %v, and nothing has expired after %d", q, group, mark, reasonsEnd)
	}
}

// answers reports whether one rollup has the exact answer for all hidden points of a series.
func (l *life) answers(r *rollup, s *series, buckets []bucket, known model.Store, q question) bool {
	if !slices.Contains(r.funcs, q.Func) || !r.covers(s) {
		return false
	}
	// Where its buckets may have expired, only those of another can tell that it lacks nothing.
	if from := max(r.mayLack[s], l.keptFrom(s, r.retention)); len(l.rollups) > 1 && len(s.points) > 0 && from > s.points[0].at-day {
		return false
	}
	startOf := func(t int64) int64 { return model.StartOf(l.Precision, q.Aggregation, t*l.unit()) }
	reach, hidden := q.in.whole(day), int64(0)
	for _, b := range buckets {
		if b.meets(q.in) && (!q.in.has(b.first) || !q.in.has(b.last) || startOf(b.first) != startOf(b.last)) {
			return false
		} else if b.meets(reach) {
			hidden += b.hidden
		}
	}
	one := tsink.Query{Matchers: s.matchers(), Range: l.rangeOf(reach)}
	return int(hidden) == known.Select(one).Len()-l.store(l.visible()).Select(one).Len()
}
