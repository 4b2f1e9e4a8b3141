package bridge

import (
	"context"
	"errors"
	"math"

	"github.com/tsink/tsink-go/tsink"
)

// maxReasons bounds the refusals that are explained. All are listed, in the reply's words.
const maxReasons = 100

type identity struct {
	Metric string            `json:"metric"`
	Labels map[string]string `json:"labels"`
}

func identify(id tsink.Identity) identity {
	labels := make(map[string]string, len(id.Labels))
	for _, l := range id.Labels {
		labels[l.Name] = l.Value
	}
	return identity{id.Metric, labels}
}

func (id identity) handle(db *tsink.DB) (*tsink.Handle, error) {
	labels := make(tsink.Labels, 0, len(id.Labels))
	for name, value := range id.Labels {
		labels = append(labels, tsink.Label{Name: name, Value: value})
	}
	return db.Handle(id.Metric, labels)
}

// appendColumn writes the points of one series. Numbers are read where Python has them.
func appendColumn(ctx context.Context, c *call, a struct {
	Series identity
	Kind   tsink.Kind
}) (any, error) {
	h, err := a.Series.handle(c.db)
	if err != nil {
		return nil, err
	}
	times, words := asWords[int64](c.request[timesBuffer]), c.request[wordsBuffer]
	if len(words) != 8*len(times) {
		return nil, invalid("%d timestamps and %d values", len(times), len(words)/8)
	}
	column := tsink.Column{Kind: a.Kind, Timestamps: times}
	switch a.Kind {
	case tsink.KindFloat:
		column.Floats = asWords[float64](words)
	case tsink.KindInt:
		column.Ints = asWords[int64](words)
	case tsink.KindUint:
		column.Uints = asWords[uint64](words)
	default:
		column.Timestamps = nil
		in := values{heap: c.request[heapBuffer]}
		for i, w := range asWords[uint64](words) {
			v := in.next(a.Kind, w)
			if in.err != nil {
				return nil, in.err
			}
			column.Add(times[i], v)
		}
	}
	return c.written(h.AppendColumn(ctx, column))
}

// appendPoints writes points of any series and kinds as one batch.
func appendPoints(ctx context.Context, c *call, a struct{ Series []identity }) (any, error) {
	times, words := asWords[int64](c.request[timesBuffer]), asWords[uint64](c.request[wordsBuffer])
	series, kinds := asWords[int64](c.request[seriesBuffer]), c.request[kindsBuffer]
	if n := len(times); len(words) != n || len(series) != n || len(kinds) != n {
		return nil, invalid("columns of unequal length")
	}
	handles, faults := make([]*tsink.Handle, len(a.Series)), make([]error, len(a.Series))
	for i, id := range a.Series {
		handles[i], faults[i] = id.handle(c.db)
	}
	samples := make([]tsink.Sample, len(times))
	in := values{heap: c.request[heapBuffer]}
	for i, t := range times {
		samples[i] = tsink.Sample{Series: handles[series[i]], Timestamp: t, Value: in.next(tsink.Kind(kinds[i]), words[i])}
	}
	if in.err != nil {
		return nil, in.err
	}
	result, err := c.db.Append(ctx, samples)
	for i, r := range result.Refused {
		if fault := faults[series[r.Index]]; fault != nil {
			result.Refused[i].Err = fault // says why there was no handle
		}
	}
	return c.written(result, err)
}

func (c *call) written(r tsink.Result, err error) (any, error) {
	if err != nil && !errors.As(err, new(*tsink.RefusedError)) {
		return nil, err
	}
	reasons := []failure{}
	for i, refusal := range r.Refused {
		c.reply.word(uint64(refusal.Index))
		if i < maxReasons {
			reasons = append(reasons, describe(refusal.Err))
		}
	}
	return map[string]any{"stored": r.Stored, "durable": r.Durable, "sequence": r.Sequence, "reasons": reasons}, nil
}

// values reads the values of a request in order, and remembers an error.
type values struct {
	heap []byte
	err  error
}

func (in *values) next(kind tsink.Kind, w uint64) tsink.Value {
	switch kind {
	case tsink.KindFloat:
		return tsink.Float(math.Float64frombits(w))
	case tsink.KindInt:
		return tsink.Int(int64(w))
	case tsink.KindUint:
		return tsink.Uint(w)
	case tsink.KindBool:
		return tsink.Bool(w != 0)
	}
	data := in.heap[:w]
	in.heap = in.heap[w:]
	switch kind {
	case tsink.KindString:
		return tsink.String(string(data))
	case tsink.KindBytes:
		return tsink.Bytes(data)
	}
	h, err := decodeHistogram(data)
	if err != nil {
		in.err = err
		return tsink.Value{}
	}
	return tsink.Hist(h)
}

func deletePoints(ctx context.Context, c *call, q query) (any, error) {
	return c.db.Delete(ctx, q.Query)
}
