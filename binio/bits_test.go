package binio_test

import (
	"errors"
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/binio"
)

func TestBitFieldsReadBackAsWritten(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		widths := rapid.SliceOf(rapid.UintRange(0, 64)).Draw(t, "widths")
		values := rapid.SliceOfN(rapid.Uint64(), len(widths), len(widths)).Draw(t, "values")
		w, total := binio.NewBitWriter([]byte{0xaa}), 8
		for i, width := range widths {
			w.Write(values[i], width)
			total += int(width)
		}
		if w.Len() != total {
			t.Fatalf("Len is %d, want %d", w.Len(), total)
		}
		out := w.Finish()
		r := binio.NewBitReader(out)
		r.Skip(8)
		for i, width := range widths {
			if got, want := r.Read(width), values[i]&(1<<width-1); got != want {
				t.Fatalf("field %d is %#x, want %#x", i, got, want)
			}
		}
		if r.Err() != nil || r.Offset() != len(out) || len(out) != (total+7)/8 || out[0] != 0xaa {
			t.Fatalf("read %d of %d bytes for %d bits; error %v", r.Offset(), len(out), total, r.Err())
		}
	})
}

func TestBitsPastTheEndAreZeroAndAnError(t *testing.T) {
	r := binio.NewBitReader([]byte{0xff})
	if got := r.Read(12); got != 0xff || !errors.Is(r.Err(), binio.ErrCorrupt) {
		t.Errorf("got %#x, %v", got, r.Err())
	}
	r.Skip(math.MaxUint64)
	if got := r.Read(64); got != 0 || r.Err() == nil {
		t.Errorf("after a huge skip: got %#x, %v", got, r.Err())
	}
}
