package segfmt_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/segfmt"
)

func Example() {
	fs := vfs.NewMem()
	w, _ := segfmt.Create(fs, "/seg", segfmt.Meta{}, segfmt.Encoding{})
	w.Series(registry.Entry{ID: 1, Identity: registry.Identity{Metric: "up"}})
	w.Append([]int64{10, 20, 30}, codec.Column{Kind: codec.Int, Bits: []uint64{1, 0, 1}})
	_, _ = w.Finish()

	s, _ := segfmt.Open(fs, "/seg", nil)
	defer s.Close()
	c := s.Cursor(new(segfmt.Scratch))
	for ok, _ := c.Seek(1, 15); ok; ok, _ = c.Next() {
		var values codec.Column
		times, _ := c.Read(nil, &values, 15, 100)
		fmt.Println(times, values.Bits)
	}
	// Output: [20 30] [0 1]
}

// data is the timestamps of each series. A value is derived from its series and time.
type data map[uint64][]int64

func value(id uint64, t int64) uint64 { return (id + uint64(t)*uint64(t)) % 251 }

func write(fs vfs.FS, dir string, d data, chunk int) (segfmt.Manifest, error) {
	w, err := segfmt.Create(fs, dir, segfmt.Meta{ID: 1, Salt: 99}, segfmt.Encoding{ChunkPoints: chunk})
	if err != nil {
		return segfmt.Manifest{}, err
	}
	for id := uint64(1); id < 1000; id++ {
		w.Series(registry.Entry{ID: id, Type: 2, Identity: registry.Identity{Metric: fmt.Sprint("m", id)}})
		for times := range slices.Chunk(d[id], 50) {
			values := codec.Column{Kind: codec.Int}
			for _, t := range times {
				values.Bits = append(values.Bits, value(id, t))
			}
			w.Append(times, values)
		}
	}
	return w.Finish()
}

func read(c *segfmt.Cursor, id uint64, first, last int64) (times []int64, err error) {
	var values codec.Column
	ok, err := c.Seek(id, first)
	for ; ok && c.Chunk().Min <= last; ok, err = c.Next() {
		if times, err = c.Read(times, &values, first, last); err != nil {
			return nil, err
		}
	}
	for i, t := range times {
		if values.Bits[i] != value(id, t) {
			return nil, fmt.Errorf("a wrong value at %d", t)
		}
	}
	return times, err
}

func steps(from, step int64, n int) (times []int64) {
	for i := range int64(n) {
		times = append(times, from+i*step+i*i%7)
	}
	return times
}

func TestAnyRangeOfAnySeriesReadsBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rng := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		d := data{999: {math.MinInt64, -1, math.MaxInt64}}
		for range rapid.IntRange(1, 40).Draw(t, "series") {
			d[1+rng.Uint64N(60)] = steps(1000*rng.Int64N(3)-1000, 10, []int{1, 30, 300}[rng.IntN(3)])
		}
		fs := vfs.NewMem()
		if _, err := write(fs, "/s", d, rapid.SampledFrom([]int{1, 7, 128, 0}).Draw(t, "chunk")); err != nil {
			t.Fatal(err)
		}
		s, err := segfmt.Open(fs, "/s", nil)
		if err != nil || s.Verify(context.Background()) != nil || s.Series != int64(len(d)) {
			t.Fatalf("open: %v; verify: %v", err, s.Verify(context.Background()))
		}
		c := s.Cursor(new(segfmt.Scratch))
		for range 60 {
			id, first := []uint64{999, rng.Uint64N(62)}[min(rng.IntN(10), 1)], rng.Int64N(5000)-1500
			last := first + rng.Int64N(3000)
			if rng.IntN(3) == 0 {
				first, last = math.MinInt64, math.MaxInt64
			}
			want := slices.DeleteFunc(slices.Clone(d[id]), func(t int64) bool { return t < first || t > last })
			if got, err := read(c, id, first, last); err != nil || !slices.Equal(got, want) {
				t.Fatalf("series %d in [%d, %d]: %v, %v", id, first, last, got, err)
			}
			ok, err := c.SeekLast(id, last)
			if err != nil || ok != (len(d[id]) > 0 && d[id][0] <= last) {
				t.Fatalf("last chunk of %d up to %d: %v, %v", id, last, ok, err)
			}
			if more, _ := func() (bool, error) {
				if !ok {
					return false, nil
				}
				return c.Next()
			}(); more && c.Chunk().Min <= last {
				t.Fatalf("series %d has a later chunk that starts by %d", id, last)
			}
		}
	})
}

func TestSeriesShareTheirTimestamps(t *testing.T) {
	size := func(series uint64) int64 {
		d := data{}
		for id := range series {
			d[id+1] = slices.Clone(jittered)
			for i := range d[id+1] { // a shift does not get in the way
				d[id+1][i] += int64(id%3) * 251
			}
		}
		m, err := write(vfs.NewMem(), "/s", d, 0)
		if err != nil {
			t.Fatal(err)
		}
		return m.Files[0].Size
	}
	// Timestamps take over three bytes a point here, and values about one.
	if one, twenty := size(1), size(20); twenty > 8*one {
		t.Errorf("%d bytes for one series, %d for twenty", one, twenty)
	}
}

var jittered = func() (times []int64) {
	rng := rand.New(rand.NewPCG(1, 1))
	for i := range int64(2000) {
		times = append(times, i<<30+rng.Int64N(1<<30))
	}
	return times
}()

func TestASegmentAppearsWholeOrNotAtAll(t *testing.T) {
	fs, d := vfs.NewMem(), data{1: steps(0, 10, 500)}
	var states []*vfs.Mem
	fs.SetHook(func(vfs.Op) error {
		for seed := range uint64(20) {
			states = append(states, fs.Crash(vfs.Torn, seed))
		}
		return nil
	})
	if _, err := write(fs, "/s", d, 0); err != nil {
		t.Fatal(err)
	}
	fs.SetHook(nil)
	for i, state := range append(states, fs.Crash(vfs.LoseUnsynced, 0)) {
		if _, err := state.Stat("/s"); err != nil && i < len(states) {
			continue
		}
		if s, err := segfmt.Open(state, "/s", nil); err != nil || s.Verify(context.Background()) != nil {
			t.Fatalf("state %d is not whole: %v", i, err)
		}
	}
}

func TestPointsOutOfOrderAreRefusedAndLeaveNothing(t *testing.T) {
	for _, d := range []data{{1: {2, 2}}, {1: append(steps(0, 10, 50), 0)}, {}} {
		fs := vfs.NewMem()
		_, err := write(fs, "/s", d, 0)
		if left, _ := fs.List("/"); err == nil || len(left) > 0 {
			t.Errorf("%v: %v, leaving %v", d, err, left)
		}
	}
}

func TestDamageQuarantinesTheSegmentAndSparesTheRest(t *testing.T) {
	fs := vfs.NewMem()
	d := data{}
	for id := range uint64(30) {
		d[id+1] = steps(int64(id), 10, 2000)
	}
	m, err := write(fs, "/s", d, 0)
	if err != nil {
		t.Fatal(err)
	}
	f, _ := fs.OpenWrite("/s/chunks")
	if _, err := f.WriteAt([]byte("damage"), m.Files[0].Size/2); err != nil {
		t.Fatal(err)
	}
	s, _ := segfmt.Open(fs, "/s", nil)
	c, failed := s.Cursor(new(segfmt.Scratch)), 0
	for id := range d {
		got, err := read(c, id, math.MinInt64, math.MaxInt64)
		if damage, ok := errors.AsType[*binio.CorruptionError](err); ok && damage.File == "/s/chunks" {
			failed++
		} else if err != nil || !slices.Equal(got, d[id]) {
			t.Errorf("series %d: %v", id, err)
		}
	}
	if failed == 0 || failed > 15 || s.Damage() == nil || !errors.Is(s.Verify(context.Background()), binio.ErrCorrupt) {
		t.Errorf("%d series failed; damage: %v", failed, s.Damage())
	}
}
