package cluster

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
)

// BenchmarkInsert has few and many writers send batches of 2,000 rows to three nodes.
func BenchmarkInsert(b *testing.B) {
	f := newFleet(b, 3, Config{Shards: 16})
	entries := func() (n uint64) {
		for _, r := range f.nodes["a"].held() {
			n += r.report().Applied.Seq
		}
		return n
	}
	var clock atomic.Int64
	for _, count := range []int{3, 12, 48} {
		b.Run(fmt.Sprint("writers=", count), func(b *testing.B) {
			var writers sync.WaitGroup
			before, end := entries(), clock.Load()+int64(b.N)
			for w := range count {
				writers.Go(func() {
					n, rows := f.nodes["abc"[w%3:w%3+1]], grid(fmt.Sprint("node_network_receive_bytes_total_", w%3), 2000, 0, 1)
					for at := clock.Add(1); at <= end; at = clock.Add(1) {
						for i := range rows {
							rows[i].Timestamp = at
						}
						if err := n.Insert(b.Context(), rows); err != nil {
							b.Error(err)
						}
					}
				})
			}
			writers.Wait()
			b.ReportMetric(2000*float64(b.N)/b.Elapsed().Seconds(), "rows/s")
			b.ReportMetric(2000*float64(b.N)/float64(entries()-before), "rows/entry")
		})
	}
}
