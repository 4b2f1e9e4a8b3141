package rig

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tsink/tsink-go/conformance/internal/model"
	"github.com/tsink/tsink-go/tsink"
)

// Aggregate runs an aggregation. Whether statistics, rollups or raw points serve it,
// the answer is that of the raw points.
type Aggregate struct {
	tsink.Query
	tsink.Aggregation
}

// Do implements Step.
func (s Aggregate) Do(r *Rig) error {
	if len(r.rollups.may) > 0 { // they would also answer for expired points
		first, last := s.Range.Bounds()
		dev := tsink.Identity{Labels: tsink.Labels{{Name: "env", Value: "dev"}}}
		s.Range = tsink.Inclusive(max(first, r.oldest(r.Now, dev), r.oldest(r.Now, tsink.Identity{})), last)
	}
	want, slack, errs := r.Want().Aggregate(s.Query, s.Aggregation)
	got, err := Collect(r.DB.Aggregate(ctx, s.Query, s.Aggregation), s.Sorted)
	switch {
	case slices.ContainsFunc(errs, func(e error) bool { return errors.Is(err, e) }):
		return nil
	case err != nil:
		return err
	case len(errs) > 0:
		return broken("an answer, want %w", errs[0])
	}
	if err := model.CompareRounded(want, got, slack); err != nil {
		return broken("%s: %w", s.Func, err)
	}
	return nil
}

// GoString keeps a log of steps readable.
func (s Aggregate) GoString() string {
	return fmt.Sprintf("Aggregate{%s every %d from %d, across %t by %q, of %s}", s.Func, s.Step, s.Origin, s.Across, s.By, describe(s.Query))
}

// policies names the rollups that a store must have, and those that it may.
type policies struct{ must, may []string }

func without(names []string, name string) []string {
	return slices.DeleteFunc(slices.Clone(names), func(n string) bool { return n == name })
}

// or allows what either allows.
func (p policies) or(o policies) policies {
	must := slices.DeleteFunc(slices.Clone(p.must), func(n string) bool { return !slices.Contains(o.must, n) })
	return policies{must, slices.Concat(p.may, o.may)}
}

// settle checks the rollups of a store that has just been opened.
func (p policies) settle(db *tsink.DB) (policies, error) {
	var got []string
	for _, policy := range db.Rollups() {
		got = append(got, policy.Name)
	}
	if slices.ContainsFunc(p.must, func(n string) bool { return !slices.Contains(got, n) }) ||
		slices.ContainsFunc(got, func(n string) bool { return !slices.Contains(p.may, n) }) {
		return p, broken("the rollups are %q, want all of %q and no more than %q", got, p.must, p.may)
	}
	return policies{got, got}, nil
}

func (r *Rig) changeRollups(next policies, err error) error {
	if err != nil {
		next = next.or(r.rollups)
	}
	r.rollups = next
	return err
}

// AddRollup stores a policy.
type AddRollup struct{ tsink.Rollup }

// Do implements Step.
func (s AddRollup) Do(r *Rig) error {
	next := policies{append(without(r.rollups.must, s.Name), s.Name), append(without(r.rollups.may, s.Name), s.Name)}
	return r.changeRollups(next, r.DB.AddRollup(ctx, s.Rollup))
}

// DropRollup removes a policy, if the store has it.
type DropRollup struct{ Name string }

// Do implements Step.
func (s DropRollup) Do(r *Rig) error {
	if !slices.ContainsFunc(r.DB.Rollups(), func(p tsink.Rollup) bool { return p.Name == s.Name }) {
		return nil
	}
	return r.changeRollups(policies{without(r.rollups.must, s.Name), without(r.rollups.may, s.Name)}, r.DB.DropRollup(ctx, s.Name))
}

var (
	// The functions that a rollup can serve come first.
	funcs = []tsink.Func{
		tsink.Count, tsink.Sum, tsink.Min, tsink.Max, tsink.Avg, tsink.First, tsink.Last, tsink.Increase,
		tsink.Spread, tsink.Variance, tsink.StdDev, tsink.Median, tsink.Quantile,
	}

	// Rollups are the policies that a Source draws from.
	Rollups = []tsink.Rollup{
		{Name: "all", Selector: `{}`, Resolution: 5 * time.Minute, Funcs: funcs[:11]},
		{Name: "fine", Selector: `{host=~"a.*"}`, Resolution: time.Minute, Retention: time.Hour},
	}
)

// AddRollup draws a policy to add.
func (s *Source) AddRollup() AddRollup { return AddRollup{pick(s, Rollups...)} }

// DropRollup draws a policy to drop.
func (s *Source) DropRollup() DropRollup { return DropRollup{pick(s, Rollups...).Name} }

// Aggregate draws an aggregation.
func (s *Source) Aggregate() Aggregate {
	a := Aggregate{Query: s.Query()}
	a.Func, a.Quantile = pick(s, funcs...), pick(s, 0.9, 0, 1)
	a.Step = s.Units(time.Minute * time.Duration(pick(s, 5, 10, 60, 0, 1, 7)))
	a.Origin = s.Units(time.Second * time.Duration(pick(s, 0, 0, 300, -17)))
	if !oneIn(s, 4) { // or else most would fail for their strings
		a.Matchers = append(a.Matchers, tsink.Matcher{Name: tsink.MetricLabel, Op: tsink.Regexp, Value: "cpu|requests|octets|up"})
	}
	if a.Func != tsink.First && a.Func != tsink.Last && oneIn(s, 3) { // the model breaks no ties between series
		a.Across, a.By = true, pick(s, []string{tsink.MetricLabel}, []string{"host"}, nil)
	}
	return a
}

// Summary counts and sums in the buckets of the first of Rollups, if the store has any rollup.
type Summary struct{}

// Do implements Step.
func (Summary) Do(r *Rig) error {
	if len(r.rollups.may) == 0 {
		return nil
	}
	step := r.Units(Rollups[0].Resolution)
	return r.Run(
		Aggregate{Aggregation: tsink.Aggregation{Func: tsink.Count, Step: step}},
		Aggregate{tsink.Query{Metric: "cpu"}, tsink.Aggregation{Func: tsink.Sum, Step: step}},
	)
}
