package ingest

import (
	"context"
	"encoding/binary"
	"errors"
	"math"

	"github.com/tsink/tsink-go/tsink"
)

const (
	batchPoints = 16 << 10
	batchBytes  = 8 << 20
	// shortColumn is the length under which a column is cheaper as part of a
	// batch than as a write of its own.
	shortColumn = 256
	// longColumn is the length over which one write would take too much memory.
	longColumn = 256 << 10
	// seriesBytes bounds what the loader remembers about series.
	seriesBytes    = 64 << 20
	seriesOverhead = 256
)

// Summary counts what a Loader has written.
type Summary struct {
	Stored      int64 // points accepted, those that overwrote another included
	Overwritten int64 // points that replaced one of the same series and time
	Refused     int64 // points refused by the store, and lines or cells refused by the reader
	Series      int
	First, Last int64 // the span of the stored timestamps, if there are any
	// Approximate says that the input outgrew the loader's memory: Overwritten
	// may be too low and Series too high.
	Approximate bool
}

// Loader is a Sink that writes to a store in batches, in bounded memory and in
// the order of the input, so that the last of two rows for one time wins.
// Call Flush after each input.
type Loader struct {
	// OnRefused and OnOverwritten, if set, are told of each such row, at the
	// latest during Flush.
	OnRefused     func(line int, err error)
	OnOverwritten func(line int)

	ctx     context.Context
	db      *tsink.DB
	summary Summary
	history history

	series     map[string]*series // by the labels as spelled, and by identity
	seriesSize int
	key        []byte

	samples []tsink.Sample
	origins []origin // of samples
	size    int
}

type series struct {
	handle *tsink.Handle
	id     tsink.Identity
	times  times
	stored bool
}

type origin struct {
	series *series
	line   int
}

// NewLoader returns a loader that writes to db for as long as ctx lasts.
func NewLoader(ctx context.Context, db *tsink.DB) *Loader {
	return &Loader{
		ctx: ctx, db: db,
		summary: Summary{First: math.MaxInt64, Last: math.MinInt64},
		history: history{db: db, consult: db.Stats().Series > 0, room: historyPoints},
		series:  map[string]*series{},
	}
}

// Summary returns the counts so far, without the rows that await Flush.
func (l *Loader) Summary() Summary {
	s := l.summary
	s.Approximate = s.Approximate || l.history.unsure
	return s
}

// Refuse implements Sink.
func (l *Loader) Refuse(line int, err error) {
	l.summary.Refused++
	if l.OnRefused != nil {
		l.OnRefused(line, err)
	}
}

// Row implements Sink.
func (l *Loader) Row(line int, row tsink.Row) error {
	s, err := l.resolve(row.Metric, row.Labels)
	if err != nil {
		return l.refuseSeries(line, 1, err)
	}
	return l.add(origin{s, line}, row.Timestamp, row.Value)
}

// Column implements Sink.
func (l *Loader) Column(line int, metric string, labels tsink.Labels, points tsink.Column) error {
	s, err := l.resolve(metric, labels)
	if err != nil {
		return l.refuseSeries(line, points.Len(), err)
	}
	from := origin{s, line}
	if points.Len() < shortColumn || points.Len() > longColumn {
		for i, t := range points.Timestamps {
			if err := l.add(from, t, points.Value(i)); err != nil {
				return err
			}
		}
		return nil
	}
	if err := l.Flush(); err != nil {
		return err
	}
	for _, t := range points.Timestamps {
		l.history.prepare(l.ctx, s, t)
	}
	result, err := s.handle.AppendColumn(l.ctx, points)
	return l.account(result, err, points.Len(), func(i int) (origin, int64) { return from, points.Timestamps[i] })
}

// Flush writes the rows that are still held.
func (l *Loader) Flush() error {
	if len(l.samples) == 0 {
		return nil
	}
	samples, origins := l.samples, l.origins
	l.samples, l.origins, l.size = samples[:0], origins[:0], 0
	result, err := l.db.Append(l.ctx, samples)
	return l.account(result, err, len(samples), func(i int) (origin, int64) { return origins[i], samples[i].Timestamp })
}

func (l *Loader) add(from origin, t int64, v tsink.Value) error {
	l.history.prepare(l.ctx, from.series, t)
	l.samples = append(l.samples, tsink.Sample{Series: from.series.handle, Timestamp: t, Value: v})
	l.origins = append(l.origins, from)
	switch v.Kind() {
	case tsink.KindString:
		l.size += len(v.Text())
	case tsink.KindBytes:
		l.size += len(v.Bytes())
	}
	if len(l.samples) < batchPoints && l.size < batchBytes {
		return nil
	}
	return l.Flush()
}

// account books the outcome of a write of n points.
func (l *Loader) account(result tsink.Result, err error, n int, point func(int) (origin, int64)) error {
	var refused *tsink.RefusedError
	if err != nil && !errors.As(err, &refused) {
		return err
	}
	var causes []error
	if len(result.Refused) > 0 {
		causes = make([]error, n)
		for _, r := range result.Refused {
			causes[r.Index] = r.Err
		}
	}
	sum := &l.summary
	for i := range n {
		from, t := point(i)
		if causes != nil && causes[i] != nil {
			l.Refuse(from.line, causes[i])
			continue
		}
		sum.Stored++
		sum.First, sum.Last = min(sum.First, t), max(sum.Last, t)
		if !from.series.stored {
			from.series.stored = true
			sum.Series++
		}
		if l.history.record(&from.series.times, t) {
			sum.Overwritten++
			if l.OnOverwritten != nil {
				l.OnOverwritten(from.line)
			}
		}
	}
	return nil
}

// refuseSeries refuses n points if err is the fault of their series.
func (l *Loader) refuseSeries(line, n int, err error) error {
	if !errors.Is(err, tsink.ErrInvalid) && !errors.Is(err, tsink.ErrSeriesLimit) {
		return err
	}
	for range n {
		l.Refuse(line, err)
	}
	return nil
}

func (l *Loader) resolve(metric string, labels tsink.Labels) (*series, error) {
	l.key = appendKey(l.key[:0], metric, labels)
	if s := l.series[string(l.key)]; s != nil {
		return s, nil
	}
	if l.seriesSize > seriesBytes {
		if err := l.Flush(); err != nil {
			return nil, err
		}
		clear(l.series)
		l.seriesSize, l.summary.Approximate = 0, true
		l.history.reset()
	}
	id := canonical(metric, labels)
	handle, err := l.db.Handle(metric, labels)
	if err != nil {
		return nil, err
	}
	key := string(appendKey(nil, id.Metric, id.Labels))
	s := l.series[key]
	if s == nil {
		s = &series{handle: handle, id: id}
		l.series[key] = s
	}
	l.series[string(l.key)] = s
	l.seriesSize += 4*len(key) + seriesOverhead
	return s, nil
}

func appendKey(dst []byte, metric string, labels tsink.Labels) []byte {
	dst = append(binary.AppendUvarint(dst, uint64(len(metric))), metric...)
	for _, l := range labels {
		dst = append(binary.AppendUvarint(dst, uint64(len(l.Name))), l.Name...)
		dst = append(binary.AppendUvarint(dst, uint64(len(l.Value))), l.Value...)
	}
	return dst
}
