package main

import (
	"github.com/prometheus/prometheus/tsdb"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
)

// chunkCodec is XOR2, the smaller of Prometheus' two encodings.
type chunkCodec struct {
	chunk    chunkenc.XOR2Chunk
	empty    []byte
	iterator chunkenc.Iterator
	points   points
}

func (*chunkCodec) ChunkPoints() int { return tsdb.DefaultSamplesPerChunk }

func (c *chunkCodec) Encode(dst []byte, times []int64, values []float64) []byte {
	if c.empty == nil {
		c.empty = chunkenc.NewXOR2Chunk().Bytes()
	}
	c.chunk.Reset(append(dst[len(dst):], c.empty...))
	app, err := c.chunk.Appender()
	if err != nil {
		panic(err) // only a damaged chunk has no appender
	}
	for i, t := range times {
		app.Append(0, t, values[i])
	}
	return append(dst, c.chunk.Bytes()...)
}

func (c *chunkCodec) Decode(src []byte, _ int) ([]int64, []float64, error) {
	c.chunk.Reset(src)
	c.iterator = c.chunk.Iterator(c.iterator)
	err := c.points.read(c.iterator)
	return c.points.times, c.points.values, err
}
