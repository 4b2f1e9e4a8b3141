package codec_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"testing"

	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/codec/internal/shapes"
)

// drawBlobs draws a column of few or many distinct values, short or long.
func drawBlobs(t *rapid.T, kind codec.Kind) codec.Column {
	stems := rapid.SliceOfN(rapid.SliceOfN(rapid.Byte(), 0, 30), 1, 6).Draw(t, "stems")
	repeat := rapid.SampledFrom([]int{1, 1, 20}).Draw(t, "repeat")
	endings := rapid.SampledFrom([]int{1, 3, 1e6}).Draw(t, "endings")
	r := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
	c := codec.Column{Kind: kind}
	for range shapes.Length.Draw(t, "n") {
		blob := bytes.Repeat(stems[r.IntN(len(stems))], repeat)
		if ending := r.IntN(endings); ending > 0 {
			blob = fmt.Append(blob, ending)
		}
		c.Blobs = append(c.Blobs, blob)
	}
	return c
}

func TestBlobsRoundTrip(t *testing.T) {
	var e codec.Encoder
	var d codec.Decoder
	// Hist stands for blobs that are no histograms at all.
	for _, kind := range []codec.Kind{codec.String, codec.Bytes, codec.Hist} {
		t.Run(kind.String(), rapid.MakeCheck(func(t *rapid.T) { checkColumn(t, &e, &d, drawBlobs(t, kind)) }))
	}
}

func TestHugeBlobsRoundTrip(t *testing.T) {
	huge := make([]byte, 16<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(huge[:1<<20])
	for _, kind := range []codec.Kind{codec.String, codec.Bytes} {
		c := codec.Column{Kind: kind, Blobs: [][]byte{huge, huge, nil, huge, huge, huge}}
		payload := (&codec.Encoder{Level: codec.Fast}).Values(nil, c)
		checkRange(t, new(codec.Decoder), payload, c, 1, 4)
	}
}

func TestDecodedBytesAreTheCallersOwn(t *testing.T) {
	same := []byte("the same bytes")
	for _, blobs := range [][][]byte{{same, same, same}, {same, {1}, same, same}, {same, {1}}} {
		c, got := codec.Column{Kind: codec.Bytes, Blobs: blobs}, codec.Column{Kind: codec.Bytes}
		payload := new(codec.Encoder).Values(nil, c)
		must(0, new(codec.Decoder).Values(&got, payload, c.Len(), 0, c.Len()))
		clear(payload)
		for i, blob := range got.Blobs {
			if !bytes.Equal(blob, blobs[i]) {
				t.Errorf("%q: value %d became %q", blobs, i, blob)
			}
			clear(blob[:cap(blob)])
		}
	}
}

func TestFewDistinctStringsCostBitsEach(t *testing.T) {
	states, r := []string{"running", "pending", "terminating", "unknown"}, rand.New(rand.NewPCG(1, 1))
	c := codec.Column{Kind: codec.String}
	for range 2048 {
		c.Blobs = append(c.Blobs, []byte(states[r.IntN(len(states))]))
	}
	if size := len(new(codec.Encoder).Values(nil, c)); size > 2048*2/8+80 {
		t.Errorf("%d bytes for 2,048 choices of four", size)
	}
}
