package codec_test

import (
	"bytes"
	"errors"
	"math"
	"runtime"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/codec/internal/shapes"
)

var (
	levels   = map[string]codec.Level{"fast": codec.Fast, "default": codec.Default, "best": codec.Best}
	anyLevel = rapid.SampledFrom([]codec.Level{codec.Default, codec.Fast, codec.Best})
)

type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

// checkRange decodes [from, to) of payload behind a value that must survive.
func checkRange(t failer, d *codec.Decoder, payload []byte, c codec.Column, from, to int) {
	t.Helper()
	got, want := codec.Column{Kind: c.Kind}, codec.Column{Kind: c.Kind}
	got.Append(c, 0, 1)
	want.Append(c, 0, 1)
	want.Append(c, from, to)
	if err := d.Values(&got, payload, c.Len(), from, to); err != nil {
		t.Fatalf("values [%d, %d) of %d: %v", from, to, c.Len(), err)
	}
	if !slices.Equal(got.Bits, want.Bits) || !slices.EqualFunc(got.Blobs, want.Blobs, bytes.Equal) {
		t.Fatalf("values [%d, %d) of %d differ; payload starts % x", from, to, c.Len(), payload[:min(len(payload), 40)])
	}
}

// checkColumn round-trips c whole and in ranges. e and d carry whatever earlier
// columns left in them, which must not matter.
func checkColumn(t *rapid.T, e *codec.Encoder, d *codec.Decoder, c codec.Column) {
	e.Level = anyLevel.Draw(t, "level")
	before := slices.Clone(c.Bits)
	payload := e.Values([]byte("xy"), c)[2:]
	if fresh := (&codec.Encoder{Level: e.Level}).Values(nil, c); !bytes.Equal(fresh, payload) {
		t.Fatalf("a new encoder writes other bytes than a used one")
	}
	if !slices.Equal(before, c.Bits) {
		t.Fatalf("encoding changed the column")
	}
	checkRange(t, d, payload, c, 0, c.Len())
	for range 4 {
		from, to := shapes.Range(t, c.Len())
		checkRange(t, d, payload, c, from, to)
	}
}

func asTimes(v []uint64) []int64 {
	ts := make([]int64, len(v))
	for i, x := range v {
		ts[i] = int64(x)
	}
	return ts
}

func shapeColumn(s shapes.Shape, n int) codec.Column {
	if s.Float {
		return codec.Column{Kind: codec.Float, Bits: s.Make(1, n)}
	}
	return codec.Column{Kind: codec.Int, Bits: s.Make(1, n)}
}

func TestNumbersRoundTrip(t *testing.T) {
	var e codec.Encoder
	var d codec.Decoder
	for _, kind := range []codec.Kind{codec.Float, codec.Int, codec.Uint, codec.Bool} {
		t.Run(kind.String(), rapid.MakeCheck(func(t *rapid.T) {
			for range 3 {
				c := codec.Column{Kind: kind, Bits: shapes.Draw(t)}
				for i := 0; kind == codec.Bool && i < len(c.Bits); i++ {
					c.Bits[i] &= 1
				}
				checkColumn(t, &e, &d, c)
			}
		}))
	}
}

func TestLongestColumnsRoundTrip(t *testing.T) {
	var d codec.Decoder
	var e codec.Encoder
	for _, s := range slices.Concat(shapes.Values, shapes.Times) {
		c := shapeColumn(s, codec.MaxPoints)
		payload := e.Values(nil, c)
		checkRange(t, &d, payload, c, 0, c.Len())
		checkRange(t, &d, payload, c, 60000, 60060)
	}
}

func TestTimesRoundTripInAnyOrder(t *testing.T) {
	var d codec.Decoder
	rapid.Check(t, func(t *rapid.T) {
		ts, e := asTimes(shapes.Draw(t)), codec.Encoder{Level: anyLevel.Draw(t, "level")}
		got, err := d.Times([]int64{7}, e.Times(nil, ts), len(ts))
		if err != nil || got[0] != 7 || !slices.Equal(got[1:], ts) {
			t.Fatalf("timestamps differ; error %v", err)
		}
	})
}

func TestTimesBetweenEqualsASliceOfAllTimes(t *testing.T) {
	var d codec.Decoder
	rapid.Check(t, func(t *rapid.T) {
		ts := asTimes(rapid.SampledFrom(shapes.Times).Draw(t, "shape").Make(rapid.Uint64().Draw(t, "seed"), shapes.Length.Draw(t, "n")))
		if rapid.Bool().Draw(t, "wild") {
			ts = asTimes(shapes.Draw(t))
			slices.Sort(ts)
		}
		payload := (&codec.Encoder{Level: anyLevel.Draw(t, "level")}).Times(nil, ts)
		bound := func(i int) int64 {
			near := ts[min(i, len(ts)-1)]
			return rapid.SampledFrom([]int64{near, near - 1, near + 1, math.MinInt64, math.MaxInt64}).Draw(t, "bound")
		}
		for range 10 {
			i, j := shapes.Range(t, len(ts))
			lo, hi := bound(i), bound(j)
			want := slices.DeleteFunc(slices.Clone(ts), func(x int64) bool { return x < lo || x > hi })
			wantFrom, _ := slices.BinarySearch(ts, lo)
			got, from, err := d.TimesBetween([]int64{7}, payload, len(ts), lo, hi)
			if err != nil || from != wantFrom || got[0] != 7 || !slices.Equal(got[1:], want) {
				t.Fatalf("got %d times from %d, want %d from %d; error %v", len(got)-1, from, len(want), wantFrom, err)
			}
		}
	})
}

func TestEmptyColumnsTakeNoBytes(t *testing.T) {
	var e codec.Encoder
	var d codec.Decoder
	for kind := codec.Float; kind <= codec.Hist; kind++ {
		c := codec.Column{Kind: kind}
		if payload := e.Values(nil, c); len(payload) != 0 || d.Values(&c, payload, 0, 0, 0) != nil {
			t.Errorf("%v: payload % x", kind, payload)
		}
	}
	if got, err := d.Times(nil, e.Times(nil, nil), 0); len(got) != 0 || err != nil {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestImpossibleRangesAreRefused(t *testing.T) {
	var d codec.Decoder
	c := codec.Column{Kind: codec.Int, Bits: []uint64{5}}
	payload := new(codec.Encoder).Values(nil, c)
	for _, r := range [][3]int{{1, -1, 1}, {1, 1, 0}, {1, 0, 2}, {-1, 0, 0}, {codec.MaxPoints + 1, 0, 1}} {
		if err := d.Values(&c, payload, r[0], r[1], r[2]); !errors.Is(err, binio.ErrCorrupt) || c.Len() != 1 {
			t.Errorf("n, from, to = %v: error %v, %d values", r, err, c.Len())
		}
	}
}

func TestReferenceCodecsWinWhereTheyAreSmallest(t *testing.T) {
	ints := func(kind codec.Kind, v ...int64) []byte {
		c := codec.Column{Kind: kind}
		for _, x := range v {
			c.Bits = append(c.Bits, uint64(x))
		}
		return new(codec.Encoder).Values(nil, c)
	}
	times := func(ts ...int64) []byte { return new(codec.Encoder).Times(nil, ts) }
	const pi = 0x400921fb54442d18
	for _, c := range []struct {
		name    string
		id      byte
		payload []byte
	}{
		{"fixed step", 1, times(10, 20, 30, 40)},
		{"delta of delta", 2, times(0, 1e4, 4e4, 9e4+1, 16e4, 25e4, 36e4, 49e4, 64e4, 81e4, 100e4+9001)},
		{"delta varint", 3, times(1e9, 1e9+1, 1e9+5, 2e9, 2e9+3, 2e9+4, 2e9+9)},
		{"XOR", 1, ints(codec.Float, pi, pi^1<<52, pi^3<<52, pi^2<<52, pi^7<<52, pi^4<<52, pi^1)},
		{"zigzag delta", 2, ints(codec.Int, 1e6, 1e6-100, 1e6-220, 1e6-301, 1e6-190, 1e6-80, 1e6+40, 1e6+150)},
		{"delta", 3, ints(codec.Uint, 1e6, 1e6+3, 1e6+10, 1e6+11, 1e6+17, 1e6+17, 1e6+22)},
		{"constant", 4, ints(codec.Int, 9, 9, 9)},
		{"bools", 5, ints(codec.Bool, 1, 0, 0, 1, 1, 0, 1)},
		{"blobs", 6, new(codec.Encoder).Values(nil, codec.Column{Kind: codec.Bytes, Blobs: [][]byte{{1}, {2, 3}}})},
	} {
		if got := c.payload[0] & 31; got != c.id {
			t.Errorf("%s: codec %d, want %d", c.name, got, c.id)
		}
	}
}

func TestSteadyUseDoesNotAllocate(t *testing.T) {
	var d codec.Decoder
	var payload []byte
	var got codec.Column
	var times []int64
	for _, level := range levels {
		e := codec.Encoder{Level: level}
		for _, s := range slices.Concat(shapes.Values, shapes.Times) {
			for _, n := range []int{20, 2048} {
				c := shapeColumn(s, n)
				ts := asTimes(c.Bits)
				round := func() {
					payload = e.Values(payload[:0], c)
					got.Reset(c.Kind)
					must(0, d.Values(&got, payload, n, 0, n))
					must(0, d.Values(&got, payload, n, n/2, n/2+5))
					payload = codec.AppendStats(payload[:0], c.Kind, codec.Summarize(c))
					must(codec.ParseStats(payload, c.Kind, n))
					payload = e.Times(payload[:0], ts)
					times = must(d.Times(times[:0], payload, n))
					times, _, _ = d.TimesBetween(times[:0], payload, n, ts[3], ts[9])
				}
				for range min(runtime.GOMAXPROCS(0), 8) {
					round() // each of zstd's shared states grows on its first use
				}
				if allocs := testing.AllocsPerRun(3, round); allocs != 0 {
					t.Errorf("%s, %d values: %v allocations", s.Name, n, allocs)
				}
			}
		}
	}
}

func TestNoShapeIsMuchLargerThanItsEntropy(t *testing.T) {
	// Bits a value that the generator of each shape puts in.
	entropy := map[string]float64{
		"steps": 0.52, "counter-resets": 6.7, "walk": 8.7, "drifting-noise": 8.7, "outliers": 9.2, "spikes": 0.78,
		"nan-runs": 5.8, "float32": 8.7, "few-ratios": 4.9 + 30*52.0/2048, "monotonic": 20, "pages": 7.7, "coin": 1, "random": 64,
	}
	for _, s := range shapes.Values {
		for _, level := range []codec.Level{codec.Default, codec.Best} {
			got := float64(len((&codec.Encoder{Level: level}).Values(nil, shapeColumn(s, 2048)))) * 8 / 2048
			if want, ok := entropy[s.Name]; ok && got > want*1.05+0.2 {
				t.Errorf("%s at level %d: %.2f bits a value, for an entropy of %.2f", s.Name, level, got, want)
			}
		}
	}
}

func TestFloat32ParsedSloppilyStaysSmall(t *testing.T) {
	c := codec.Column{Kind: codec.Float}
	for i := range 2048 {
		c.Bits = append(c.Bits, math.Float64bits(float64(float32(i)/1000))+uint64(min(i%3, 1)))
	}
	if size := len(new(codec.Encoder).Values(nil, c)); size > 2048/4 {
		t.Errorf("%d bytes", size)
	}
}

func TestSteadyCounterIsTinyAtEveryLevel(t *testing.T) {
	c := codec.Column{Kind: codec.Float}
	for i := range 2048 {
		c.Bits = append(c.Bits, math.Float64bits(float64(i*711+i*i/300000)))
	}
	for name, level := range levels {
		if size := len((&codec.Encoder{Level: level}).Values(nil, c)); size > 60 {
			t.Errorf("%s: %d bytes", name, size)
		}
	}
}

func TestOverlongColumnIsRefusedOnReading(t *testing.T) {
	const n = codec.MaxPoints + 1
	c := shapeColumn(shapes.Times[1], n)
	var e codec.Encoder
	var d codec.Decoder
	_, timesErr := d.Times(nil, e.Times(nil, asTimes(c.Bits)), n)
	if err := d.Values(&c, e.Values(nil, c), n, 0, n); err == nil || timesErr == nil {
		t.Errorf("got errors %v and %v", timesErr, err)
	}
}

func TestDocumentedBytesStayReadable(t *testing.T) {
	c := codec.Column{Kind: codec.Float}
	for _, v := range []float64{20.5, 20.7, 20.8, 21.1, 21.1, 21.3, 21.6, 21.7} {
		c.Bits = append(c.Bits, math.Float64bits(v))
	}
	documented := []byte{0x30, 0x23, 0x9a, 0x03, 0x02, 0x36, 0x1e}
	checkRange(t, new(codec.Decoder), documented, c, 0, c.Len())
	if got := new(codec.Encoder).Values(nil, c); !bytes.Equal(got, documented) {
		t.Errorf("got % x", got)
	}
}
