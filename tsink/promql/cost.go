package promql

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
)

const (
	// This many steps are tried whatever MaxSamples is, as in Prometheus' API.
	ordinarySteps = 11_000
	// maxRereads bounds steps times samples for one series of a window that @ pins, the one
	// loop in which the reference engine does not look at its context.
	maxRereads = 1 << 27
	// longSeries is the steps, or the samples in all windows, that one series may have if its
	// evaluation cannot be interrupted: a fraction of a second's work.
	longSeries = 1 << 22
	// A label that a query builds may have maxLabelBytes, if stored ones have typicalLabelBytes.
	maxLabelBytes, typicalLabelBytes = 64 << 10, 64
)

// errLongSeries hands a query to the reference engine that can be interrupted within a series.
var errLongSeries = errors.New("one series may take long")

// cost finds what the reference engine would spend on a query without counting it against
// MaxSamples, or before it does.
type cost struct {
	maxSamples    int64
	lookback      int64
	interruptible bool
	long          bool // whatever the data
	// checks has the selectors whose cost depends on their data, by the address of a matcher.
	checks map[*labels.Matcher]seriesCheck
}

// seriesCheck is given the times of each series of a selector, before it is evaluated.
type seriesCheck func(times []int64) error

// grid is the steps at which an expression is evaluated, in milliseconds.
type grid struct {
	span, step int64
	steps      int64
	held       int64 // the steps of all subqueries that are under way, each the size of a sample
}

// overlap returns how many of the windows of a width can hold one sample.
func (g grid) overlap(width time.Duration, pinned bool) int64 {
	if pinned {
		return g.steps
	}
	return min(g.steps, width.Milliseconds()/g.step+1)
}

// estimateCost refuses a query that is too costly whatever the store holds.
func estimateCost(s *parser.EvalStmt, maxSamples int, interruptible bool) (*cost, error) {
	c := &cost{maxSamples: int64(maxSamples), lookback: s.LookbackDelta.Milliseconds(), interruptible: interruptible}
	g := grid{span: s.End.UnixMilli() - s.Start.UnixMilli(), step: max(s.Interval.Milliseconds(), 1)}
	g.steps = g.span/g.step + 1
	// Not even one series would fit, and a sparse one would spin through them all.
	if g.steps-1 > c.maxSteps() {
		return nil, fmt.Errorf("%w: it has %d steps, and the limit is %d samples", ErrTooManySamples, g.steps, maxSamples)
	}
	if _, err := c.visit(s.Expr, g); err != nil {
		return nil, err
	}
	if c.long && !interruptible {
		return nil, errLongSeries
	}
	return c, nil
}

func (c *cost) maxSteps() int64 { return max(c.maxSamples, ordinarySteps) }

func (c *cost) visit(node parser.Node, g grid) (built labelSizes, err error) {
	c.long = c.long || g.steps > longSeries
	switch n := node.(type) {
	case *parser.StepInvariantExpr:
		g.span, g.steps = 0, 1
	case *parser.SubqueryExpr:
		if g, err = c.enterSubquery(n, g); err != nil {
			return nil, err
		}
	case *parser.MatrixSelector:
		if v, ok := n.VectorSelector.(*parser.VectorSelector); ok && g.steps > 1 {
			c.addCheck(v, c.checkWindows(g, n.Range, v.Timestamp != nil))
		}
		return nil, nil
	case *parser.VectorSelector:
		if n.Smoothed {
			c.addCheck(n, c.countSmoothed(g))
		}
	}
	for child := range parser.ChildrenIter(node) {
		inner, err := c.visit(child, g)
		if err != nil {
			return nil, err
		}
		built = built.merge(inner)
	}
	if call, ok := node.(*parser.Call); ok {
		return built.after(call)
	}
	return built, nil
}

// enterSubquery returns the grid inside s. It is unbroken, however far apart the outer steps are.
func (c *cost) enterSubquery(s *parser.SubqueryExpr, outer grid) (grid, error) {
	step := cmp.Or(s.Step, subqueryStep)
	g := grid{span: s.Range.Milliseconds(), step: step.Milliseconds()}
	if g.step <= 0 {
		return g, fmt.Errorf("%w: a subquery's step is %s, and must be at least 1ms", ErrParse, step)
	}
	if s.Timestamp == nil {
		g.span += (outer.steps - 1) * outer.step
	}
	g.steps = max((g.span+g.step-1)/g.step, 1)
	g.held = outer.held + g.steps
	if g.held > c.maxSteps() {
		around := ""
		if g.steps <= c.maxSteps() {
			around = fmt.Sprintf(" beside the %d of the subqueries around it", outer.held)
		}
		return g, fmt.Errorf("%w: the subquery [%s:%s] has %d steps%s, and the limit is %d samples; lengthen its step",
			ErrTooManySamples, model.Duration(s.Range), model.Duration(step), g.steps, around, c.maxSamples)
	}
	c.long = c.long || g.steps > longSeries/outer.overlap(s.Range, s.Timestamp != nil)
	if s.Timestamp != nil && outer.steps > 1 {
		return g, checkRereads(outer.steps, g.steps)
	}
	return g, nil
}

func (c *cost) checkWindows(g grid, width time.Duration, pinned bool) seriesCheck {
	return func(times []int64) error {
		samples := int64(len(times))
		if !c.interruptible && samples > longSeries/g.overlap(width, pinned) {
			return errLongSeries
		}
		if pinned {
			return checkRereads(g.steps, samples)
		}
		return nil
	}
}

func checkRereads(steps, samples int64) error {
	if samples <= maxRereads/steps {
		return nil
	}
	return fmt.Errorf("%w: a range with @ has %d samples, read again at every step of %d, and the limit is %d in all",
		ErrTooManySamples, samples, steps, maxRereads)
}

// countSmoothed counts the samples of a smoothed selector, which the reference engine does not.
func (c *cost) countSmoothed(g grid) seriesCheck {
	var samples int64
	return func(times []int64) error {
		if !c.interruptible {
			return errLongSeries
		}
		if len(times) > 0 {
			covered := (times[len(times)-1]-times[0]+c.lookback)/g.step + 1
			samples += min(g.steps, covered, int64(len(times))*(c.lookback/g.step+1))
		}
		if samples > c.maxSamples {
			return fmt.Errorf("%w: a smoothed selector gives more than the limit of %d", ErrTooManySamples, c.maxSamples)
		}
		return nil
	}
}

// labelSizes bounds the bytes of the labels that an expression builds.
type labelSizes map[string]int64

func (l labelSizes) merge(other labelSizes) labelSizes {
	if l == nil {
		return other
	}
	for name, bytes := range other {
		l[name] = max(l[name], bytes)
	}
	return l
}

// after adds the label that call builds, which can double with each call around it.
func (l labelSizes) after(call *parser.Call) (labelSizes, error) {
	text := func(arg int) string {
		if s, ok := unwrap(call.Args[arg]).(*parser.StringLiteral); ok {
			return s.Val
		}
		return ""
	}
	bytesOf := func(arg int) int64 { return max(l[text(arg)], typicalLabelBytes) }
	var bytes int64
	switch call.Func.Name {
	case "label_replace":
		bytes = int64(len(text(2))) + int64(strings.Count(text(2), "$"))*bytesOf(3)
	case "label_join":
		for arg := 3; arg < len(call.Args); arg++ {
			bytes += int64(len(text(2))) + bytesOf(arg)
		}
	default:
		return l, nil
	}
	if bytes > maxLabelBytes {
		return nil, fmt.Errorf("%w: %s could make the label %.100q longer than the limit of %d bytes", ErrTooManySamples, call.Func.Name, text(1), maxLabelBytes)
	}
	return l.merge(labelSizes{text(1): bytes}), nil
}

func (c *cost) addCheck(v *parser.VectorSelector, check seriesCheck) {
	if c.checks == nil {
		c.checks = map[*labels.Matcher]seriesCheck{}
	}
	if len(v.LabelMatchers) > 0 {
		c.checks[v.LabelMatchers[0]] = check
	}
}

// checkedSet fails the reading of a series that its check refuses.
type checkedSet struct {
	storage.SeriesSet
	check seriesCheck
}

func (s checkedSet) At() storage.Series {
	inner := s.SeriesSet.At()
	return &storage.SeriesEntry{Lset: inner.Labels(), SampleIteratorFn: func(reuse chunkenc.Iterator) chunkenc.Iterator {
		it := inner.Iterator(reuse)
		if own, ok := it.(*iterator); ok {
			if err := s.check(own.series.times); err != nil {
				return &iterator{series: new(series), err: err}
			}
		}
		return it
	}}
}
