package kernel

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/codec/internal/shapes"
)

// twins runs a loop and its portable form on copies of v, with guards behind.
func twins(t *rapid.T, name string, v []uint64, loop, portable func([]uint64)) {
	guards := slices.Repeat([]uint64{0xdead}, 16)
	got, want := slices.Concat(v, guards), slices.Concat(v, guards)
	loop(got[:len(v)])
	portable(want[:len(v)])
	if !slices.Equal(got, want) {
		t.Fatalf("%s differs from its portable form", name)
	}
}

func randomStream(t *rapid.T) *Stream {
	s := new(Stream)
	_, _ = rand.NewChaCha8([32]byte{rapid.Byte().Draw(t, "stream")}).Read(s[:])
	return s
}

func TestIntegerLoopsMatchTheirPortableForms(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		v, a, b := shapes.Draw(t), shapes.Word.Draw(t, "a"), shapes.Word.Draw(t, "b")
		twins(t, "Ramp", v, func(v []uint64) { Ramp(v, a, b) }, func(v []uint64) { ramp(v, a, b) })
		twins(t, "PrefixSum", v, func(v []uint64) { PrefixSum(v, a) }, func(v []uint64) { prefixSum(v, a) })
		twins(t, "MulAdd", v, func(v []uint64) { MulAdd(v, a, b) }, func(v []uint64) { mulAdd(v, a, b) })
		for _, step := range []uint64{0, v[len(v)/2] - v[max(len(v)/2-1, 0)]} {
			if got, want := Breaks(v, step), breaks(v, step); got != want {
				t.Fatalf("Breaks gives %d, its portable form %d", got, want)
			}
		}
		var ends []uint64
		for end := 0; end < len(v); {
			end = min(end+1+int(v[end]*0x9e3779b1>>8%40), len(v))
			ends = append(ends, uint64(end)+5)
		}
		twins(t, "Expand", v, func(out []uint64) { Expand(out, ends, v, 5) }, func(out []uint64) { expand(out, ends, v, 5) })

		s, at, zigzag := randomStream(t), rapid.UintRange(0, StreamSize).Draw(t, "at"), rapid.Bool().Draw(t, "zigzag")
		for width := range uint(65) {
			twins(t, "Unpack", v[:min(len(v), 35)],
				func(out []uint64) { Unpack(out, s, at, width, a, zigzag) },
				func(out []uint64) { unpack(out, s, at*8, width, a, zigzag) })
		}
	})
}

func TestFloatLoopsMatchTheirPortableForms(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		v, power, single := shapes.Draw(t), math.Pow10(rapid.IntRange(0, 22).Draw(t, "exponent")), rapid.Bool().Draw(t, "single")
		v = append([]uint64{math.Float64bits(DigitLimit), math.Float64bits(DigitLimit - 0.25)}, v...)
		digits, errs, wantErrs := make([]uint64, len(v)), make([]uint64, len(v)), make([]uint64, len(v))
		var exact, wantExact bool
		twins(t, "ToDigits", v,
			func(out []uint64) { exact = ToDigits(out, errs, v, power, single); copy(digits, out) },
			func(out []uint64) { wantExact = toDigits(out, wantErrs, v, power, single) == 0 })
		if exact != wantExact || !slices.Equal(errs, wantErrs) {
			t.Fatal("the errors of ToDigits differ from those of its portable form")
		}
		lo, hi, sum, nans := ScanFloats(v[2:])
		wantLo, wantHi, wantSum, wantNaNs := scanFloats(v[2:], math.Inf(1), math.Inf(-1), 0)
		if lo != wantLo || hi != wantHi || cmp.Compare(sum, wantSum) != 0 || nans != wantNaNs {
			t.Fatal("ScanFloats differs from its portable form")
		}
		twins(t, "ToFloats", digits, func(v []uint64) { ToFloats(v, power, single) }, func(v []uint64) { toFloats(v, power, single) })
	})
}

func TestDecodeBinsMatchesItsPortableForm(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r, c := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0)), new(Code)
		c.Mask = 1<<rapid.IntRange(1, MaxCodeBits).Draw(t, "bits") - 1
		for i := range c.Lookup {
			bin := uint8(i)
			c.Lowest[bin], c.Length[bin] = r.Uint64(), 1+bin%MaxCodeBits
			c.Lookup[i] = uint16(bin)<<8 | uint16(int(c.Length[bin])+r.IntN(NarrowBits+1-int(c.Length[bin])))
		}
		s := randomStream(t)
		var size, wantSize uint
		twins(t, "DecodeBins", make([]uint64, rapid.IntRange(0, 512).Draw(t, "n")),
			func(out []uint64) { size = DecodeBins(out, s, c) }, func(out []uint64) { wantSize = decodeBins(out, s, 0, c) })
		if size != wantSize {
			t.Fatalf("took %d bits, the portable form %d", size, wantSize)
		}
		n := rapid.IntRange(0, 512).Draw(t, "pair")
		var sizes, wantSizes [2]uint
		twins(t, "DecodeBinsPair", make([]uint64, 2*n),
			func(out []uint64) { sizes[0], sizes[1] = DecodeBinsPair(out[:n], out[n:], s, c) },
			func(out []uint64) {
				wantSizes = [2]uint{decodeBins(out[:n], s, 0, c), decodeBins(out[n:], s, SecondStream*8, c) - SecondStream*8}
			})
		if sizes != wantSizes {
			t.Fatalf("a pair took %d bits, the portable form %d", sizes, wantSizes)
		}
	})
}

func TestDigitsRoundTheProductFirst(t *testing.T) {
	// 0.15 * 10 is a little under 1.5 and rounds to it, and that goes to even.
	// A fused multiply-add would round once, and give 1.
	if got, ok := Digits(math.Float64bits(0.15), 10); got != 2 || !ok {
		t.Errorf("got %d, %v", got, ok)
	}
}
