package frame

import (
	"encoding/binary"
	"runtime"
	"slices"
	"sync"

	"github.com/klauspost/compress/zstd"
)

// pageSize bounds what a false size can make Decompress allocate: memory is
// committed a page at a time, after the page before it has proved real.
const pageSize = 256 << 10

// Effort is how hard Compress tries.
type Effort = zstd.EncoderLevel

// The efforts.
const (
	Quick    = zstd.SpeedFastest
	Normal   = zstd.SpeedDefault
	Thorough = zstd.SpeedBetterCompression
)

// zstd's state takes megabytes, so the process shares it. The constructors
// fail only on invalid options.
var (
	compressors = [...]func() *zstd.Encoder{
		Quick: compressor(Quick), Normal: compressor(Normal), Thorough: compressor(Thorough),
	}
	decompressor = sync.OnceValue(func() *zstd.Decoder {
		d, _ := zstd.NewReader(nil, zstd.WithDecoderConcurrency(states()),
			zstd.WithDecoderMaxMemory(pageSize), zstd.WithDecodeAllCapLimit(true))
		return d
	})
)

// states is how many goroutines can be in one compressor or decompressor at once.
func states() int { return min(runtime.GOMAXPROCS(0), 8) }

func compressor(effort Effort) func() *zstd.Encoder {
	return sync.OnceValue(func() *zstd.Encoder {
		e, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(effort), zstd.WithEncoderCRC(false), zstd.WithEncoderConcurrency(states()),
			zstd.WithWindowSize(pageSize), zstd.WithSingleSegment(true), zstd.WithAllLitEntropyCompression(true))
		return e
	})
}

// Compress appends src compressed. src may be an earlier stretch of dst.
func Compress(dst, src []byte, effort Effort) []byte {
	dst = binary.AppendUvarint(dst, uint64(len(src)))
	for page := range slices.Chunk(src, pageSize) {
		out, start := Open(dst)
		dst = Close(compressors[effort]().EncodeAll(page, out), start)
	}
	return dst
}

// Decompress appends what Compress wrote, refusing more than limit bytes.
func (r *Reader) Decompress(dst []byte, limit int) ([]byte, error) {
	left := r.Uvarint()
	if left > uint64(limit) {
		return dst, r.Corrupt("compressed part claims %d bytes, over its limit of %d", left, limit)
	}
	for left > 0 {
		page, size := r.Bytes(), int(min(left, pageSize))
		var header zstd.Header
		if header.Decode(page) != nil || header.FrameContentSize != uint64(size) {
			return dst, r.Corrupt("no zstd frame of %d bytes", size)
		}
		// Spare room lets zstd use its fastest copies.
		const spare = 64
		dst = slices.Grow(dst, size+spare)
		got, err := decompressor().DecodeAll(page, dst[len(dst):len(dst):len(dst)+size+spare])
		if err != nil {
			return dst, r.Corrupt("zstd: %v", err)
		}
		if len(got) != size {
			return dst, r.Corrupt("zstd frame holds %d bytes, not %d", len(got), size)
		}
		dst = append(dst, got...)
		left -= uint64(size)
	}
	return dst, r.Err()
}
