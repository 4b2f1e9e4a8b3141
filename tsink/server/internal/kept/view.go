// Package kept holds what the server remembers beside its clients' samples: metadata,
// exemplars and the totals of delta streams.
//
// All of it goes through tsink.Store, so it is as durable as the samples, is in every
// snapshot, and is shared by the nodes of a cluster. Metadata and exemplars are series
// of one reserved metric, which a View hides. docs/format/server.md has their layout.
package kept

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/internal/refusal"
	"github.com/tsink/tsink-go/tsink/internal/rolledup"
)

// Reserved starts every metric and label name that clients may not use.
const Reserved = "__tsink_"

const (
	hiddenMetric = Reserved + "server__"
	kindLabel    = Reserved + "kind__"
	ownerLabel   = Reserved + "of__" // the metric or family that a hidden series is about
)

// View is a store as clients see it. It refuses rows and matchers with reserved names,
// and shows nothing that the server keeps for itself.
type View struct{ store tsink.Store }

// NewView returns the clients' view of store.
func NewView(store tsink.Store) *View { return &View{store} }

func checkNames(metric string, labels tsink.Labels) error {
	if strings.HasPrefix(metric, Reserved) {
		return reservedError(metric)
	}
	for i := range labels {
		if strings.HasPrefix(labels[i].Name, Reserved) {
			return reservedError(labels[i].Name)
		}
	}
	return nil
}

func reservedError(name string) error {
	return fmt.Errorf("%w: the name %.100q is reserved", tsink.ErrInvalid, name)
}

// CheckQuery refuses a query that names something reserved.
func CheckQuery(q tsink.Query) error {
	for _, m := range q.Matchers {
		if strings.HasPrefix(m.Name, Reserved) {
			return reservedError(m.Name)
		}
	}
	return checkNames(q.Metric, nil)
}

// confine returns q without the reserved metrics, which a store shows to whoever names them.
func confine(q tsink.Query) (tsink.Query, error) {
	err := CheckQuery(q)
	named := q.Metric != ""
	for _, m := range q.Matchers {
		named = named || m.Name == tsink.MetricLabel && m.Op == tsink.Equal && !strings.HasPrefix(m.Value, Reserved)
	}
	if !named {
		q.Matchers = append(slices.Clip(q.Matchers), tsink.Matcher{Name: tsink.MetricLabel, Op: tsink.NotRegexp, Value: Reserved + ".*"})
	}
	return q, err
}

// Precision implements tsink.Store.
func (v *View) Precision() tsink.Precision { return v.store.Precision() }

// InsertWithResult implements tsink.Store.
func (v *View) InsertWithResult(ctx context.Context, rows []tsink.Row) (tsink.Result, error) {
	var refused []tsink.Refusal
	for i := range rows {
		if err := checkNames(rows[i].Metric, rows[i].Labels); err != nil {
			refused = append(refused, tsink.Refusal{Index: i, Err: err})
		}
	}
	if refused == nil {
		return v.store.InsertWithResult(ctx, rows)
	}
	var allowed []tsink.Row
	var origins []int
	for i, skip := 0, refused; i < len(rows); i++ {
		if len(skip) > 0 && skip[0].Index == i {
			skip = skip[1:]
		} else {
			allowed, origins = append(allowed, rows[i]), append(origins, i)
		}
	}
	result, err := v.store.InsertWithResult(ctx, allowed)
	if refusal.Failed(err) {
		return result, err
	}
	return refusal.Report(result, refusal.Remap(refused, result.Refused, origins))
}

// Insert stores rows. Its error is that of the whole write, never that of a row.
func Insert(ctx context.Context, store tsink.Store, rows []tsink.Row) ([]tsink.Refusal, error) {
	result, err := store.InsertWithResult(ctx, rows)
	if refusal.Failed(err) {
		return nil, err
	}
	return result.Refused, nil
}

// Delete implements tsink.Store. The exemplars go last, so that a refused delete keeps them.
func (v *View) Delete(ctx context.Context, q tsink.Query) (int, error) {
	if q.Metric == "" && len(q.Matchers) == 0 {
		return 0, fmt.Errorf("%w: a delete needs a metric or a matcher", tsink.ErrInvalid)
	}
	visible, err := confine(q)
	if err != nil {
		return 0, err
	}
	n, err := v.store.Delete(ctx, visible)
	if err == nil {
		_, err = v.store.Delete(ctx, ExemplarsOf(q))
	}
	return n, err
}

// Select implements tsink.Store.
func (v *View) Select(ctx context.Context, q tsink.Query) iter.Seq2[*tsink.Series, error] {
	q, err := confine(q)
	if err != nil {
		return only[*tsink.Series](err)
	}
	return v.store.Select(ctx, q)
}

// SelectParallel implements tsink.Store.
func (v *View) SelectParallel(ctx context.Context, q tsink.Query, visit func(*tsink.Series) error) error {
	q, err := confine(q)
	if err != nil {
		return err
	}
	return v.store.SelectParallel(ctx, q, visit)
}

// SelectRollups is that of the store, as rolledup.Select gives it.
func (v *View) SelectRollups(ctx context.Context, q tsink.Query) iter.Seq2[*tsink.Series, error] {
	q, err := confine(q)
	if err != nil {
		return only[*tsink.Series](err)
	}
	return rolledup.Select(ctx, v.store, q)
}

// Aggregate is that of the store, or errors.ErrUnsupported if it has none.
func (v *View) Aggregate(ctx context.Context, q tsink.Query, a tsink.Aggregation) iter.Seq2[*tsink.Series, error] {
	store, ok := v.store.(interface {
		Aggregate(context.Context, tsink.Query, tsink.Aggregation) iter.Seq2[*tsink.Series, error]
	})
	if !ok {
		return only[*tsink.Series](fmt.Errorf("%w: this store cannot aggregate", errors.ErrUnsupported))
	}
	q, err := confine(q)
	for _, name := range a.By {
		err = cmp.Or(err, checkNames(name, nil))
	}
	if err != nil {
		return only[*tsink.Series](err)
	}
	return store.Aggregate(ctx, q, a)
}

// Series implements tsink.Store.
func (v *View) Series(ctx context.Context, q tsink.Query) iter.Seq2[tsink.Identity, error] {
	q, err := confine(q)
	if err != nil {
		return only[tsink.Identity](err)
	}
	return v.store.Series(ctx, q)
}

// LabelNames implements tsink.Store.
func (v *View) LabelNames(ctx context.Context, q tsink.Query) ([]string, error) {
	q, err := confine(q)
	if err != nil {
		return nil, err
	}
	return v.store.LabelNames(ctx, q)
}

// LabelValues implements tsink.Store.
func (v *View) LabelValues(ctx context.Context, name string, q tsink.Query) ([]string, error) {
	q, err := confine(q)
	if err != nil || strings.HasPrefix(name, Reserved) {
		return nil, err
	}
	return v.store.LabelValues(ctx, name, q)
}

func only[T any](err error) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		var none T
		yield(none, err)
	}
}

// about turns a query of clients' series into one of the hidden series about them.
func about(kind string, q tsink.Query) tsink.Query {
	matchers := []tsink.Matcher{{Name: kindLabel, Value: kind}}
	if q.Metric != "" {
		matchers = append(matchers, tsink.Matcher{Name: ownerLabel, Value: q.Metric})
	}
	for _, m := range q.Matchers {
		if m.Name == tsink.MetricLabel {
			m.Name = ownerLabel
		}
		matchers = append(matchers, m)
	}
	q.Metric, q.Matchers = hiddenMetric, matchers
	return q
}

// hiddenRow returns a row of the hidden series about a client's.
func hiddenRow(kind, metric string, labels tsink.Labels, t int64, data []byte) tsink.Row {
	labels = append(tsink.Labels{{Name: kindLabel, Value: kind}, {Name: ownerLabel, Value: metric}}, labels...)
	return tsink.Row{Metric: hiddenMetric, Labels: labels, Timestamp: t, Value: tsink.Bytes(data)}
}

// owner is the inverse of hiddenRow.
func owner(hidden tsink.Identity) tsink.Identity {
	labels := slices.DeleteFunc(slices.Clone(hidden.Labels), func(l tsink.Label) bool { return strings.HasPrefix(l.Name, Reserved) })
	return tsink.Identity{Metric: hidden.Labels.Get(ownerLabel), Labels: labels}
}

// recordVersion starts every hidden value. A reader passes over those of a later one.
const recordVersion = 1
