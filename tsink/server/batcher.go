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

// writeBatcher is the ingest.Sink of every protocol: it gathers what a reader finds, and
// stores it in a scope. They are pooled, so that steady writing allocates nothing.
type writeBatcher struct {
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

var writeBatchers = sync.Pool{New: func() any { return new(writeBatcher) }}

// newWriteBatcher returns a writeBatcher, to be released.
func (s *Server) newWriteBatcher(ctx context.Context, sc *scope, protocol string) *writeBatcher {
	wb := writeBatchers.Get().(*writeBatcher)
	wb.ctx, wb.scope, wb.metrics, wb.protocol = ctx, sc, s.metrics, protocol
	wb.place = "line"
	return wb
}

func (wb *writeBatcher) release() {
	wb.reset()
	if cap(wb.rows) <= batchRows/2 && cap(wb.labels) <= batchLabels/4 {
		*wb = writeBatcher{rows: wb.rows, lines: wb.lines, labels: wb.labels}
		writeBatchers.Put(wb)
	}
}

// reset drops the references too: they would keep a request's body alive.
func (wb *writeBatcher) reset() {
	clear(wb.rows)
	clear(wb.labels)
	wb.rows, wb.lines, wb.labels = wb.rows[:0], wb.lines[:0], wb.labels[:0]
	wb.metadata, wb.exemplars, wb.deltas = nil, nil, nil
}

func (wb *writeBatcher) scale() ingest.Scale {
	return ingest.Scale{Precision: wb.scope.store.Precision(), Truncate: true}
}

func (wb *writeBatcher) now() int64 {
	now, _ := wb.scope.store.Precision().Timestamp(time.Now()) // fits until 2262
	return now
}

func (wb *writeBatcher) keep(labels tsink.Labels) tsink.Labels {
	wb.labels = append(wb.labels, labels...)
	return slices.Clip(wb.labels[len(wb.labels)-len(labels):])
}

// Row implements ingest.Sink.
func (wb *writeBatcher) Row(line int, row tsink.Row) error {
	if last := len(wb.rows) - 1; last >= 0 && wb.lines[last] == line && slices.Equal(wb.rows[last].Labels, row.Labels) {
		row.Labels = wb.rows[last].Labels
	} else {
		row.Labels = wb.keep(row.Labels)
	}
	wb.rows, wb.lines = append(wb.rows, row), append(wb.lines, line)
	return wb.makeRoom()
}

// Column implements ingest.Sink.
func (wb *writeBatcher) Column(line int, metric string, labels tsink.Labels, points tsink.Column) error {
	for i, t := range points.Timestamps {
		if err := wb.Row(line, tsink.Row{Metric: metric, Labels: labels, Timestamp: t, Value: points.Value(i)}); err != nil {
			return err
		}
	}
	return nil
}

// Refuse implements ingest.Sink.
func (wb *writeBatcher) Refuse(line int, err error) {
	wb.metrics.refused.WithLabelValues(wb.protocol).Inc()
	if wb.refuse(line, err); wb.onRefused != nil {
		wb.onRefused(line)
	}
}

// The next three have no way to fail: a failure of the store comes out of the next Row or flush.

func (wb *writeBatcher) describe(m prom.Metadata) {
	wb.metadata = append(wb.metadata, m)
	_ = wb.makeRoom()
}

func (wb *writeBatcher) exemplify(row tsink.Row, e prom.Exemplar) {
	e.Labels = wb.keep(e.Labels)
	wb.exemplars = append(wb.exemplars, kept.Exemplar{Metric: row.Metric, Series: wb.keep(row.Labels), Exemplar: e})
	_ = wb.makeRoom()
}

func (wb *writeBatcher) accumulate(d otlp.Delta) {
	d.Labels = wb.keep(d.Labels)
	wb.deltas = append(wb.deltas, d)
	_ = wb.makeRoom()
}

func (wb *writeBatcher) makeRoom() error {
	if len(wb.rows)+len(wb.metadata)+len(wb.exemplars)+len(wb.deltas) < batchRows && len(wb.labels) < batchLabels {
		return wb.err
	}
	return wb.flush()
}

// flush stores what was gathered. After a failure it stores nothing more.
func (wb *writeBatcher) flush() error {
	for _, store := range [...]func() error{wb.storeRows, wb.storeDeltas, wb.storeMetadataAndExemplars} {
		if wb.err == nil {
			wb.err = store()
		}
	}
	wb.reset()
	return wb.err
}

func (wb *writeBatcher) storeRows() error {
	if len(wb.rows) == 0 {
		return nil
	}
	refused, err := kept.Insert(wb.ctx, wb.scope.store, wb.rows)
	if err == nil && wb.convert {
		refused, err = retryConverted(wb.ctx, wb.scope.store, wb.rows, refused)
	}
	if err != nil {
		return err
	}
	for i := range wb.rows {
		if wb.rows[i].Value.Kind() == tsink.KindHistogram {
			wb.histograms++
		}
	}
	for _, r := range refused {
		if wb.rows[r.Index].Value.Kind() == tsink.KindHistogram {
			wb.histograms--
		}
		wb.Refuse(wb.lines[r.Index], r.Err)
	}
	wb.stored(len(wb.rows) - len(refused))
	return nil
}

func (wb *writeBatcher) storeDeltas() error {
	if len(wb.deltas) == 0 {
		return nil
	}
	refused, err := wb.scope.totals.Add(wb.ctx, wb.deltas)
	if err != nil {
		return err
	}
	for _, r := range refused {
		wb.Refuse(wb.deltas[r.Index].Point, r.Err)
	}
	wb.stored(len(wb.deltas) - len(refused))
	return nil
}

// storeMetadataAndExemplars stores metadata and exemplars. One that is refused fails no request, as
// in Prometheus, but is counted.
func (wb *writeBatcher) storeMetadataAndExemplars() error {
	if len(wb.metadata) > 0 {
		refused, err := wb.scope.metadata.Put(wb.ctx, wb.metadata, time.Now())
		if wb.metrics.dropped.WithLabelValues("metadata").Add(float64(refused)); err != nil {
			return err
		}
	}
	if len(wb.exemplars) == 0 {
		return nil
	}
	n, err := wb.scope.exemplars.Put(wb.ctx, wb.exemplars)
	wb.exemplarsStored += n
	wb.metrics.dropped.WithLabelValues("exemplar").Add(float64(len(wb.exemplars) - n))
	return err
}

func (wb *writeBatcher) stored(n int) {
	wb.Stored += n
	wb.metrics.stored.WithLabelValues(wb.protocol).Add(float64(n))
}

// finish stores the rest, given what the reader returned, and says how the request went.
func (wb *writeBatcher) finish(readErr error) error {
	if err := wb.flush(); err != nil {
		return err
	}
	if readErr == nil && wb.Refused == 0 {
		return nil
	}
	result := wb.outcome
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
