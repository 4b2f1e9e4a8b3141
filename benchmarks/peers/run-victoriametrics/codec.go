package main

import (
	"encoding/binary"
	"math"

	"github.com/VictoriaMetrics/VictoriaMetrics/lib/decimal"
	"github.com/VictoriaMetrics/VictoriaMetrics/lib/encoding"
)

// chunkCodec encodes as a storage block does, with the header fields that decoding
// needs as varints.
type chunkCodec struct {
	times, decimals []int64
	values          []float64
	body            []byte
}

func (*chunkCodec) ChunkPoints() int { return 8192 }

func (c *chunkCodec) Encode(dst []byte, times []int64, values []float64) []byte {
	// The storage drops NaNs before its codec, which cannot hold them.
	c.times, c.values = c.times[:0], c.values[:0]
	for i, v := range values {
		if !math.IsNaN(v) {
			c.times, c.values = append(c.times, times[i]), append(c.values, v)
		}
	}
	if len(c.times) == 0 {
		return dst
	}
	decimals, scale := decimal.AppendFloatToDecimal(c.decimals[:0], c.values)
	body, timeType, firstTime := encoding.MarshalTimestamps(c.body[:0], c.times, fullPrecision)
	split := len(body)
	body, valueType, firstValue := encoding.MarshalValues(body, decimals, fullPrecision)
	c.decimals, c.body = decimals, body
	for _, field := range [...]int64{int64(len(times) - len(c.times)), int64(scale), int64(timeType), firstTime, int64(valueType), firstValue, int64(split)} {
		dst = binary.AppendVarint(dst, field)
	}
	return append(dst, body...)
}

func (c *chunkCodec) Decode(src []byte, n int) (_ []int64, _ []float64, err error) {
	if len(src) == 0 {
		return nil, nil, nil
	}
	next := func() int64 {
		field, size := binary.Varint(src)
		src = src[size:]
		return field
	}
	dropped, scale, timeType, firstTime, valueType, firstValue, split := next(), next(), next(), next(), next(), next(), next()
	n -= int(dropped)
	if c.times, err = encoding.UnmarshalTimestamps(c.times[:0], src[:split], encoding.MarshalType(timeType), firstTime, n); err != nil {
		return nil, nil, err
	}
	if c.decimals, err = encoding.UnmarshalValues(c.decimals[:0], src[split:], encoding.MarshalType(valueType), firstValue, n); err != nil {
		return nil, nil, err
	}
	c.values = decimal.AppendDecimalToFloat(c.values[:0], c.decimals, int16(scale))
	return c.times, c.values, nil
}
