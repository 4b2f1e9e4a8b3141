package chunkbuf

import "github.com/tsink/tsink-go/codec"

// Point is one point of a Batch.
type Point struct {
	Series uint64
	Time   int64
	Bits   uint64 // a number as in codec.Column, or an index into Batch.Blobs
	Kind   codec.Kind
}

// Batch is the points of one write. Where it repeats a series and time, the
// later point wins. The zero value is ready; a Batch is reused after Reset.
type Batch struct {
	Points []Point
	Blobs  []string

	stretches []stretch
}

// stretch is a row of neighbouring points of one page, linked to the next
// stretch of the same shard.
type stretch struct{ from, to, next int32 }

// Add appends a number.
func (b *Batch) Add(series uint64, t int64, kind codec.Kind, bits uint64) {
	b.Points = append(b.Points, Point{series, t, bits, kind})
}

// AddBlob appends a string, bytes or an encoded histogram.
func (b *Batch) AddBlob(series uint64, t int64, kind codec.Kind, blob string) {
	b.Add(series, t, kind, uint64(len(b.Blobs)))
	b.Blobs = append(b.Blobs, blob)
}

// Reset empties the batch and keeps its memory.
func (b *Batch) Reset() {
	clear(b.Blobs)
	b.Points, b.Blobs = b.Points[:0], b.Blobs[:0]
}

// group chains the points by shard, keeping their order, so that each shard is
// locked once. It returns each shard's first stretch and the set of shards used.
func (b *Batch) group() (first [shardCount]int32, used uint64) {
	var last [shardCount]int32
	b.stretches = b.stretches[:0]
	for i, points := 0, b.Points; i < len(points); {
		from, page := i, points[i].Series>>pageBits
		for i++; i < len(points) && points[i].Series>>pageBits == page; i++ {
		}
		n, s := int32(len(b.stretches)), page%shardCount
		b.stretches = append(b.stretches, stretch{int32(from), int32(i), -1})
		if used&(1<<s) == 0 {
			first[s], used = n, used|1<<s
		} else {
			b.stretches[last[s]].next = n
		}
		last[s] = n
	}
	return first, used
}
