package server

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest"
	"github.com/tsink/tsink-go/tsink/ingest/otlp"
	"github.com/tsink/tsink-go/tsink/ingest/prom"
	"github.com/tsink/tsink-go/tsink/server/internal/kept"
)

// A request within these limits is one atomic batch. A larger one is stored in several,
// since its rows can take forty times the memory of its bytes.
const (
	batchRows   = 1 << 16
	batchLabels = 1 << 20
)

// intake is the ingest.Sink of every protocol: it gathers what a reader finds, and
// stores it in a scope. Intakes are pooled, so that steady writing allocates nothing.
type intake struct {
	ctx      context.Context
	scope    *scope
	metrics  *metrics
	protocol string
	// convert retries a number as its series' type, where that is exact.
	convert bool
	// onRefused, if set, hears of every refusal.
	onRefused func(line int)

	rows      []tsink.Row
	lines     []int
	labels    tsink.Labels // backs those of all below
	metadata  []prom.Metadata
	exemplars []kept.Exemplar
	deltas    []otlp.Delta

	outcome
	err error // of the store
}

var intakes = sync.Pool{New: func() any { return new(intake) }}

// newIntake returns an intake, to be released.
func (s *Server) newIntake(ctx context.Context, sc *scope, protocol string) *intake {
	in := intakes.Get().(*intake)
	in.ctx, in.scope, in.metrics, in.protocol = ctx, sc, s.metrics, protocol
	in.place = "line"
	return in
}

func (in *intake) release() {
	in.reset()
	if cap(in.rows) <= batchRows/2 && cap(in.labels) <= batchLabels/4 {
		*in = intake{rows: in.rows, lines: in.lines, labels: in.labels}
		intakes.Put(in)
	}
}

// reset drops the references too: they would keep a request's body alive.
func (in *intake) reset() {
	clear(in.rows)
	clear(in.labels)
	in.rows, in.lines, in.labels = in.rows[:0], in.lines[:0], in.labels[:0]
	in.metadata, in.exemplars, in.deltas = nil, nil, nil
}

func (in *intake) scale() ingest.Scale {
	return ingest.Scale{Precision: in.scope.store.Precision(), Truncate: true}
}

func (in *intake) now() int64 {
	now, _ := in.scope.store.Precision().Timestamp(time.Now()) // fits until 2262
	return now
}

func (in *intake) keep(labels tsink.Labels) tsink.Labels {
	in.labels = append(in.labels, labels...)
	return slices.Clip(in.labels[len(in.labels)-len(labels):])
}

// Row implements ingest.Sink.
func (in *intake) Row(line int, row tsink.Row) error {
	if last := len(in.rows) - 1; last >= 0 && in.lines[last] == line && slices.Equal(in.rows[last].Labels, row.Labels) {
		row.Labels = in.rows[last].Labels
	} else {
		row.Labels = in.keep(row.Labels)
	}
	in.rows, in.lines = append(in.rows, row), append(in.lines, line)
	return in.makeRoom()
}

// Column implements ingest.Sink.
func (in *intake) Column(line int, metric string, labels tsink.Labels, points tsink.Column) error {
	for i, t := range points.Timestamps {
		if err := in.Row(line, tsink.Row{Metric: metric, Labels: labels, Timestamp: t, Value: points.Value(i)}); err != nil {
			return err
		}
	}
	return nil
}

// Refuse implements ingest.Sink.
func (in *intake) Refuse(line int, err error) {
	in.metrics.refused.WithLabelValues(in.protocol).Inc()
	if in.refuse(line, err); in.onRefused != nil {
		in.onRefused(line)
	}
}

// The next three have no way to fail: a failure of the store comes out of the next Row or flush.

func (in *intake) describe(m prom.Metadata) {
	in.metadata = append(in.metadata, m)
	_ = in.makeRoom()
}

func (in *intake) exemplify(row tsink.Row, e prom.Exemplar) {
	e.Labels = in.keep(e.Labels)
	in.exemplars = append(in.exemplars, kept.Exemplar{Metric: row.Metric, Series: in.keep(row.Labels), Exemplar: e})
	_ = in.makeRoom()
}

func (in *intake) accumulate(d otlp.Delta) {
	d.Labels = in.keep(d.Labels)
	in.deltas = append(in.deltas, d)
	_ = in.makeRoom()
}

func (in *intake) makeRoom() error {
	if len(in.rows)+len(in.metadata)+len(in.exemplars)+len(in.deltas) < batchRows && len(in.labels) < batchLabels {
		return in.err
	}
	return in.flush()
}

// flush stores what was gathered. After a failure it stores nothing more.
func (in *intake) flush() error {
	for _, store := range [...]func() error{in.storeRows, in.storeDeltas, in.storeNotes} {
		if in.err == nil {
			in.err = store()
		}
	}
	in.reset()
	return in.err
}

func (in *intake) storeRows() error {
	if len(in.rows) == 0 {
		return nil
	}
	refused, err := kept.Insert(in.ctx, in.scope.store, in.rows)
	if err == nil && in.convert {
		refused, err = retryConverted(in.ctx, in.scope.store, in.rows, refused)
	}
	if err != nil {
		return err
	}
	for i := range in.rows {
		if in.rows[i].Value.Kind() == tsink.KindHistogram {
			in.histograms++
		}
	}
	for _, r := range refused {
		if in.rows[r.Index].Value.Kind() == tsink.KindHistogram {
			in.histograms--
		}
		in.Refuse(in.lines[r.Index], r.Err)
	}
	in.stored(len(in.rows) - len(refused))
	return nil
}

func (in *intake) storeDeltas() error {
	if len(in.deltas) == 0 {
		return nil
	}
	refused, err := in.scope.totals.Add(in.ctx, in.deltas)
	if err != nil {
		return err
	}
	for _, r := range refused {
		in.Refuse(in.deltas[r.Index].Point, r.Err)
	}
	in.stored(len(in.deltas) - len(refused))
	return nil
}

// storeNotes stores metadata and exemplars. One that is refused fails no request, as
// in Prometheus, but is counted.
func (in *intake) storeNotes() error {
	if len(in.metadata) > 0 {
		refused, err := in.scope.metadata.Put(in.ctx, in.metadata, time.Now())
		if in.metrics.dropped.WithLabelValues("metadata").Add(float64(refused)); err != nil {
			return err
		}
	}
	if len(in.exemplars) == 0 {
		return nil
	}
	n, err := in.scope.exemplars.Put(in.ctx, in.exemplars)
	in.exemplarsStored += n
	in.metrics.dropped.WithLabelValues("exemplar").Add(float64(len(in.exemplars) - n))
	return err
}

func (in *intake) stored(n int) {
	in.Stored += n
	in.metrics.stored.WithLabelValues(in.protocol).Add(float64(n))
}

// finish stores the rest, given what the reader returned, and says how the request went.
func (in *intake) finish(readErr error) error {
	if err := in.flush(); err != nil {
		return err
	}
	if readErr == nil && in.Refused == 0 {
		return nil
	}
	result := in.outcome
	result.unreadable = readErr
	slices.SortStableFunc(result.Refusals, func(a, b refusedLine) int { return a.Line - b.Line }) // the store's come after the reader's
	return badRequest("%w", &result)
}

// maxRefusals bounds the list in an answer.
const maxRefusals = 100

// outcome is what became of a write. It is an error when anything was refused.
type outcome struct {
	Stored   int           `json:"stored"`
	Refused  int           `json:"refused"`
	Refusals []refusedLine `json:"refusals"` // the first

	place                       string // what Line counts
	histograms, exemplarsStored int
	unreadable                  error
}

type refusedLine struct {
	Line  int    `json:"line"`
	Error string `json:"error"`
}

func (o *outcome) refuse(line int, err error) {
	if o.Refused++; len(o.Refusals) < maxRefusals {
		message := fmt.Sprintf("%.500s", err)
		if errors.Is(err, tsink.ErrFuture) {
			message = strings.Replace(message, "WithFutureLimit", "--future-limit", 1)
		}
		o.Refusals = append(o.Refusals, refusedLine{line, message})
	}
}

func (o *outcome) Error() string {
	const shown = 5
	var b strings.Builder
	fmt.Fprintf(&b, "partial write: %d stored, %d refused", o.Stored, o.Refused)
	if o.unreadable != nil {
		fmt.Fprintf(&b, "; the rest is unreadable: %v", o.unreadable)
	}
	for _, r := range o.Refusals[:min(shown, len(o.Refusals))] {
		fmt.Fprintf(&b, "; %s %d: %s", o.place, r.Line, r.Error)
	}
	if o.Refused > shown {
		fmt.Fprintf(&b, "; and %d more", o.Refused-shown)
	}
	return b.String()
}
