package codec_test

import (
	"cmp"
	"math"
	"math/big"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/codec/internal/shapes"
)

func TestFloatStatsMatchAPlainLoop(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		v := shapes.Draw(t)
		if rapid.IntRange(0, 3).Draw(t, "constant") == 0 {
			v = slices.Repeat([]uint64{rapid.OneOf(shapes.Word, rapid.SampledFrom(v)).Draw(t, "value")}, len(v))
		}
		want := codec.Stats{Count: len(v), First: v[0], Last: v[len(v)-1], Min: v[0], Max: v[0]}
		numbers := slices.DeleteFunc(slices.Clone(v), func(b uint64) bool { return math.IsNaN(math.Float64frombits(b)) })
		if want.NaNs = len(v) - len(numbers); len(numbers) > 0 {
			byValue := func(a, b uint64) int { return cmp.Compare(math.Float64frombits(a), math.Float64frombits(b)) }
			want.Min, want.Max = slices.MinFunc(numbers, byValue), slices.MaxFunc(numbers, byValue)
		}
		for _, b := range numbers {
			if want.Sum += math.Float64frombits(b); math.IsNaN(want.Sum) {
				want.Sum = math.NaN()
			}
		}
		checkStats(t, codec.Column{Kind: codec.Float, Bits: v}, want)
	})
}

func TestIntegerSumsAreExact(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		v, kind := shapes.Draw(t), rapid.SampledFrom([]codec.Kind{codec.Int, codec.Uint}).Draw(t, "kind")
		value := func(b uint64) *big.Int {
			if kind == codec.Int {
				return big.NewInt(int64(b))
			}
			return new(big.Int).SetUint64(b)
		}
		byValue := func(a, b uint64) int { return value(a).Cmp(value(b)) }
		want := codec.Stats{Count: len(v), First: v[0], Last: v[len(v)-1], Min: slices.MinFunc(v, byValue), Max: slices.MaxFunc(v, byValue)}
		sum, word := new(big.Int), new(big.Int).SetUint64(math.MaxUint64)
		for _, b := range v {
			sum.Add(sum, value(b))
		}
		want.SumLo = new(big.Int).And(sum, word).Uint64()
		want.SumHi = sum.And(sum.Rsh(sum, 64), word).Uint64()
		checkStats(t, codec.Column{Kind: kind, Bits: v}, want)
	})
}

func checkStats(t *rapid.T, c codec.Column, want codec.Stats) {
	same := func(a, b codec.Stats) bool {
		sums := math.Float64bits(a.Sum) == math.Float64bits(b.Sum)
		a.Sum, b.Sum = 0, 0
		return sums && a == b
	}
	if got := codec.Summarize(c); !same(got, want) {
		t.Fatalf("got %+v, want %+v", got, want)
	}
	encoded := codec.AppendStats(nil, c.Kind, want)
	if got, err := codec.ParseStats(encoded, c.Kind, c.Len()); err != nil || !same(got, want) {
		t.Fatalf("parsed %+v, want %+v; error %v", got, want, err)
	}
	for cut := range encoded {
		if _, err := codec.ParseStats(encoded[:cut], c.Kind, c.Len()); err == nil {
			t.Fatalf("% x parsed when cut to %d bytes", encoded, cut)
		}
	}
}

func TestStatsOfRoundValuesAreShort(t *testing.T) {
	for want, values := range map[int][]float64{2: {1, 1, 1}, 7: {10.5, 10.75, 11}} {
		var s series
		for _, v := range values {
			s.add(0, v)
		}
		if got := codec.AppendStats(nil, codec.Float, codec.Summarize(s.column())); len(got) > want {
			t.Errorf("%v: %d bytes, want at most %d", values, len(got), want)
		}
	}
}
