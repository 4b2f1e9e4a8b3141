package memtable

import (
	"math"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tsink/tsink-go/chunkbuf"
	"github.com/tsink/tsink-go/codec"
	"github.com/tsink/tsink-go/compaction"
	"github.com/tsink/tsink-go/tsink/internal/config"
)

func newTable() *Table {
	cfg := new(config.Config)
	cfg.SetDefaults()
	return New(cfg, 0)
}

func (t *Table) put(seq uint64, at int64) {
	var b chunkbuf.Batch
	b.Add(1, at, codec.Int, 1)
	t.Logged(10)
	t.Append(seq, &b)
}

func acquire(t *testing.T, table *Table) *View {
	v := new(View)
	if err := table.Acquire(v, func() {}); err != nil {
		t.Error(err)
	}
	return v
}

func (v *View) times() (all []int64) {
	var r Reader
	for i := range v.Len() {
		for ok := r.Open(v, i, 1, math.MinInt64, math.MaxInt64, v.Deletes.All()); ok; {
			var times []int64
			times, _, ok = r.Next()
			all = append(all, times...)
		}
	}
	return all
}

func TestAFlushedGenerationCountsWhileAViewPinsIt(t *testing.T) {
	table := newTable()
	table.put(1, 10)
	v := acquire(t, table)
	table.put(2, 20)
	table.Rotate(2, false)
	bytes := table.Usage().Bytes
	table.Retire()
	if u := table.Usage(); u.Bytes != 0 || u.Pinned != bytes || bytes == 0 || table.OldestEpoch() != FirstEpoch || !table.MayHold(1) {
		t.Errorf("of %d bytes: %+v", bytes, u)
	}
	if got := v.times(); !slices.Equal(got, []int64{10}) {
		t.Errorf("the view has %v", got)
	}
	v.Release()
	if u := table.Usage(); u != (Usage{}) || table.OldestEpoch() == FirstEpoch || table.MayHold(1) {
		t.Errorf("after the release: %+v", u)
	}
}

func TestAViewWaitsForTheOutcomeOfADeleteBeforeItsSequence(t *testing.T) {
	for logged, want := range map[bool][]int64{true: {20}, false: {10, 20}} {
		synctest.Test(t, func(t *testing.T) {
			table := newTable()
			table.put(1, 10)
			table.BeginDelete()
			table.put(3, 20)
			views := make(chan *View)
			go func() { views <- acquire(t, table) }()
			synctest.Wait()
			table.EndDelete(&compaction.Tombstone{Series: roaring64.BitmapOf(1), Min: 0, Max: 99, Seq: 2}, logged)
			if got := (<-views).times(); !slices.Equal(got, want) {
				t.Errorf("logged %t: got %v, want %v", logged, got, want)
			}
		})
	}
}
