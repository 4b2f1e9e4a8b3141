package promql

import (
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/tsink/tsink-go/tsink"
)

// storeQuery selects the points that fall in the milliseconds from first to last.
func storeQuery(p tsink.Precision, first, last int64, matchers []*labels.Matcher) tsink.Query {
	return tsink.Query{Range: storeRange(p, first, last), Matchers: storeMatchers(matchers)}
}

func storeMatchers(matchers []*labels.Matcher) []tsink.Matcher {
	out := make([]tsink.Matcher, len(matchers))
	for i, m := range matchers {
		out[i] = tsink.Matcher{Name: m.Name, Op: tsink.Equal, Value: m.Value}
		switch m.Type {
		case labels.MatchNotEqual:
			out[i].Op = tsink.NotEqual
		case labels.MatchRegexp:
			out[i].Op = tsink.Regexp
		case labels.MatchNotRegexp:
			out[i].Op = tsink.NotRegexp
		}
	}
	return out
}

func storeRange(p tsink.Precision, first, last int64) tsink.Range {
	if p == tsink.Second {
		from := first / 1000
		if first%1000 > 0 {
			from++
		}
		return tsink.Inclusive(from, floorDiv(last, 1000))
	}
	per := int64(1e6 / p.Duration())
	low, high := math.MinInt64/per, math.MaxInt64/per
	if first > last || first > high || last < floorDiv(math.MinInt64, per) {
		return tsink.Between(0, 0)
	}
	from, to := int64(math.MinInt64), int64(math.MaxInt64)
	if first >= low {
		from = first * per
	}
	if last < high {
		to = (last+1)*per - 1
	}
	return tsink.Inclusive(from, to)
}

func floorDiv(a, b int64) int64 {
	q := a / b
	return q + (a-q*b)>>63
}

// appendMillis appends timestamps as milliseconds. Each precision has its own loop,
// since dividing by a constant is several times faster.
func appendMillis(dst, times []int64, p tsink.Precision) []int64 {
	if p == tsink.Millisecond {
		return append(dst, times...)
	}
	dst, out := extend(dst, len(times))
	switch p {
	case tsink.Second:
		for i, t := range times {
			out[i] = t * 1000
		}
	case tsink.Microsecond:
		for i, t := range times {
			out[i] = floorDiv(t, 1e3)
		}
	default:
		for i, t := range times {
			out[i] = floorDiv(t, 1e6)
		}
	}
	return dst
}

// appendFloats appends the values of a numeric column.
func appendFloats(dst []float64, c *tsink.Column) []float64 {
	if c.Kind == tsink.KindFloat {
		return append(dst, c.Floats...)
	}
	dst, out := extend(dst, len(c.Timestamps))
	switch c.Kind {
	case tsink.KindInt:
		for i, v := range c.Ints {
			out[i] = float64(v)
		}
	case tsink.KindUint:
		for i, v := range c.Uints {
			out[i] = float64(v)
		}
	case tsink.KindBool:
		for i, v := range c.Bools {
			if out[i] = 0; v {
				out[i] = 1
			}
		}
	}
	return dst
}

// extend lengthens s by n elements, which it also returns, and which hold anything.
func extend[T any](s []T, n int) (all, added []T) {
	all = slices.Grow(s, n)[:len(s)+n]
	return all, all[len(s):]
}

// firstRepeat returns the index of the first time that the next one repeats, or -1.
func firstRepeat(times []int64) int {
	for i := 1; i < len(times); i++ {
		if times[i] == times[i-1] {
			return i - 1
		}
	}
	return -1
}

// keepLast keeps, in place, the last of the values at each time. The times before
// from are distinct. values may be times itself.
func keepLast[T any](values []T, times []int64, from int) []T {
	n := from
	for i := from; i < len(times); i++ {
		if i+1 == len(times) || times[i+1] != times[i] {
			values[n] = values[i]
			n++
		}
	}
	return values[:n]
}

// labelsOf returns the labels of id, with its metric among them.
func labelsOf(b *labels.ScratchBuilder, id tsink.Identity) labels.Labels {
	b.Reset()
	named := id.Metric == ""
	for _, l := range id.Labels {
		if !named && l.Name > tsink.MetricLabel {
			b.Add(tsink.MetricLabel, id.Metric)
			named = true
		}
		b.Add(l.Name, l.Value)
	}
	if !named {
		b.Add(tsink.MetricLabel, id.Metric)
	}
	return b.Labels()
}
