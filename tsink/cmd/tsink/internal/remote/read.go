package remote

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"math"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/common/model"

	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/jsonl"
)

var _ tsink.Store = (*Client)(nil)

// params says q as the API takes it.
func (c *Client) params(q tsink.Query) url.Values {
	var terms []string
	if q.Metric != "" {
		terms = append(terms, tsink.MetricLabel+"="+strconv.Quote(q.Metric))
	}
	for _, m := range q.Matchers {
		terms = append(terms, strconv.Quote(m.Name)+m.Op.String()+strconv.Quote(m.Value))
	}
	if len(terms) == 0 {
		terms = []string{tsink.MetricLabel + `!=""`}
	}
	first, last := q.Range.Bounds()
	if first > last { // the API has no empty range
		terms, first, last = append(terms, tsink.MetricLabel+`=""`), 0, 0
	}
	params := url.Values{"match[]": {"{" + strings.Join(terms, ",") + "}"}}
	if first != math.MinInt64 {
		params.Set("start", c.seconds(first))
	}
	if last != math.MaxInt64 {
		params.Set("end", c.seconds(last))
	}
	return params
}

func (c *Client) seconds(t int64) string {
	return string(ingest.Scale{Precision: c.precision}.Append(nil, t, time.Second))
}

// Select implements tsink.Store. The series always come sorted.
func (c *Client) Select(ctx context.Context, q tsink.Query) iter.Seq2[*tsink.Series, error] {
	return c.stream(ctx, "export", q, c.params(q))
}

// SelectRollups is that of tsink.DB.
func (c *Client) SelectRollups(ctx context.Context, q tsink.Query) iter.Seq2[*tsink.Series, error] {
	params := c.params(q)
	params.Set("rollups", "only")
	return c.stream(ctx, "export", q, params)
}

// SelectParallel implements tsink.Store, on one goroutine.
func (c *Client) SelectParallel(ctx context.Context, q tsink.Query, visit func(*tsink.Series) error) error {
	for s, err := range c.Select(ctx, q) {
		if err == nil {
			err = visit(s)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Aggregate is that of tsink.DB, without custom functions.
func (c *Client) Aggregate(ctx context.Context, q tsink.Query, a tsink.Aggregation) iter.Seq2[*tsink.Series, error] {
	params := c.params(q)
	params.Set("func", a.Func.String())
	params.Set("quantile", strconv.FormatFloat(a.Quantile, 'g', -1, 64))
	params.Set("across", strconv.FormatBool(a.Across))
	params.Set("step", map[tsink.Calendar]string{tsink.Day: "day", tsink.Month: "month"}[a.Calendar])
	if params["by[]"] = a.By; a.Step != 0 {
		params.Set("step", c.seconds(a.Step))
		params.Set("origin", c.seconds(a.Origin))
	}
	if a.Location != nil {
		params.Set("zone", a.Location.String())
	}
	return c.stream(ctx, "aggregate", q, params)
}

func (c *Client) stream(ctx context.Context, path string, q tsink.Query, params url.Values) iter.Seq2[*tsink.Series, error] {
	if params.Set("limit", strconv.Itoa(q.Limit)); q.Descending {
		params.Set("order", "desc")
	}
	return func(yield func(*tsink.Series, error) bool) {
		response, err := c.send(ctx, http.MethodGet, path, params, nil)
		if err != nil {
			yield(nil, err)
			return
		}
		defer response.Body.Close()
		if params.Has("rollups") && response.Header.Get("X-Tsink-Rollups") == "" { // it would send raw points
			yield(nil, fmt.Errorf("%w: %s is too old to export rollups", errors.ErrUnsupported, c.base.Redacted()))
			return
		}
		sink := &seriesSink{yield: yield}
		err = jsonl.Read(response.Body, jsonl.Options{Scale: ingest.Scale{Precision: c.precision}}, sink)
		if err = errors.Join(sink.fault, err); err != nil && !errors.Is(err, errEnough) {
			yield(nil, fmt.Errorf("the answer of %s broke off; its log may say why: %w", c.base.Redacted(), err))
		}
	}
}

var errEnough = errors.New("the caller wants no more")

// seriesSink yields the lines of an export.
type seriesSink struct {
	yield    func(*tsink.Series, error) bool
	previous tsink.Identity
	inexact  *tsink.Range // of the next line
	fault    error
}

// MarkInexact is called by jsonl.Read.
func (s *seriesSink) MarkInexact(r tsink.Range) { s.inexact = &r }

func (s *seriesSink) Row(line int, row tsink.Row) error {
	var points tsink.Column
	points.Add(row.Timestamp, row.Value)
	return s.Column(line, row.Metric, row.Labels, points)
}

func (s *seriesSink) Column(_ int, metric string, labels tsink.Labels, points tsink.Column) error {
	id, err := registry.NewIdentity(metric, labels)
	if err != nil || s.fault != nil {
		return errors.Join(err, errors.New("no more was read"))
	}
	series := &tsink.Series{Identity: id, Column: points, Continued: id.Compare(s.previous) == 0, Inexact: s.inexact}
	s.previous, s.inexact = id, nil
	if !s.yield(series, nil) {
		return errEnough
	}
	return nil
}

func (s *seriesSink) Refuse(line int, err error) { s.fault = &ingest.LineError{Line: line, Err: err} }

// Series implements tsink.Store.
func (c *Client) Series(ctx context.Context, q tsink.Query) iter.Seq2[tsink.Identity, error] {
	q.Limit = 1
	return func(yield func(tsink.Identity, error) bool) {
		for s, err := range c.Select(ctx, q) {
			if err != nil {
				s = new(tsink.Series)
			}
			if !yield(s.Identity, err) {
				return
			}
		}
	}
}

// LabelNames implements tsink.Store.
func (c *Client) LabelNames(ctx context.Context, q tsink.Query) (names []string, err error) {
	err = c.call(ctx, http.MethodGet, "labels", c.params(q), &names)
	return names, err
}

// LabelValues implements tsink.Store.
func (c *Client) LabelValues(ctx context.Context, name string, q tsink.Query) (values []string, err error) {
	err = c.call(ctx, http.MethodGet, "label/"+model.EscapeName(name, model.ValueEncodingEscaping)+"/values", c.params(q), &values)
	return values, err
}
