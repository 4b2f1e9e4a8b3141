// Package remoteread answers the requests of Prometheus remote read, with samples or
// with streamed chunks, from any storage.Queryable. Package promql makes one of a store.
package remoteread

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/tsink/tsink-go/tsink/internal/regexpsize"
)

// StreamType is the Content-Type of what Stream writes.
const StreamType = "application/x-streamed-protobuf; proto=prometheus.ChunkedReadResponse"

// ErrTooManySamples means that an answer of samples is over its limit.
var ErrTooManySamples = errors.New("too many samples")

const (
	// maxRequestBytes holds thousands of queries, and bounds what decoding them takes.
	maxRequestBytes = 1 << 20
	frameBytes      = 1 << 20
	chunkFraming    = 3 // its tag and length
)

// Request is a parsed request.
type Request struct {
	// Streamed says that the client prefers Stream to Samples.
	Streamed bool
	queries  []query
}

type query struct {
	start, end int64
	matchers   []*labels.Matcher
}

var matchTypes = map[prompb.LabelMatcher_Type]labels.MatchType{
	prompb.LabelMatcher_EQ: labels.MatchEqual, prompb.LabelMatcher_NEQ: labels.MatchNotEqual,
	prompb.LabelMatcher_RE: labels.MatchRegexp, prompb.LabelMatcher_NRE: labels.MatchNotRegexp,
}

// Parse parses a decompressed request, and keeps nothing of data.
func Parse(data []byte) (*Request, error) {
	if len(data) > maxRequestBytes {
		return nil, fmt.Errorf("the remote read request is over %d bytes", maxRequestBytes)
	}
	var message prompb.ReadRequest
	if err := message.Unmarshal(data); err != nil {
		return nil, fmt.Errorf("invalid remote read request: %w", err)
	}
	r := new(Request)
	if accepted := message.AcceptedResponseTypes; len(accepted) > 0 {
		i := slices.IndexFunc(accepted, func(t prompb.ReadRequest_ResponseType) bool {
			return t == prompb.ReadRequest_SAMPLES || t == prompb.ReadRequest_STREAMED_XOR_CHUNKS
		})
		if i < 0 {
			return nil, errors.New("the request accepts neither samples nor streamed chunks")
		}
		r.Streamed = accepted[i] == prompb.ReadRequest_STREAMED_XOR_CHUNKS
	}
	var patterns regexpsize.Budget
	for i, q := range message.Queries {
		parsed := query{start: q.StartTimestampMs, end: q.EndTimestampMs}
		for _, m := range q.Matchers {
			kind, ok := matchTypes[m.Type]
			if !ok {
				return nil, fmt.Errorf("query %d: unknown matcher type %d", i+1, m.Type)
			}
			if kind == labels.MatchRegexp || kind == labels.MatchNotRegexp {
				if err := patterns.Add(m.Value); err != nil {
					return nil, err
				}
			}
			matcher, err := labels.NewMatcher(kind, m.Name, m.Value)
			if err != nil {
				return nil, fmt.Errorf("query %d: %w", i+1, err)
			}
			parsed.matchers = append(parsed.matchers, matcher)
		}
		r.queries = append(r.queries, parsed)
	}
	return r, nil
}

// each visits the series of q, sorted as clients need them to merge sources.
func (q query) each(ctx context.Context, source storage.Queryable, visit func(storage.Series) error) error {
	querier, err := source.Querier(q.start, q.end)
	if err != nil {
		return err
	}
	defer querier.Close()
	set := querier.Select(ctx, true, &storage.SelectHints{Start: q.start, End: q.end}, q.matchers...)
	for set.Next() {
		if err := visit(set.At()); err != nil {
			return err
		}
	}
	return set.Err()
}

// Samples returns the answer as one uncompressed ReadResponse of up to limit samples.
func (r *Request) Samples(ctx context.Context, source storage.Queryable, limit int) ([]byte, error) {
	var response prompb.ReadResponse
	var it chunkenc.Iterator
	room := limit
	for _, q := range r.queries {
		result := new(prompb.QueryResult)
		err := q.each(ctx, source, func(s storage.Series) error {
			out := &prompb.TimeSeries{Labels: prompb.FromLabels(s.Labels(), nil)}
			it = s.Iterator(it)
			for kind := it.Next(); kind != chunkenc.ValNone; kind = it.Next() {
				if room--; room < 0 {
					return fmt.Errorf("%w: the limit is %d; ask for less, or for streamed chunks", ErrTooManySamples, limit)
				}
				switch kind {
				case chunkenc.ValHistogram:
					out.Histograms = append(out.Histograms, prompb.FromIntHistogram(it.AtHistogram(nil)))
				case chunkenc.ValFloatHistogram:
					out.Histograms = append(out.Histograms, prompb.FromFloatHistogram(it.AtFloatHistogram(nil)))
				default:
					t, v := it.At()
					out.Samples = append(out.Samples, prompb.Sample{Timestamp: t, Value: v})
				}
			}
			result.Timeseries = append(result.Timeseries, out)
			return it.Err()
		})
		if err != nil {
			return nil, err
		}
		response.Results = append(response.Results, result)
	}
	return response.Marshal()
}

// Stream writes the answer as frames of chunks, a series or about a megabyte each.
func (r *Request) Stream(ctx context.Context, source storage.Queryable, w io.Writer) error {
	for i, q := range r.queries {
		err := q.each(ctx, source, func(s storage.Series) error {
			out := &prompb.ChunkedSeries{Labels: prompb.FromLabels(s.Labels(), nil)}
			size := 0
			it := storage.NewSeriesToChunkEncoder(s).Iterator(nil)
			for more := it.Next(); more; {
				c := it.At()
				out.Chunks = append(out.Chunks, prompb.Chunk{
					MinTimeMs: c.MinTime, MaxTimeMs: c.MaxTime, Type: prompb.Chunk_Encoding(c.Chunk.Encoding()), Data: c.Chunk.Bytes(),
				})
				size += out.Chunks[len(out.Chunks)-1].Size() + chunkFraming
				if more = it.Next(); more && size < frameBytes {
					continue
				}
				if err := writeFrame(w, &prompb.ChunkedReadResponse{ChunkedSeries: []*prompb.ChunkedSeries{out}, QueryIndex: int64(i)}); err != nil {
					return err
				}
				out.Chunks, size = out.Chunks[:0], 0
			}
			return it.Err()
		})
		if err != nil {
			return err
		}
	}
	return nil
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func writeFrame(w io.Writer, message *prompb.ChunkedReadResponse) error {
	data, err := message.Marshal()
	if err != nil {
		return err
	}
	head := binary.BigEndian.AppendUint32(binary.AppendUvarint(nil, uint64(len(data))), crc32.Checksum(data, castagnoli))
	_, err = w.Write(append(head, data...))
	return err
}
