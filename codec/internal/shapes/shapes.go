// Package shapes makes the synthetic columns that the tests and benchmarks of
// this module share.
package shapes

import (
	"math"
	"math/rand/v2"
)

// Shape is a kind of column that turns up in practice, or that is hard to encode.
type Shape struct {
	Name  string
	Float bool
	// next returns value i, given the one before.
	next func(r *rand.Rand, i int, last uint64) uint64
}

// Make returns n values of the shape.
func (s Shape) Make(seed uint64, n int) []uint64 {
	r := rand.New(rand.NewPCG(seed, 1)) //nolint:gosec // test data
	v := make([]uint64, n)
	var last uint64
	for i := range v {
		last = s.next(r, i, last)
		v[i] = last
	}
	return v
}

// Extremes are the words that break careless arithmetic, as integers or floats.
var Extremes = []uint64{
	0, 1, math.MaxUint64, math.MaxInt64, 1 << 63, 1<<63 + 1, 1 << 53, 1 << 32,
	0x7ff0000000000000, 0xfff0000000000000, 0x7ff8000000000001, 0x7ff0000000000002, 0xfff8dead0000beef,
	math.Float64bits(math.MaxFloat64), math.Float64bits(1 << 51), math.Float64bits(1<<51 - 2), math.Float64bits(-(1 << 53)),
	math.Float64bits(0.1), math.Float64bits(1e-22), math.Float64bits(math.MaxFloat32),
}

func floats(name string, next func(r *rand.Rand, i int, last float64) float64) Shape {
	return Shape{name, true, func(r *rand.Rand, i int, last uint64) uint64 {
		return math.Float64bits(next(r, i, math.Float64frombits(last)))
	}}
}

func integers(name string, next func(r *rand.Rand, i, last int64) int64) Shape {
	return Shape{name, false, func(r *rand.Rand, i int, last uint64) uint64 { return uint64(next(r, int64(i), int64(last))) }}
}

// rarely returns v once in so many calls, and otherwise zero.
func rarely(r *rand.Rand, once int, v int64) int64 {
	if r.IntN(once) == 0 {
		return v
	}
	return 0
}

func cents(v float64) float64 { return math.Round(v*100) / 100 }

const epoch = 1_700_000_000_000_000_000

// Times are shapes that ascend.
var Times = []Shape{
	integers("regular", func(_ *rand.Rand, i, _ int64) int64 { return epoch + i*15e9 }),
	integers("rare-jitter", func(r *rand.Rand, i, _ int64) int64 { return epoch + i*1e9 + rarely(r, 20, r.Int64N(9)*1e6) }),
	integers("gaps", func(r *rand.Rand, _, last int64) int64 {
		return max(last, epoch) + 60e9 + rarely(r, 50, r.Int64N(99)*60e9)
	}),
	integers("jitter", func(r *rand.Rand, i, _ int64) int64 { return epoch + i*1e9 + r.Int64N(20)*1e6 }),
	integers("arrivals", func(r *rand.Rand, _, last int64) int64 { return max(last, epoch) + int64(r.ExpFloat64()*1e8) }),
	integers("bursts", func(r *rand.Rand, i, last int64) int64 { return last + rarely(r, 9, r.Int64N(1e4)) - 5000*max(1-i, 0) }),
}

// Values are shapes of values.
var Values = []Shape{
	floats("constant", func(*rand.Rand, int, float64) float64 { return 0.25 }),
	floats("steps", func(r *rand.Rand, _ int, last float64) float64 {
		return cents(last + float64(rarely(r, 30, r.Int64N(500)))/100)
	}),
	floats("counter-resets", func(r *rand.Rand, _ int, last float64) float64 {
		return last - float64(rarely(r, 400, int64(last))) + float64(r.IntN(100))
	}),
	floats("walk", func(r *rand.Rand, _ int, last float64) float64 { return cents(last + r.NormFloat64()) }),
	floats("drifting-noise", func(r *rand.Rand, i int, _ float64) float64 {
		return cents(50*math.Sin(float64(i)/400) + r.NormFloat64())
	}),
	floats("outliers", func(r *rand.Rand, _ int, _ float64) float64 {
		return cents(20+r.NormFloat64()) + float64(rarely(r, 100, r.Int64N(1e12)))
	}),
	floats("spikes", func(r *rand.Rand, _ int, _ float64) float64 { return float64(rarely(r, 25, r.Int64N(1e4))) / 10 }),
	floats("nan-runs", func(r *rand.Rand, i int, _ float64) float64 {
		if i/100%3 == 1 {
			return math.NaN()
		}
		return cents(20 + r.NormFloat64())
	}),
	floats("running-sum", func(r *rand.Rand, _ int, last float64) float64 { return last + float64(r.IntN(1000))/1000 }),
	floats("float32", func(r *rand.Rand, _ int, _ float64) float64 { return float64(float32(cents(20 + r.NormFloat64()))) }),
	floats("full-float32", func(r *rand.Rand, _ int, _ float64) float64 { return float64(r.Float32()) }),
	floats("few-ratios", func(r *rand.Rand, _ int, _ float64) float64 { return float64(r.IntN(30)) / 7 }),
	floats("full-precision", func(r *rand.Rand, _ int, _ float64) float64 { return r.NormFloat64() }),
	floats("full-precision-walk", func(r *rand.Rand, _ int, last float64) float64 { return last + r.NormFloat64() }),
	integers("monotonic", func(r *rand.Rand, _, last int64) int64 { return last | math.MinInt64 + r.Int64N(1<<20) }),
	integers("pages", func(r *rand.Rand, _, last int64) int64 { return last + 4096*int64(r.NormFloat64()*50) }),
	integers("parabola", func(r *rand.Rand, i, _ int64) int64 { return 50*i*i + r.Int64N(3) }),
	integers("periodic", func(_ *rand.Rand, i, _ int64) int64 { return i % 97 * (i % 97) * 7919 % 1009 }),
	integers("coin", func(r *rand.Rand, _, _ int64) int64 { return r.Int64N(2) }),
	integers("random", func(r *rand.Rand, _, _ int64) int64 { return int64(r.Uint64()) }),
	integers("any-width", func(r *rand.Rand, _, _ int64) int64 { return int64(r.Uint64()) >> r.IntN(64) }),
	integers("extremes", func(r *rand.Rand, _, _ int64) int64 { return int64(Extremes[r.IntN(len(Extremes))]) }),
}
