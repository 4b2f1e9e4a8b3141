package codec_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/codec/internal/shapes"
)

// decodeAnyway reads bytes that may mean nothing in every way there is. Each
// call has to give as many values as asked for, or a corruption error and none.
func decodeAnyway(t failer, d *codec.Decoder, r *rand.Rand, src []byte, kind codec.Kind, n int) {
	check := func(err error, got, want int) {
		var corrupt *binio.CorruptionError
		if err == nil && got != want || err != nil && (got != 0 || !errors.As(err, &corrupt) || corrupt.Offset > int64(len(src))) {
			t.Fatalf("got %d values of %d, and error %v", got, want, err)
		}
	}
	from := r.IntN(n)
	for _, span := range [][2]int{{0, n}, {from, from + r.IntN(n-from+1)}} {
		c := codec.Column{Kind: kind}
		check(d.Values(&c, src, n, span[0], span[1]), c.Len(), span[1]-span[0])
	}
	ts, err := d.Times(nil, src, n)
	check(err, len(ts), n)
	lo, hi := r.Int64(), r.Int64()
	if err == nil {
		lo, hi = ts[from], ts[min(from+9, n-1)]
	}
	ts, first, err := d.TimesBetween(nil, src, n, lo, hi)
	check(err, len(ts), min(len(ts), n-first))
	if _, err = codec.ParseStats(src[:min(len(src), r.IntN(20))], kind, n); err != nil {
		check(err, 0, 0)
	}
}

func TestDamagedPayloadsNeverPanic(t *testing.T) {
	var e codec.Encoder
	var d codec.Decoder
	rapid.Check(t, func(t *rapid.T) {
		c := codec.Column{Kind: codec.Kind(rapid.IntRange(1, 7).Draw(t, "kind"))}
		switch {
		case c.Kind.Numeric():
			c.Bits = shapes.Draw(t)
		case c.Kind == codec.Hist:
			c = drawHistograms(t)
		default:
			c = drawBlobs(t, c.Kind)
		}
		payload := e.Values(nil, c)
		if c.Kind == codec.Bool {
			payload = e.Times(nil, asTimes(rapid.SampledFrom(shapes.Times).Draw(t, "times").Make(1, c.Len())))
		}
		r := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		for range 40 {
			src, n := bytes.Clone(payload), c.Len()
			at := r.IntN(min(len(src), 4<<r.IntN(12))) // most structure is near the start
			switch r.IntN(5) {
			case 0:
				src = src[:at]
			case 1:
				src[at] ^= 1 << r.IntN(8)
			case 2:
				src[at] = byte(r.Uint32())
			case 3:
				src = slices.Insert(src, at, binary.AppendUvarint(nil, r.Uint64()>>r.IntN(64))...)
			default:
				n = 1 + r.IntN(2*n)
			}
			decodeAnyway(t, &d, r, src, c.Kind, n)
		}
		checkRange(t, &d, e.Values(nil, c), c, 0, c.Len())
	})
}

func TestArbitraryBytesNeverPanic(t *testing.T) {
	var d codec.Decoder
	r := rand.New(rand.NewPCG(1, 2))
	for range 20000 {
		src := make([]byte, r.IntN(40))
		for i := range src {
			src[i] = byte(r.IntN(256) >> r.IntN(8))
		}
		decodeAnyway(t, &d, r, src, codec.Kind(1+r.IntN(7)), 1+r.IntN(2<<r.IntN(10)))
	}
}

func TestEndlessNestingIsRefused(t *testing.T) {
	const decimal = 16
	c := codec.Column{Kind: codec.Float}
	if err := new(codec.Decoder).Values(&c, bytes.Repeat([]byte{decimal}, 1<<20), 9, 0, 9); !errors.Is(err, binio.ErrCorrupt) {
		t.Errorf("got %v", err)
	}
}

func TestFalseLengthsAllocateLittle(t *testing.T) {
	huge := binary.AppendUvarint(nil, 1<<30)
	// One block of one blob: no prefix, a suffix of 1 GiB, then its bytes.
	lengths := slices.Concat([]byte{1, 4, 6, 4 | 1<<5}, binary.AppendVarint(nil, 1<<30))
	for name, text := range map[string][]byte{"raw": {0, 'x'}, "zstd": slices.Concat([]byte{1}, huge, []byte{1, 0})} {
		src := binio.AppendBytes([]byte{6, 1}, slices.Concat(lengths, text))
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		err := new(codec.Decoder).Values(&codec.Column{Kind: codec.Bytes}, src, 1, 0, 1)
		runtime.ReadMemStats(&after)
		if used := after.TotalAlloc - before.TotalAlloc; !errors.Is(err, binio.ErrCorrupt) || used > 1<<20 {
			t.Errorf("%s: allocated %d bytes, error %v", name, used, err)
		}
	}
}
