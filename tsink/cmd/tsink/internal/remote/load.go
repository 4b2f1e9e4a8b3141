package remote

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/http"
	"slices"

	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/jsonl"
)

const requestBytes = 2 << 20

// InsertWithResult is refused: the server lists only its first refusals, where a Result
// has them all. A Loader writes.
func (c *Client) InsertWithResult(context.Context, []tsink.Row) (tsink.Result, error) {
	return tsink.Result{}, fmt.Errorf("%w: rows go to a server through a Loader", errors.ErrUnsupported)
}

// Loader is ingest.Loader for a server. It cannot tell which points it overwrites.
type Loader struct {
	// OnRefused, if set, is told of the first refusals of each request.
	OnRefused func(line int, err error)

	ctx     context.Context
	client  *Client
	summary ingest.Summary
	series  map[uint64]bool // by hash

	body    bytes.Buffer
	out     *jsonl.Writer
	pending []piece // one for each line of body
	points  int64
	one     tsink.Column
}

// piece is what a line of a request holds.
type piece struct {
	line        int // of the input
	series      uint64
	first, last int64
	points      int
}

// NewLoader returns a loader that writes to the server for as long as ctx lasts.
func (c *Client) NewLoader(ctx context.Context) *Loader {
	l := &Loader{ctx: ctx, client: c, series: map[uint64]bool{}}
	l.summary = ingest.Summary{First: math.MaxInt64, Last: math.MinInt64, Approximate: true}
	l.out = jsonl.NewWriter(&l.body, c.precision)
	return l
}

// Summary returns the counts so far, without the rows that await Flush.
func (l *Loader) Summary() ingest.Summary { return l.summary }

// Refuse implements ingest.Sink.
func (l *Loader) Refuse(line int, err error) {
	if l.summary.Refused++; l.OnRefused != nil {
		l.OnRefused(line, err)
	}
}

// Row implements ingest.Sink.
func (l *Loader) Row(line int, row tsink.Row) error {
	l.one.Reset()
	l.one.Add(row.Timestamp, row.Value)
	return l.Column(line, row.Metric, row.Labels, l.one)
}

// Column implements ingest.Sink.
func (l *Loader) Column(line int, metric string, labels tsink.Labels, points tsink.Column) error {
	id, err := registry.NewIdentity(metric, labels)
	if err != nil || points.Len() == 0 {
		for range points.Len() {
			l.Refuse(line, err)
		}
		return nil
	}
	if points.Kind == 0 {
		points.Kind = points.Value(0).Kind()
	}
	start := l.body.Len()
	if err := errors.Join(l.out.Write(&tsink.Series{Identity: id, Column: points}), l.out.Flush()); err != nil {
		return err
	}
	p := piece{line, id.Hash(), slices.Min(points.Timestamps), slices.Max(points.Timestamps), points.Len()}
	for range bytes.Count(l.body.Bytes()[start:], []byte("\n")) {
		l.pending = append(l.pending, p)
	}
	if l.points += int64(points.Len()); l.body.Len() < requestBytes {
		return nil
	}
	return l.Flush()
}

// Flush sends the rows that are still held.
func (l *Loader) Flush() error {
	if len(l.pending) == 0 {
		return nil
	}
	defer func() { l.pending, l.points = l.pending[:0], 0; l.body.Reset() }()
	var outcome struct {
		Stored, Refused int64
		Refusals        []struct {
			Line  int
			Error string
		}
	}
	response, err := l.client.send(l.ctx, http.MethodPost, "import", nil, l.body.Bytes())
	if err == nil {
		response.Body.Close()
		outcome.Stored = l.points
	} else if r, ok := errors.AsType[*refusal](err); !ok || json.Unmarshal(r.Data, &outcome) != nil || outcome.Refused == 0 {
		return err
	}
	l.summary.Stored += outcome.Stored
	l.summary.Refused += outcome.Refused
	for _, r := range outcome.Refusals {
		if r.Line < 1 || r.Line > len(l.pending) {
			return err
		}
		p := &l.pending[r.Line-1]
		if p.points--; l.OnRefused != nil {
			l.OnRefused(p.line, errors.New(r.Error))
		}
	}
	for _, p := range l.pending {
		if p.points > 0 && outcome.Stored > 0 {
			l.series[p.series] = true
			l.summary.First, l.summary.Last = min(l.summary.First, p.first), max(l.summary.Last, p.last)
		}
	}
	l.summary.Series = len(l.series)
	return nil
}
