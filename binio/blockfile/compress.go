package blockfile

import (
	"bytes"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/klauspost/compress/zstd"
)

const (
	minCompressSize = 48 // below this a frame's overhead eats the gain
	zstdWindow      = 256 << 10

	// A block may expand to freeExpansion bytes, or maxRatio times its size.
	freeExpansion = 1 << 20
	maxRatio      = 1024
)

// plausible reports whether stored bytes justify allocating raw bytes.
func plausible(stored, raw int64) bool {
	return raw <= min(max(freeExpansion, stored*maxRatio), maxBlockSize)
}

// Building an encoder costs megabytes, so one outlives garbage collections. The
// pool serves bursts of concurrent writers.
var (
	spareEncoder atomic.Pointer[zstd.Encoder]
	encoderPool  sync.Pool
)

func takeEncoder() (*zstd.Encoder, error) {
	if enc := spareEncoder.Swap(nil); enc != nil {
		return enc, nil
	}
	if enc, ok := encoderPool.Get().(*zstd.Encoder); ok {
		return enc, nil
	}
	return zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(zstdWindow),
		zstd.WithLowerEncoderMem(true), zstd.WithEncoderCRC(false))
}

// compress returns what to store for data: a frame held in scratch, or data
// itself if that is no larger or a reader would refuse the ratio.
func compress(scratch *bytes.Buffer, data []byte) ([]byte, error) {
	if len(data) < minCompressSize {
		return data, nil
	}
	enc, err := takeEncoder()
	if err != nil {
		return nil, err
	}
	// EncodeAll would keep a second set of tables, behind a channel that ties
	// the encoder to the testing/synctest bubble of its first user.
	scratch.Reset()
	enc.ResetContentSize(scratch, int64(len(data)))
	if _, err := enc.Write(data); err != nil {
		return nil, err
	}
	if err := enc.Close(); err != nil {
		return nil, err
	}
	if !spareEncoder.CompareAndSwap(nil, enc) {
		encoderPool.Put(enc)
	}
	if n := scratch.Len(); n >= len(data) || !plausible(int64(n), int64(len(data))) {
		return data, nil
	}
	return scratch.Bytes(), nil
}

// decoder pools one block decoder a CPU, each allocating at its first use.
var decoder, errDecoder = zstd.NewReader(nil, zstd.WithDecoderConcurrency(0), zstd.WithDecoderLowmem(true),
	zstd.WithDecodeAllCapLimit(true), zstd.WithDecoderMaxMemory(maxBlockSize))

// expand decompresses a frame that must hold exactly raw bytes.
func expand(frame []byte, raw int) ([]byte, error) {
	if errDecoder != nil {
		return nil, errDecoder
	}
	// The slack lets the decoder use its faster, overshooting copies.
	data, err := decoder.DecodeAll(frame, make([]byte, 0, raw+16))
	if err == nil && len(data) != raw {
		err = fmt.Errorf("got %d bytes, want %d", len(data), raw)
	}
	return data, err
}
