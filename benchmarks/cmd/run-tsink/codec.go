package main

import (
	"encoding/binary"
	"math"

	"github.com/tsink/tsink-go/codec"
)

// chunkCodec writes the two columns, and then the length of the first in two bytes.
type chunkCodec struct {
	encoder codec.Encoder
	decoder codec.Decoder
	column  codec.Column
	times   []int64
	values  []float64
}

func (*chunkCodec) ChunkPoints() int { return 2048 }

func (c *chunkCodec) Encode(dst []byte, times []int64, values []float64) []byte {
	c.column.Reset(codec.Float)
	for _, v := range values {
		c.column.Bits = append(c.column.Bits, math.Float64bits(v))
	}
	start := len(dst)
	dst = c.encoder.Times(dst, times)
	split := len(dst) - start
	return binary.LittleEndian.AppendUint16(c.encoder.Values(dst, c.column), uint16(split))
}

func (c *chunkCodec) Decode(src []byte, n int) (_ []int64, _ []float64, err error) {
	end := len(src) - 2
	split := binary.LittleEndian.Uint16(src[end:])
	if c.times, err = c.decoder.Times(c.times[:0], src[:split], n); err != nil {
		return nil, nil, err
	}
	c.column.Reset(codec.Float)
	if err := c.decoder.Values(&c.column, src[split:end], n, 0, n); err != nil {
		return nil, nil, err
	}
	if c.values == nil {
		c.values = make([]float64, c.ChunkPoints())
	}
	values := c.values[:len(c.column.Bits)]
	for i, bits := range c.column.Bits {
		values[i] = math.Float64frombits(bits)
	}
	return c.times, values, nil
}
