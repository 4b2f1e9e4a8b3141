package binio_test

import (
	"errors"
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
		out := w.Finish()
		r := binio.NewBitReader(out)
		r.Read(8)
		for i, width := range widths {
			if got, want := r.Read(width), values[i]&(1<<width-1); got != want {
				t.Fatalf("field %d is %#x, want %#x", i, got, want)
			}
		}
		if r.Err() != nil || len(out) != (total+7)/8 || out[0] != 0xaa {
			t.Fatalf("%d bytes for %d bits; error %v", len(out), total, r.Err())
		}
	})
}

func TestBitsPastTheEndAreZeroAndAnError(t *testing.T) {
	r := binio.NewBitReader([]byte{0xff})
	if got := r.Read(12); got != 0xff || !errors.Is(r.Err(), binio.ErrCorrupt) {
		t.Errorf("got %#x, %v", got, r.Err())
	}
	if got := r.Read(64); got != 0 || r.Err() == nil {
		t.Errorf("wholly past the end: got %#x, %v", got, r.Err())
	}
}
