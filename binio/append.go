package binio

import "encoding/binary"

// ZigZag maps integers of small magnitude to small unsigned ones:
// 0, -1, 1, -2 become 0, 1, 2, 3.
func ZigZag(v int64) uint64 { return uint64(v<<1) ^ uint64(v>>63) }

// UnZigZag undoes [ZigZag].
func UnZigZag(u uint64) int64 { return int64(u>>1) ^ -int64(u&1) }

// AppendString appends the length of s as a uvarint, then s.
// [Decoder.Text] reads it back.
func AppendString(dst []byte, s string) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(s))), s...)
}

// AppendBytes appends the length of b as a uvarint, then b.
// [Decoder.Bytes] reads it back.
func AppendBytes(dst, b []byte) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(b))), b...)
}
