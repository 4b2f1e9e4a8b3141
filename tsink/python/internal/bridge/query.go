package bridge

import (
	"context"
	"encoding/json"
	"iter"
	"time"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/internal/rolledup"
)

// query is a tsink.Query, decoded from the form that Python sends.
type query struct{ tsink.Query }

func (q *query) UnmarshalJSON(data []byte) (err error) {
	var w struct {
		identity
		Selector    string
		First, Last int64
		Limit       int
		Descending  bool
	}
	if err := json.Unmarshal(data, &w); err != nil {
		return err
	}
	q.Query = tsink.Query{Metric: w.Metric, Range: tsink.Inclusive(w.First, w.Last), Limit: w.Limit, Descending: w.Descending, Sorted: true}
	if w.Selector != "" {
		q.Matchers, err = tsink.ParseSelector(w.Selector)
	}
	for name, value := range w.Labels {
		q.Matchers = append(q.Matchers, tsink.Matcher{Name: name, Op: tsink.Equal, Value: value})
	}
	return err
}

func selectPoints(ctx context.Context, c *call, q query) (any, error) {
	a, err := c.collect(c.db.Select(ctx, q.Query))
	if err == nil && rolledup.Exists(ctx, c.db, q.Query) {
		a.Warnings = append(a.Warnings, rolledup.Warning)
	}
	return a, err
}

func (c *call) collect(pieces iter.Seq2[*tsink.Series, error]) (*answer, error) {
	a := c.newAnswer()
	for piece, err := range pieces {
		if err != nil {
			return nil, err
		}
		if piece.Inexact != nil && !piece.Continued {
			a.Warnings = append(a.Warnings, rolledup.Inexact(piece, c.db.Precision()))
		}
		if a.add(piece); c.reply.full {
			break
		}
	}
	return a, nil
}

func page(ctx context.Context, c *call, p struct {
	Query  query
	Cursor string
	Size   int
}) (any, error) {
	found, err := c.db.Page(ctx, p.Query.Query, p.Cursor, p.Size)
	a := c.newAnswer()
	a.Next = found.Next
	if err == nil && p.Cursor == "" && rolledup.Exists(ctx, c.db, p.Query.Query) {
		a.Warnings = append(a.Warnings, rolledup.Warning)
	}
	for _, piece := range found.Series {
		a.add(piece)
	}
	return a, err
}

func aggregate(ctx context.Context, c *call, a struct {
	Query        query
	Func         string
	Quantile     float64
	Step, Origin int64
	Calendar     string
	Zone         string // if empty, Offset seconds east of UTC
	Offset       int
	Across       bool
	By           []string
}) (any, error) {
	f, err := tsink.ParseFunc(a.Func)
	if err != nil {
		return nil, err
	}
	how := tsink.Aggregation{
		Func: f, Quantile: a.Quantile, Step: a.Step, Origin: a.Origin, Across: a.Across, By: a.By,
		Calendar: map[string]tsink.Calendar{"day": tsink.Day, "month": tsink.Month}[a.Calendar],
	}
	if a.Zone != "" {
		if how.Location, err = time.LoadLocation(a.Zone); err != nil {
			return nil, invalid("%v", err)
		}
	} else if a.Offset != 0 {
		how.Location = time.FixedZone("", a.Offset)
	}
	return c.collect(c.db.Aggregate(ctx, a.Query.Query, how))
}

func listSeries(ctx context.Context, c *call, q query) (any, error) {
	list := []identity{}
	for id, err := range c.db.Series(ctx, q.Query) {
		if err != nil {
			return nil, err
		}
		list = append(list, identify(id))
	}
	return list, nil
}

func labelNames(ctx context.Context, c *call, q query) (any, error) {
	return c.db.LabelNames(ctx, q.Query)
}

func labelValues(ctx context.Context, c *call, a struct {
	Name  string
	Query query
}) (any, error) {
	return c.db.LabelValues(ctx, a.Name, a.Query.Query)
}
