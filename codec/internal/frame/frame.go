// Package frame nests encoded parts inside each other: a part is either
// preceded by its length or takes the rest of its parent. A part's bytes may be
// compressed with zstd.
package frame

import (
	"encoding/binary"

	"github.com/tsink/tsink-go/binio"
)

// Open reserves room for the length of the part that the caller appends next.
func Open(dst []byte) (out []byte, start int) { return append(dst, 0), len(dst) + 1 }

// Close fills in the length of the part that began at start.
func Close(dst []byte, start int) []byte {
	size := len(dst) - start
	if size < 0x80 {
		dst[start-1] = byte(size)
		return dst
	}
	var buf [binary.MaxVarintLen64]byte
	n := binary.PutUvarint(buf[:], uint64(size))
	dst = append(dst, buf[1:n]...)
	copy(dst[start+n-1:], dst[start:start+size])
	copy(dst[start-1:], buf[:n])
	return dst
}

// Shorter keeps the shorter of the rival encodings dst[start:middle] and
// dst[middle:]. The first wins a tie.
func Shorter(dst []byte, start, middle int) []byte {
	if len(dst)-middle < middle-start {
		return append(dst[:start], dst[middle:]...)
	}
	return dst[:middle]
}

// Reader reads one part. Its offsets count from the start of the whole payload,
// and a copy reads on independently.
type Reader struct {
	binio.Decoder
	payload []byte
}

// NewReader returns a reader of a whole payload.
func NewReader(payload []byte) Reader {
	return Reader{Decoder: binio.NewDecoder(payload), payload: payload}
}

// Reset makes r a reader of a whole payload.
func (r *Reader) Reset(payload []byte) { r.Decoder, r.payload = binio.NewDecoder(payload), payload }

// Part steps over a part with a length and returns a reader of it. If r has
// failed, so has the result.
func (r *Reader) Part() Reader {
	size := len(r.Bytes())
	if r.Err() != nil {
		return *r
	}
	part := NewReader(r.payload[:r.Offset()])
	part.Take(r.Offset() - size)
	return part
}

// Corrupt returns r's first error, or else a new one at the current offset.
func (r *Reader) Corrupt(format string, args ...any) error {
	r.Fail(format, args...)
	return r.Err()
}
