package window

import (
	"math"

	"github.com/prometheus/prometheus/util/kahansum"
)

// appendExactTotals appends the running totals of values, from zero, if they are whole
// numbers so small that no sum of them is rounded. The order of adding is then free,
// and a window's sum is one subtraction. Otherwise it appends nothing.
func appendExactTotals(dst, values []float64) []float64 {
	start := len(dst)
	var total, magnitude float64
	dst = append(dst, 0)
	for _, v := range values {
		if magnitude += math.Abs(v); !(magnitude < 1<<53) || v != float64(int64(v)) {
			return dst[:start]
		}
		total += v
		dst = append(dst, total)
	}
	return dst
}

func sum(e *Evaluator, lo, hi int, _ int64) float64 {
	if len(e.totals) > 0 {
		return e.totals[hi] - e.totals[lo]
	}
	total, lost := addAll(0, e.values[lo:hi])
	if math.IsInf(total, 0) {
		return total
	}
	return total + lost
}

// addAll is a compensated sum. While the total is finite, Knuth's two-sum finds the
// same rounding error as Prometheus' form, and needs no branch.
func addAll(start float64, values []float64) (total, lost float64) {
	total = start
	for _, v := range values {
		next := total + v
		part := next - total
		lost += (total - (next - part)) + (v - part)
		total = next
	}
	if finite(total) && finite(lost) {
		return total, lost
	}
	total, lost = start, 0
	for _, v := range values {
		total, lost = kahansum.Inc(v, total, lost)
	}
	return total, lost
}

func finite(v float64) bool { return math.Abs(v) <= math.MaxFloat64 }

func average(e *Evaluator, lo, hi int, _ int64) float64 {
	if len(e.totals) > 0 {
		return (e.totals[hi] - e.totals[lo]) / float64(hi-lo)
	}
	m := Mean{Count: float64(hi - lo)}
	if m.Sum, m.Error = addAll(e.values[lo], e.values[lo+1:hi]); !finite(m.Sum) {
		m = Mean{Count: 1, Sum: e.values[lo]}
		for _, v := range e.values[lo+1 : hi] {
			m.Add(v)
		}
	}
	return m.Value()
}

// variance is Welford's, with both sums compensated.
func variance(e *Evaluator, lo, hi int, _ int64) float64 {
	var n, mean, meanLost, squares, squaresLost float64
	for _, v := range e.values[lo:hi] {
		n++
		d := v - (mean + meanLost)
		mean, meanLost = kahansum.Inc(d/n, mean, meanLost)
		squares, squaresLost = kahansum.Inc(d*(v-(mean+meanLost)), squares, squaresLost)
	}
	return (squares + squaresLost) / n
}

// Mean is an average that survives a sum that overflows. It starts from a Count of 1
// and the first value as its Sum.
type Mean struct {
	Count, Sum, Error float64
	running           bool // Sum has become the mean so far
}

// Add takes in one more value.
func (m *Mean) Add(v float64) {
	before := m.Count
	m.Count++
	if !m.running {
		if total, lost := kahansum.Inc(v, m.Sum, m.Error); !math.IsInf(total, 0) {
			m.Sum, m.Error = total, lost
			return
		}
		m.running, m.Sum, m.Error = true, m.Sum/before, m.Error/before
	}
	weight := before / m.Count
	m.Sum, m.Error = kahansum.Inc(v/m.Count, weight*m.Sum, weight*m.Error)
}

// Value returns the average.
func (m *Mean) Value() float64 {
	if m.running {
		return m.Sum + m.Error
	}
	return m.Sum/m.Count + m.Error/m.Count
}
