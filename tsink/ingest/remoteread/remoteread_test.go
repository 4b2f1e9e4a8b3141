package remoteread

import (
	"bytes"
	"context"
	"encoding/binary"
	"math/rand/v2"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/tsdb/chunks"
	"github.com/prometheus/prometheus/util/annotations"
)

func parse(r prompb.ReadRequest) (*Request, error) {
	data, err := r.Marshal()
	if err != nil {
		return nil, err
	}
	return Parse(data)
}

func TestTheClientsFirstKnownTypeIsChosenAndBadRequestsAreRefused(t *testing.T) {
	type types = []prompb.ReadRequest_ResponseType
	for want, accepted := range map[bool]types{true: {7, 1, 0}, false: {0, 1}} {
		if r, err := parse(prompb.ReadRequest{AcceptedResponseTypes: accepted}); err != nil || r.Streamed != want {
			t.Errorf("%v: %+v (%v)", accepted, r, err)
		}
	}
	for _, bad := range []prompb.ReadRequest{
		{AcceptedResponseTypes: types{7}},
		{Queries: []*prompb.Query{{Matchers: []*prompb.LabelMatcher{{Type: 9}}}}},
		{Queries: []*prompb.Query{{Matchers: []*prompb.LabelMatcher{{Type: prompb.LabelMatcher_RE, Value: "("}}}}},
	} {
		if _, err := parse(bad); err == nil {
			t.Errorf("%v is taken", bad)
		}
	}
}

// one is a set of one series.
type one struct {
	storage.Series
	steps int
}

func (s *one) Next() bool                      { s.steps++; return s.steps == 1 }
func (s *one) At() storage.Series              { return s.Series }
func (*one) Err() error                        { return nil }
func (*one) Warnings() annotations.Annotations { return nil }

func TestALongSeriesIsStreamedInSeveralFrames(t *testing.T) {
	const points = 200_000
	samples := make([]chunks.Sample, 0, points)
	for range points / 50_000 {
		chunk := chunkenc.NewXORChunk()
		appender, _ := chunk.Appender()
		for i := range 50_000 {
			appender.Append(0, int64(len(samples)+i), rand.Float64())
		}
		some, err := storage.ExpandSamples(chunk.Iterator(nil), nil)
		if samples = append(samples, some...); err != nil {
			t.Fatal(err)
		}
	}
	source := &storage.MockQueryable{MockQuerier: &storage.MockQuerier{
		SelectMockFunction: func(bool, *storage.SelectHints, ...*labels.Matcher) storage.SeriesSet {
			return &one{Series: storage.NewListSeries(labels.FromStrings("__name__", "m"), samples)}
		},
	}}
	var out bytes.Buffer
	if err := (&Request{queries: make([]query, 1)}).Stream(context.Background(), source, &out); err != nil {
		t.Fatal(err)
	}
	frames, next := 0, int64(0)
	for ; out.Len() > 0; frames++ {
		size, _ := binary.ReadUvarint(&out)
		var frame prompb.ChunkedReadResponse
		if err := frame.Unmarshal(out.Next(4 + int(size))[4:]); err != nil || size > frameBytes+4096 {
			t.Fatalf("a frame of %d bytes (%v)", size, err)
		}
		for _, c := range frame.ChunkedSeries[0].Chunks {
			if c.MinTimeMs != next {
				t.Fatalf("a chunk starts at %d, want %d", c.MinTimeMs, next)
			}
			next = c.MaxTimeMs + 1
		}
	}
	if frames < 2 || next != points {
		t.Errorf("%d points in %d frames", next, frames)
	}
}
