package ingest

import (
	"fmt"
	"slices"

	"github.com/tsink/tsink-go/tsink"
)

// Sink receives what a reader finds. Lines count from 1. An error from a sink
// stops the reader, which returns it.
type Sink interface {
	// Row takes one point.
	Row(line int, row tsink.Row) error
	// Column takes points of one series.
	Column(line int, metric string, labels tsink.Labels, points tsink.Column) error
	// Refuse takes the reason why a line, or a cell of it, cannot be read.
	Refuse(line int, err error)
}

// LineError is a fault at one line of the input.
type LineError struct {
	Line int
	Err  error
}

func (e *LineError) Error() string { return fmt.Sprintf("line %d: %v", e.Line, e.Err) }
func (e *LineError) Unwrap() error { return e.Err }

// Batch is a Sink that keeps everything in memory, for input of a known size
// such as a request body. The zero value is ready.
type Batch struct {
	Rows    []tsink.Row
	Lines   []int // Lines[i] is where Rows[i] came from
	Refused []*LineError
}

// Row implements Sink.
func (b *Batch) Row(line int, row tsink.Row) error {
	row.Labels = slices.Clone(row.Labels)
	b.Rows, b.Lines = append(b.Rows, row), append(b.Lines, line)
	return nil
}

// Column implements Sink.
func (b *Batch) Column(line int, metric string, labels tsink.Labels, points tsink.Column) error {
	labels = slices.Clone(labels)
	for i, t := range points.Timestamps {
		b.Rows = append(b.Rows, tsink.Row{Metric: metric, Labels: labels, Timestamp: t, Value: points.Value(i)})
		b.Lines = append(b.Lines, line)
	}
	return nil
}

// Refuse implements Sink.
func (b *Batch) Refuse(line int, err error) { b.Refused = append(b.Refused, &LineError{line, err}) }

// WithLabels returns a sink that adds extra to every series, in place of any
// label of the same name, and passes it on to next.
func WithLabels(next Sink, extra tsink.Labels) Sink {
	if len(extra) == 0 {
		return next
	}
	return &labeller{Sink: next, extra: extra}
}

type labeller struct {
	Sink
	extra, merged tsink.Labels
}

func (s *labeller) Row(line int, row tsink.Row) error {
	row.Labels = s.merge(row.Labels)
	return s.Sink.Row(line, row)
}

func (s *labeller) Column(line int, metric string, labels tsink.Labels, points tsink.Column) error {
	return s.Sink.Column(line, metric, s.merge(labels), points)
}

func (s *labeller) merge(own tsink.Labels) tsink.Labels {
	s.merged = append(s.merged[:0], s.extra...)
	for _, l := range own {
		if !slices.ContainsFunc(s.extra, func(e tsink.Label) bool { return e.Name == l.Name }) {
			s.merged = append(s.merged, l)
		}
	}
	return s.merged
}
