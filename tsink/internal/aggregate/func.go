package aggregate

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/tsink/internal/errs"
)

// Func is a way of reducing points to one value.
type Func uint8

// The functions.
const (
	Sum Func = iota + 1
	Min
	Max
	Avg
	Count
	First
	Last
	Median
	Quantile
	Spread
	Variance
	StdDev
	Increase
	Custom
)

var funcs = [...]struct {
	name  string
	needs Needs
}{
	Sum: {"sum", NeedSum}, Min: {"min", NeedMin}, Max: {"max", NeedMax}, Avg: {"avg", NeedSum}, Count: {"count", 0},
	First: {"first", NeedEnds}, Last: {"last", NeedEnds}, Median: {"median", NeedPoints}, Quantile: {"quantile", NeedPoints},
	Spread: {"range", NeedMin | NeedMax}, Variance: {"variance", NeedSum | NeedMoment}, StdDev: {"stddev", NeedSum | NeedMoment},
	Increase: {"increase", NeedEnds | NeedIncrease}, Custom: {"custom", NeedPoints},
}

// String returns the function's name.
func (f Func) String() string {
	if f < Sum || f > Custom {
		return fmt.Sprintf("Func(%d)", uint8(f))
	}
	return funcs[f].name
}

// ParseFunc returns the function with a name such as "avg".
func ParseFunc(name string) (Func, error) {
	var names []string
	for f := Sum; f <= Increase; f++ {
		if f.String() == name {
			return f, nil
		}
		names = append(names, f.String())
	}
	return 0, errs.Invalid("unknown function %q; there are %v", name, names)
}

// NeedsOf returns what a State must keep for f. It is no method, because the engine
// exports Func with all its methods.
func NeedsOf(f Func) Needs { return funcs[f].needs }

// takesBlobs reports whether f works on values that are not numbers.
func takesBlobs(f Func) bool { return f == Count || f == First || f == Last }

// Reducer turns a State into a value.
type Reducer struct {
	Func     Func
	Quantile float64
	Custom   func(times []int64, values []float64) float64
}

// Value is a result: Bits for a numeric kind, and Blob otherwise.
type Value struct {
	Kind codec.Kind
	Bits uint64
	Blob *[]byte // a pointer keeps a Value in registers
}

func float(f float64) Value { return Value{Kind: codec.Float, Bits: math.Float64bits(f)} }

// Reduce returns the value of s, or false if that is an integer beyond 64 bits.
func (r *Reducer) Reduce(s *State) (v Value, ok bool) {
	if r.Func == Count {
		return Value{Kind: codec.Int, Bits: uint64(s.Count)}, true
	} else if s.numbers() == 0 {
		return float(math.NaN()), true
	}
	n, kind := float64(s.numbers()), s.Kind
	var result Number
	switch r.Func {
	case Avg:
		return float(s.float(s.Sum()) / n), true
	case Variance:
		return float(s.M2 / n), true
	case StdDev:
		return float(math.Sqrt(s.M2 / n)), true
	case Median:
		return float(quantile(s.rest.values, 0.5)), true
	case Quantile:
		return float(quantile(s.rest.values, r.Quantile)), true
	case Custom:
		s.rest.sortByTime()
		return float(r.Custom(s.rest.times, s.rest.values)), true
	case Min:
		result = s.Min
	case Max:
		result = s.Max
	case First:
		result = s.First
		if s.rest != nil && s.rest.firstKind != 0 {
			return Value{Kind: s.rest.firstKind, Blob: &s.rest.first}, true
		}
	case Last:
		result = s.Last
		if s.rest != nil && s.rest.lastKind != 0 {
			return Value{Kind: s.rest.lastKind, Blob: &s.rest.last}, true
		}
	default:
		if kind == codec.Bool {
			kind = codec.Int
		}
		switch {
		case r.Func == Sum:
			result = s.Sum()
		case r.Func == Increase:
			result = s.Increase()
		case s.isFloat():
			result = fromFloat(s.Max.asFloat() - s.Min.asFloat())
		default:
			result = s.Max.sub(s.Min)
		}
	}
	return Value{Kind: kind, Bits: result.Lo}, result.fits(kind)
}

// quantile interpolates between the two nearest ranks.
func quantile(values []float64, q float64) float64 {
	slices.Sort(values)
	rank := float64(q * float64(len(values)-1))
	below := int(rank)
	part := rank - float64(below)
	if part == 0 || values[below] == values[below+1] {
		return values[below]
	}
	return float64(values[below]*(1-part)) + float64(values[below+1]*part)
}

func (r *rest) sortByTime() {
	ascending := true
	for i := 1; i < len(r.times) && ascending; i++ {
		ascending = r.times[i-1] < r.times[i]
	}
	if ascending {
		return
	}
	type point struct {
		time  int64
		value float64
	}
	points := make([]point, len(r.times))
	for i, t := range r.times {
		points[i] = point{t, r.values[i]}
	}
	slices.SortFunc(points, func(a, b point) int { return cmp.Or(cmp.Compare(a.time, b.time), cmp.Compare(a.value, b.value)) })
	for i, p := range points {
		r.times[i], r.values[i] = p.time, p.value
	}
}
