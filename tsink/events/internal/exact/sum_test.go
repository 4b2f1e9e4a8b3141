package exact

import (
	"math"
	"math/big"
	"math/rand/v2"
	"testing"

	"github.com/tsink/tsink-go/binio"
)

func TestASumIsExactHoweverItIsSplit(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		var parts [3]Sum
		parts[0].load = maxLoad - 2
		want, spread := new(big.Float).SetPrec(2200), 1+r.IntN(2000)
		for range 20 {
			f, n := math.Ldexp(r.Float64()-0.5, r.IntN(spread)-1060), int64(r.Uint64())
			parts[r.IntN(3)].AddFloat(math.Float64bits(f))
			parts[r.IntN(3)].AddInt(n)
			parts[r.IntN(3)].AddInt(-n)
			want.Add(want, big.NewFloat(f))
		}
		d := binio.NewDecoder(parts[2].Append(nil))
		parsed := Parse(&d)
		parts[0].Merge(&parts[1])
		parts[0].Merge(&parsed)
		if f, _ := want.Float64(); parts[0].Float() != f || d.Finish() != nil {
			t.Fatalf("got %v, want %v; %v", parts[0].Float(), f, d.Err())
		}
	}
}

func TestAnIntegerSumMayLeaveItsRangeAndReturn(t *testing.T) {
	var s Sum
	s.AddInt(math.MinInt64)
	s.AddInt(-1)
	if _, ok := s.Int(); ok {
		t.Error("the sum fits")
	}
	s.AddInt(1)
	if n, ok := s.Int(); !ok || n != math.MinInt64 {
		t.Errorf("got %d, %v", n, ok)
	}
}
