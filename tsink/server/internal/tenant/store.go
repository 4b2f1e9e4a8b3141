// Package tenant divides one store among tenants, and holds each to its limits.
//
// A tenant's series carry Label, but those of Default carry none, so that what the library
// wrote is Default's. Store is the only code that adds, matches and removes the label. It
// relies on kept.View, above it, to refuse a client that names the label.
package tenant

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"math"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/internal/rolledup"
)

const (
	// Label holds the name of a series' tenant.
	Label = "__tsink_tenant__"
	// Default is the tenant of a request that names none.
	Default = "default"
)

// CheckName refuses what cannot name a tenant. A name is safe in a path, a log and a selector.
func CheckName(name string) error {
	valid := name != "" && len(name) <= 128
	for i := 0; valid && i < len(name); i++ {
		c := name[i]
		valid = 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || i > 0 && (c == '_' || c == '-' || c == '.')
	}
	if !valid {
		return errors.New("a tenant's name is up to 128 letters, digits, dots, dashes and underscores, and starts with a letter or digit")
	}
	return nil
}

// Store is one tenant's part of a store, within its retention and its series limit.
type Store struct {
	*Quota
	all    tsink.Store
	value  string // of Label
	series seriesSet
}

// Expirer is a store that expires series by the value of a label, as tsink.DB does.
type Expirer interface {
	SetRetentionByLabel(label string, keep map[string]time.Duration) error
}

var _ Expirer = (*tsink.DB)(nil)

// LabelValue returns the value of Label in a tenant's series.
func LabelValue(name string) string {
	if name == Default {
		return ""
	}
	return name
}

// NewStore returns the part of all that is the named tenant's.
func NewStore(all tsink.Store, name string, quota *Quota) *Store {
	return &Store{Quota: quota, all: all, value: LabelValue(name), series: seriesSet{counting: semaphore.NewWeighted(1)}}
}

// own narrows q to the tenant's series.
func (s *Store) own(q tsink.Query) tsink.Query {
	q.Matchers = append(slices.Clip(q.Matchers), tsink.Matcher{Name: Label, Value: s.value})
	return q
}

// live also narrows q to the points that are not past the retention, swept or not.
func (s *Store) live(q tsink.Query) tsink.Query {
	if cutoff := s.cutoff(); cutoff > math.MinInt64 {
		first, last := q.Range.Bounds()
		q.Range = tsink.Inclusive(max(first, cutoff), last)
	}
	return s.own(q)
}

// cutoff returns the oldest timestamp that is kept.
func (s *Store) cutoff() int64 {
	keep := s.Limits().Retention
	if keep == 0 {
		return math.MinInt64
	}
	first, _ := s.Precision().Range(s.now().Add(-keep), time.Time{}).Bounds()
	return first
}

// withBuckets is live for a read that may use rollups. A range that began at the cutoff would
// cut a bucket, so a store that applies the retention itself is left to do so.
func (s *Store) withBuckets(q tsink.Query) tsink.Query {
	if _, ok := s.all.(Expirer); ok {
		return s.own(q)
	}
	return s.live(q)
}

// expirySteps is how many deletes expire one period of retention. Each has compaction write the
// oldest segments again.
const expirySteps = 32

// Expired returns the range that is due to be deleted, if q has any points in it.
func (s *Store) Expired(ctx context.Context, q tsink.Query) (past tsink.Range, found bool, err error) {
	keep := s.Limits().Retention
	if keep == 0 {
		return past, false, nil
	}
	end, _ := s.Precision().Range(s.now().Add(-keep).Truncate(keep/expirySteps), time.Time{}).Bounds()
	q.Range = tsink.Before(end)
	for _, err := range s.all.Series(ctx, s.own(q)) {
		return q.Range, err == nil, err
	}
	return past, false, nil
}

// Precision implements tsink.Store.
func (s *Store) Precision() tsink.Precision { return s.all.Precision() }

// Delete implements tsink.Store.
func (s *Store) Delete(ctx context.Context, q tsink.Query) (int, error) {
	if q.Metric == "" && len(q.Matchers) == 0 {
		return 0, fmt.Errorf("%w: a delete needs a metric or a matcher", tsink.ErrInvalid)
	}
	n, err := s.all.Delete(ctx, s.own(q))
	if n > 0 && !isReserved(q.Metric) {
		s.series.deletes.Add(1)
	}
	return n, Hide(err)
}

// unlabelled is a series as its tenant sees it. The store's own labels may be shared.
type unlabelled struct {
	tsink.Series
	room tsink.Labels
}

var spare = sync.Pool{New: func() any { return new(unlabelled) }}

func (s *Store) show(u *unlabelled, series *tsink.Series) *tsink.Series {
	s.pointsRead.Add(int64(series.Len()))
	if s.value == "" {
		return series
	}
	u.room = without(u.room[:0], series.Labels)
	u.Series = *series
	u.Labels = u.room
	return &u.Series
}

func without(dst, labels tsink.Labels) tsink.Labels {
	for _, l := range labels {
		if l.Name != Label {
			dst = append(dst, l)
		}
	}
	return dst
}

func (s *Store) showAll(all iter.Seq2[*tsink.Series, error]) iter.Seq2[*tsink.Series, error] {
	return func(yield func(*tsink.Series, error) bool) {
		var u unlabelled
		for series, err := range all {
			if err == nil {
				series = s.show(&u, series)
			}
			if !yield(series, Hide(err)) {
				return
			}
		}
	}
}

// Select implements tsink.Store. Sorted series are in the order that they have with Label.
func (s *Store) Select(ctx context.Context, q tsink.Query) iter.Seq2[*tsink.Series, error] {
	return s.showAll(s.all.Select(ctx, s.live(q)))
}

// SelectParallel implements tsink.Store.
func (s *Store) SelectParallel(ctx context.Context, q tsink.Query, visit func(*tsink.Series) error) error {
	return Hide(s.all.SelectParallel(ctx, s.live(q), func(series *tsink.Series) error {
		u := spare.Get().(*unlabelled)
		defer spare.Put(u)
		err := visit(s.show(u, series))
		u.Series = tsink.Series{}
		return err
	}))
}

// Aggregate is that of the store, or errors.ErrUnsupported if it has none.
func (s *Store) Aggregate(ctx context.Context, q tsink.Query, a tsink.Aggregation) iter.Seq2[*tsink.Series, error] {
	all, ok := s.all.(interface {
		Aggregate(context.Context, tsink.Query, tsink.Aggregation) iter.Seq2[*tsink.Series, error]
	})
	if !ok {
		return func(yield func(*tsink.Series, error) bool) {
			yield(nil, fmt.Errorf("%w: this store cannot aggregate", errors.ErrUnsupported))
		}
	}
	return s.showAll(all.Aggregate(ctx, s.withBuckets(q), a))
}

// SelectRollups is that of the store, as rolledup.Select gives it.
func (s *Store) SelectRollups(ctx context.Context, q tsink.Query) iter.Seq2[*tsink.Series, error] {
	return s.showAll(rolledup.Select(ctx, s.all, s.withBuckets(q)))
}

// Series implements tsink.Store.
func (s *Store) Series(ctx context.Context, q tsink.Query) iter.Seq2[tsink.Identity, error] {
	return func(yield func(tsink.Identity, error) bool) {
		for id, err := range s.all.Series(ctx, s.live(q)) {
			if s.value != "" {
				id.Labels = without(make(tsink.Labels, 0, len(id.Labels)), id.Labels)
			}
			if !yield(id, Hide(err)) {
				return
			}
		}
	}
}

// LabelNames implements tsink.Store.
func (s *Store) LabelNames(ctx context.Context, q tsink.Query) ([]string, error) {
	names, err := s.all.LabelNames(ctx, s.live(q))
	return slices.DeleteFunc(names, func(name string) bool { return name == Label }), Hide(err)
}

// LabelValues implements tsink.Store.
func (s *Store) LabelValues(ctx context.Context, name string, q tsink.Query) ([]string, error) {
	if name == Label {
		return nil, nil
	}
	values, err := s.all.LabelValues(ctx, name, s.live(q))
	return values, Hide(err)
}

// Names returns the tenants that have series in all, and Default.
func Names(ctx context.Context, all tsink.Store) ([]string, error) {
	names, err := all.LabelValues(ctx, Label, tsink.Query{})
	return append(names, Default), err
}

// labelText matches the label in a series' name, also in one that was cut short.
var labelText = regexp.MustCompile(`\{` + Label + `="[^"]*"\}|` + Label + `="[^"]*", ?|(, ?)?` + Label + `(=("[^"]*"?)?)?`)

// Hide takes the label out of an error's text.
func Hide(err error) error {
	if err == nil || !strings.Contains(err.Error(), Label) {
		return err
	}
	return hidden{err}
}

type hidden struct{ error }

func (h hidden) Error() string { return labelText.ReplaceAllString(h.error.Error(), "") }
func (h hidden) Unwrap() error { return h.error }

// Own reduces a change of the whole store to the tenant's part, and reports whether there is any.
func (s *Store) Own(change *tsink.Change) bool {
	if change.Delete != nil {
		// A delete by the library names no tenant, and is then of all; or it may name several.
		q := *change.Delete
		var tenants []tsink.Matcher
		q.Matchers = slices.DeleteFunc(slices.Clone(q.Matchers), func(m tsink.Matcher) bool {
			if m.Name == Label {
				tenants = append(tenants, m)
			}
			return m.Name == Label
		})
		change.Delete = &q
		selector, err := registry.Compile(tenants)
		return err == nil && selector.Matches(tsink.Identity{Labels: tsink.Labels{{Name: Label, Value: s.value}}})
	}
	change.Rows = slices.DeleteFunc(change.Rows, func(r tsink.Row) bool { return r.Labels.Get(Label) != s.value })
	for i := 0; s.value != "" && i < len(change.Rows); i++ {
		change.Rows[i].Labels = without(nil, change.Rows[i].Labels)
	}
	return len(change.Rows) > 0
}
