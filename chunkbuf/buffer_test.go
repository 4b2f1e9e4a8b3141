package chunkbuf_test

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/chunkbuf"
	"github.com/tsink/tsink-go/codec"
)

func Example() {
	buf := chunkbuf.New(chunkbuf.Options{})
	var batch chunkbuf.Batch
	batch.Add(7, 200, codec.Int, 2)
	batch.Add(7, 100, codec.Int, 1) // late
	batch.Add(7, 200, codec.Int, 3) // overwrites
	buf.Append(1, &batch)

	var r chunkbuf.Reader
	r.Open(buf, 7, chunkbuf.View{Min: 0, Max: 1000, Seq: 1})
	times, values, _ := r.Next()
	fmt.Println(times, values.Bits)
	// Output: [100 200] [1 3]
}

var everything = chunkbuf.View{Min: math.MinInt64, Max: math.MaxInt64, Seq: math.MaxUint64}

type point struct {
	time  int64
	value string
}

func read(r *chunkbuf.Reader, b *chunkbuf.Buffer, id uint64, v chunkbuf.View) (out []point) {
	if !r.Open(b, id, v) {
		return nil
	}
	for times, values, ok := r.Next(); ok; times, values, ok = r.Next() {
		for i, t := range times {
			if values.Kind.Numeric() {
				out = append(out, point{t, fmt.Sprint(values.Bits[i])})
			} else {
				out = append(out, point{t, string(values.Blobs[i])})
			}
		}
	}
	return out
}

func TestReadsEqualAReplayInSequenceOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const base = 100
		buf := chunkbuf.New(chunkbuf.Options{
			Base:        base,
			ChunkPoints: rapid.SampledFrom([]int{1, 5, 70, 2048}).Draw(t, "chunk"),
			Partition:   rapid.Int64Range(1, 50).Draw(t, "partition"),
		})
		rng := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		late, blobs := rapid.SampledFrom([]int{0, 20, 100}).Draw(t, "late"), rapid.Bool().Draw(t, "blobs")
		ids := []uint64{0, 1, 17, 1 << 40}
		batches := make([]chunkbuf.Batch, rapid.IntRange(1, 8).Draw(t, "batches"))
		now := int64(-300)
		for i := range batches {
			for range rng.IntN(400) {
				now++
				ts, id := now, ids[rng.IntN(len(ids))]
				if rng.IntN(100) < late {
					ts = []int64{now - rng.Int64N(300), now - rng.Int64N(300), now, math.MinInt64}[rng.IntN(4)]
				}
				if blobs && rng.IntN(4) == 0 {
					batches[i].AddBlob(id, ts, codec.Hist, fmt.Sprint("h", rng.Int()))
				} else {
					batches[i].Add(id, ts, codec.Float, rng.Uint64())
				}
			}
		}
		order := rng.Perm(len(batches))
		if rapid.Bool().Draw(t, "appended in order") {
			slices.Sort(order)
		}
		for _, i := range order {
			buf.Append(base+2*uint64(i+1), &batches[i])
		}

		var r chunkbuf.Reader
		for range 4 {
			view := everything
			if rng.IntN(2) == 0 {
				view.Min = rng.Int64N(1000) - 400
				view.Max, view.Seq = view.Min+rng.Int64N(1000), base+rng.Uint64N(18)
			}
			for range rng.IntN(3) {
				from := rng.Int64N(1000) - 400
				view.Hide = append(view.Hide, chunkbuf.Hidden{Min: from, Max: from + rng.Int64N(300), Seq: base + 1 + 2*rng.Uint64N(9)})
			}
			for _, id := range ids {
				if got, want := read(&r, buf, id, view), replay(batches, base, id, view); !slices.Equal(got, want) {
					t.Fatalf("series %d in %+v:\n got %v\nwant %v", id, view, got, want)
				}
			}
		}
	})
}

func replay(batches []chunkbuf.Batch, base, id uint64, view chunkbuf.View) (out []point) {
	model := map[int64]string{}
	for seq := base + 1; seq <= base+18; seq++ {
		for _, h := range view.Hide {
			if h.Seq == seq {
				maps.DeleteFunc(model, func(t int64, _ string) bool { return h.Min <= t && t <= h.Max })
			}
		}
		i := int(seq-base)/2 - 1
		if (seq-base)%2 == 1 || i >= len(batches) || seq > view.Seq {
			continue
		}
		for _, p := range batches[i].Points {
			if p.Series == id && view.Min <= p.Time && p.Time <= view.Max {
				if model[p.Time] = fmt.Sprint(p.Bits); !p.Kind.Numeric() {
					model[p.Time] = batches[i].Blobs[p.Bits]
				}
			}
		}
	}
	for _, t := range slices.Sorted(maps.Keys(model)) {
		out = append(out, point{t, model[t]})
	}
	return out
}

func TestAnOpenReaderNeitherBlocksNorSeesWriters(t *testing.T) {
	buf := chunkbuf.New(chunkbuf.Options{ChunkPoints: 100})
	fill := func(seq uint64, from int64) {
		var b chunkbuf.Batch
		for i := range int64(5000) {
			b.Add(uint64(i%2), from+i, codec.Int, seq)
		}
		buf.Append(seq, &b)
	}
	fill(1, 0)
	var r chunkbuf.Reader
	view := everything
	view.Seq = 1
	r.Open(buf, 0, view)

	var wg sync.WaitGroup
	for seq := uint64(2); seq < 6; seq++ {
		wg.Go(func() { fill(seq, int64(seq)*1000) })
	}
	n := 0
	for _, values, ok := r.Next(); ok; _, values, ok = r.Next() {
		if n += values.Len(); slices.Max(values.Bits) != 1 {
			t.Fatalf("saw a later write: %v", values.Bits)
		}
		if n > 1000 {
			wg.Wait()
		}
	}
	if n != 2500 || buf.Points() != 25000 {
		t.Errorf("read %d points of %d", n, buf.Points())
	}
}

func TestPointsTakeAFewBytesEvenWhenScatteredOverYears(t *testing.T) {
	size := func(shuffle bool) int64 {
		var b chunkbuf.Batch
		for i := range int64(50000) {
			b.Add(1, i*3600e9, codec.Int, 0)
		}
		if shuffle {
			rand.New(rand.NewPCG(1, 2)).Shuffle(len(b.Points), func(i, j int) { b.Points[i], b.Points[j] = b.Points[j], b.Points[i] })
		}
		buf := chunkbuf.New(chunkbuf.Options{})
		defer buf.Release()
		buf.Append(1, &b)
		if got := len(read(new(chunkbuf.Reader), buf, 1, everything)); got != 50000 {
			t.Fatalf("read %d points", got)
		}
		return buf.Bytes()
	}
	if ordered, shuffled := size(false), size(true); shuffled > 50000*12 || ordered > 50000*2 || ordered < 50000 {
		t.Errorf("%d bytes in order, %d shuffled", ordered, shuffled)
	}
}

func TestSeriesAreListedInOrder(t *testing.T) {
	buf := chunkbuf.New(chunkbuf.Options{})
	var b chunkbuf.Batch
	want := []uint64{0, 15, 16, 1024, 1025, math.MaxUint64}
	for _, id := range slices.Backward(want) {
		b.Add(id, 0, codec.Bool, 1)
	}
	b.AddBlob(16, 1, codec.Hist, "h")
	buf.Append(1, &b)
	if got := buf.Series(); !slices.Equal(got, want) {
		t.Errorf("got %v", got)
	}
}
