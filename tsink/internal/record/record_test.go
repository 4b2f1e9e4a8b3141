package record

import (
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/chunkbuf"
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/registry"
)

func TestBatchesRoundTripAndNoPrefixDecodes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var e Encoder
		var want, got []string
		word := rapid.SampledFrom([]string{"a", "b", "long é"})
		n := rapid.IntRange(0, 5).Draw(t, "series")
		e.Start(n)
		for range n {
			s := registry.Entry{ID: rapid.Uint64().Draw(t, "id"), Type: 1, Identity: registry.Identity{Metric: word.Draw(t, "metric")}}
			for range rapid.IntRange(0, 3).Draw(t, "labels") {
				s.Labels = append(s.Labels, registry.Label{Name: word.Draw(t, "name"), Value: word.Draw(t, "value")})
			}
			e.Series(s)
			want = append(want, fmt.Sprint(s.ID, s.Identity))
		}
		var in, out chunkbuf.Batch
		for range rapid.IntRange(0, 30).Draw(t, "points") {
			id := rapid.OneOf(rapid.Uint64Range(0, 3), rapid.Uint64()).Draw(t, "of")
			ts := rapid.OneOf(rapid.Int64Range(0, 1), rapid.Int64()).Draw(t, "time")
			switch kind := codec.Kind(rapid.IntRange(1, 7).Draw(t, "kind")); {
			case kind == codec.Bool:
				in.Add(id, ts, kind, id&1)
			case kind.Numeric():
				in.Add(id, ts, kind, rapid.Uint64().Draw(t, "bits"))
			default:
				in.AddBlob(id, ts, kind, rapid.String().Draw(t, "blob"))
			}
		}
		data := e.Points(&in)
		collect := func(s registry.Entry) error { got = append(got, fmt.Sprint(s.ID, s.Identity)); return nil }
		if err := DecodeBatch(data, collect, &out); err != nil || !slices.Equal(got, want) || !slices.Equal(in.Points, out.Points) || !slices.Equal(in.Blobs, out.Blobs) {
			t.Fatalf("%v:\n got %v %v\nwant %v %v", err, got, out.Points, want, in.Points)
		}
		if cut := rapid.IntRange(0, len(data)-1).Draw(t, "cut"); DecodeBatch(data[:cut], collect, &out) == nil {
			t.Fatalf("%d of %d bytes decode", cut, len(data))
		}
	})
}
