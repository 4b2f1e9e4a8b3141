package numeric

import (
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/codec/internal/bins"
	"github.com/tsink/tsink-go/codec/internal/decimal"
	"github.com/tsink/tsink-go/codec/internal/frame"
	"github.com/tsink/tsink-go/codec/internal/kernel"
	"github.com/tsink/tsink-go/codec/internal/shapes"
)

// forced encodes v with one codec whether or not it suits. It may first bend v
// into what the codec can hold, and returns nil if v is beyond it.
type forced func(t *rapid.T, e *Encoder, v []uint64) []byte

func forcedLeaf(id ID, order int) forced {
	return func(t *rapid.T, e *Encoder, v []uint64) []byte {
		l := leaf{id: id, predictor: predictor{order: order}, blockLog: minBlockLog, code: new(bins.Plan)}
		l.centre = rapid.OneOf(rapid.Just(uint64(0)), rapid.SampledFrom(v), shapes.Word).Draw(t, "centre")
		l.blockLog = rapid.UintRange(minBlockLog, maxBlockLog).Draw(t, "blockLog")
		if order == smooth {
			l.shift = rapid.UintRange(1, maxShift).Draw(t, "shift")
		}
		residuals := e.allResiduals(v, l.predictor, l.blockLog)
		if _, ok := l.code.Fit(residuals, l.centre); id == Binned && !ok {
			return nil
		}
		return appendLeaf(nil, &l, v, residuals)
	}
}

var forcedCodecs = map[string]forced{
	"XOR": func(_ *rapid.T, _ *Encoder, v []uint64) []byte { return appendXOR(nil, v) },
	"Constant": func(t *rapid.T, _ *Encoder, v []uint64) []byte {
		kernel.Ramp(v, rapid.OneOf(rapid.SampledFrom(v), shapes.Word).Draw(t, "value"), 0)
		return appendConstant(nil, v[0], rapid.Bool().Draw(t, "float"))
	},
	"Line": func(t *rapid.T, _ *Encoder, v []uint64) []byte {
		step := shapes.Word.Draw(t, "step") * uint64(rapid.SampledFrom(thousands[:]).Draw(t, "unit"))
		kernel.Ramp(v, v[0], step)
		return appendLine(nil, v[0], step)
	},
	"Bools": func(_ *rapid.T, _ *Encoder, v []uint64) []byte {
		for i := range v {
			v[i] &= 1
		}
		return appendBools(nil, v)
	},
	"Scaled": func(t *rapid.T, e *Encoder, v []uint64) []byte {
		kernel.MulAdd(v, shapes.Word.Draw(t, "factor"), shapes.Word.Draw(t, "base"))
		dst, rest := e.appendScale(nil, v)
		return e.Integers(dst, rest)
	},
	"Runs": func(t *rapid.T, e *Encoder, v []uint64) []byte {
		step := rapid.SampledFrom([]uint64{0, commonStep(v), 1 << 63}).Draw(t, "step")
		if breaks := kernel.Breaks(v, step); breaks > 0 {
			return e.appendRuns(nil, v, step, breaks+1, false, 0)
		}
		return nil
	},
	"Patched": func(t *rapid.T, e *Encoder, v []uint64) []byte {
		float, step := rapid.Bool().Draw(t, "float"), uint64(0)
		if !float {
			step = commonStep(v)
		}
		if off := countOff(v, v[0], step, len(v)); off > 0 {
			return e.appendSpikes(nil, v, v[0], step, off, float, 0)
		}
		return nil
	},
	"Dictionary": func(t *rapid.T, e *Encoder, v []uint64) []byte {
		if len(v) <= short {
			return nil
		}
		for i := range v {
			v[i] = v[i*i%89%len(v)]
		}
		d := dictionary{float: rapid.Bool().Draw(t, "float")}
		d.entries, d.indexes = e.distinct(v, len(v))
		e.sortEntries(&d)
		d.forecast = e.forecast(d.indexes)
		return e.appendDictionary(nil, &d)
	},
	"Decimal": func(t *rapid.T, e *Encoder, v []uint64) []byte {
		d := decimals{digits: e.take(len(v)), errs: e.take(len(v))}
		d.scale = decimal.Scale{Exponent: rapid.IntRange(0, decimal.MaxExponent).Draw(t, "exponent"), Single: rapid.Bool().Draw(t, "single")}
		d.convert(v)
		return e.appendDecimals(nil, v, &d, 0, false)
	},
	"Zstd": func(t *rapid.T, e *Encoder, v []uint64) []byte {
		return frame.Compress([]byte{Zstd}, forcedLeaf(Varints, delta)(t, e, v), frame.Quick)
	},
}

func TestEveryCodecRoundTripsWhenForced(t *testing.T) {
	for name, id := range map[string]ID{"Packed": Packed, "ZigZagPacked": ZigZagPacked, "Varints": Varints, "Binned": Binned} {
		for order := level; order <= smooth; order++ {
			forcedCodecs[fmt.Sprint(name, "/order", order)] = forcedLeaf(id, order)
		}
	}
	var d Decoder
	for name, encode := range forcedCodecs {
		t.Run(name, rapid.MakeCheck(func(t *rapid.T) {
			v := shapes.Draw(t)
			payload := encode(t, &Encoder{effort: Fast}, v)
			if payload == nil {
				t.Skip("the codec cannot hold this column")
			}
			for from, to, round := 0, len(v), 0; round < 4; round++ {
				got := make([]uint64, to-from)
				if err := d.Values(got, payload, len(v), from); err != nil || !slices.Equal(got, v[from:to]) {
					t.Fatalf("values [%d, %d) of %d differ; error %v", from, to, len(v), err)
				}
				from, to = shapes.Range(t, len(v))
			}
		}))
	}
}

func TestNarrowRangeLeavesOtherBlocksAlone(t *testing.T) {
	for _, s := range shapes.Times {
		v := s.Make(1, 2048)
		var d Decoder
		var c node
		c.openTimes((&Encoder{effort: Default}).Times(nil, v), len(v))
		found, from, err := d.around(&c, int64(v[1100]), int64(v[1159]))
		if err != nil || from > 1100 || from+len(found) < 1160 || len(found) > 300 {
			t.Errorf("%s: decoded %d values from %d to find 60 from 1,100; error %v", s.Name, len(found), from, err)
		}
	}
}
